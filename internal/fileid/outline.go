package fileid

import (
	"context"
	"encoding/binary"
	"strings"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/walk"
)

const (
	fingerprintBytes = 4
	// entriesPerRead is roughly how many entries one request for the manifest brings.
	entriesPerRead = 256
	// folderBytes is roughly the memory that a folder takes without its fingerprints.
	folderBytes = 200
)

// folder is one node of an outline: a home's folders at one moment, each with short
// fingerprints of the ids in it. A finished outline is never changed, so outlines share nodes.
type folder struct {
	Name drive.Path `json:"name,omitempty"`
	ID   string     `json:"id"`
	// ETag is empty unless the node and all beneath it describe that state of the folder completely.
	ETag string `json:"etag,omitempty"`
	// Fingerprints has the low bytes of the id of each file and folder directly in it.
	Fingerprints []byte    `json:"entries,omitempty"`
	Folders      []*folder `json:"folders,omitempty"`
}

func fingerprint(id int64) uint32 { return uint32(id & 0xFFFFFFFF) }

// candidates returns the folders that may hold an id.
func (f *folder) candidates(id int64) []drive.Path {
	var found []drive.Path
	var search func(node *folder, above drive.Path)
	search = func(node *folder, above drive.Path) {
		path := above.Join(string(node.Name))
		if node.mayHold(id) {
			found = append(found, path)
		}
		for _, child := range node.Folders {
			search(child, path)
		}
	}
	search(f, drive.Root)
	return found
}

func (f *folder) mayHold(id int64) bool {
	for rest := f.Fingerprints; len(rest) >= fingerprintBytes; rest = rest[fingerprintBytes:] {
		if binary.LittleEndian.Uint32(rest) == fingerprint(id) {
			return true
		}
	}
	return false
}

// each visits every node, children first.
func (f *folder) each(visit func(*folder)) {
	for _, child := range f.Folders {
		child.each(visit)
	}
	visit(f)
}

func (f *folder) describes(info drive.Info) bool { return f.ID == info.ID && f.ETag == info.ETag }

// bytes estimates the outline's memory.
func (f *folder) bytes() (total int) {
	f.each(func(node *folder) { total += folderBytes + len(node.Fingerprints) })
	return total
}

// readsSince estimates the requests that it takes to get from an older outline to this one.
func (f *folder) readsSince(older *folder) (reads int) {
	known := older.byID()
	f.each(func(node *folder) {
		if old := known[node.ID]; node.ETag != "" && (old == nil || old.ETag != node.ETag) {
			reads += 1 + len(node.Fingerprints)/fingerprintBytes/entriesPerRead
		}
	})
	return reads
}

func (f *folder) byID() map[string]*folder {
	nodes := make(map[string]*folder)
	f.each(func(node *folder) { nodes[node.ID] = node })
	return nodes
}

// updated returns the outline of a tree. It reads only the folders whose ETags differ from
// this outline's. With an error it returns as much as it has learnt, for the next try.
func (f *folder) updated(ctx context.Context, tree drive.Tree, root drive.Info) (*folder, error) {
	type stale struct {
		node *folder
		info drive.Info
	}
	known := f.byID()
	// Folders are matched by id, so a moved one is not read again.
	nodeFor := func(info drive.Info) (node *folder, current bool) {
		node = &folder{ID: info.ID}
		if old := known[info.ID]; old != nil {
			*node = *old
		}
		node.Name = drive.Path(strings.Clone(info.Path.Name())) // so as not to keep the whole path in memory
		if current = node.describes(info); !current {
			node.ETag = ""
		}
		return node, current
	}

	top, _ := nodeFor(root)
	err := walk.Each(ctx, stale{top, root}, func(s stale) (next []stale, err error) {
		entries, err := tree.Children(s.info.Path)
		if err != nil {
			return nil, err
		}
		s.node.ETag, s.node.Folders = s.info.ETag, nil
		s.node.Fingerprints = make([]byte, 0, len(entries)*fingerprintBytes)
		for _, entry := range entries {
			s.node.Fingerprints = binary.LittleEndian.AppendUint32(s.node.Fingerprints, fingerprint(entry.FileID()))
			if entry.IsFolder {
				child, current := nodeFor(entry)
				if s.node.Folders = append(s.node.Folders, child); !current {
					next = append(next, stale{child, entry})
				}
			}
		}
		return next, nil
	})
	if err != nil {
		top.each((*folder).markIfIncomplete)
	}
	return top, err
}

// markIfIncomplete clears the ETag of a folder with an unread subfolder. It never
// writes to a node of an older outline, where that has been done already.
func (f *folder) markIfIncomplete() {
	for _, child := range f.Folders {
		if child.ETag == "" && f.ETag != "" {
			f.ETag = ""
		}
	}
}
