// Package archive sends files and folders as one ZIP, streamed from the drive.
//
// Files are stored without compression, so the archive's length is known before its
// first byte. The reply declares that length, and a failure midway ends the reply
// before the ZIP's directory. No client can take a short archive for a whole one.
package archive

import (
	"archive/zip"
	"context"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// maxEntries bounds the memory for an archive's directory, which is written last.
const maxEntries = 200_000

// entry is a file or a folder in an archive.
type entry struct {
	path    drive.Path
	name    string // in the archive; a folder's ends in a slash
	size    int64
	modTime time.Time
}

func (e entry) isFolder() bool { return strings.HasSuffix(e.name, "/") }

func (e entry) header() *zip.FileHeader {
	header := &zip.FileHeader{Name: e.name, Method: zip.Store}
	if e.modTime.Year() >= 1980 { // ZIP has no earlier dates
		header.Modified = e.modTime.UTC()
	}
	if header.SetMode(0o644); e.isFolder() {
		header.SetMode(fs.ModeDir | 0o755)
	}
	return header
}

// plan is what an archive will hold.
type plan struct {
	// base is the deepest folder that holds everything. Names in the archive start beneath it.
	base    drive.Path
	entries []entry
}

// newPlan lists the paths and all that lies beneath them.
func newPlan(ctx context.Context, files drive.Reader, paths []drive.Path) (*plan, error) {
	paths = outermost(paths)
	common := paths[0]
	for _, path := range paths {
		for !common.Contains(path) {
			common = common.Parent()
		}
	}
	tree, err := files.Tree(ctx, common)
	if err != nil {
		return nil, err
	}
	p := &plan{base: common}
	if len(paths) == 1 {
		p.base = common.Parent()
	}
	for _, path := range paths {
		info, err := tree.Stat(path)
		if err != nil {
			return nil, err
		}
		if err := p.add(tree, info, string(path.Rebase(p.base, drive.Root))); err != nil {
			return nil, err
		}
	}
	return p, nil
}

// outermost sorts paths, and drops those that another of them contains.
func outermost(paths []drive.Path) []drive.Path {
	chosen := make(map[drive.Path]bool, len(paths))
	for _, path := range paths {
		chosen[path] = true
	}
	return slices.DeleteFunc(slices.Sorted(maps.Keys(chosen)), func(path drive.Path) bool {
		for path != drive.Root {
			if path = path.Parent(); chosen[path] {
				return true
			}
		}
		return false
	})
}

func (p *plan) add(tree drive.Tree, info drive.Info, name string) error {
	if len(p.entries) == maxEntries {
		return fmt.Errorf("%w: a ZIP can hold %d files and folders; download fewer at once", drive.ErrLimit, maxEntries)
	}
	// On Windows a backslash separates folders, so `..\x` would be unpacked outside the chosen one.
	name = strings.ReplaceAll(name, `\`, "＼")
	if !info.IsFolder {
		p.entries = append(p.entries, entry{path: info.Path, name: name, size: info.Size, modTime: info.ModTime})
		return nil
	}
	if name != "" { // the top folder has no name, and so no entry
		name += "/"
		p.entries = append(p.entries, entry{path: info.Path, name: name, modTime: info.ModTime})
	}
	children, err := tree.Children(info.Path)
	if err != nil {
		return err
	}
	for _, child := range children {
		if err := p.add(tree, child, name+child.Path.Name()); err != nil {
			return err
		}
	}
	return nil
}

// counter counts what is written to it.
type counter struct{ bytes int64 }

func (c *counter) Write(p []byte) (int, error) {
	c.bytes += int64(len(p))
	return len(p), nil
}

// length returns the archive's exact size. It writes the archive to a counter, with
// zeros for content and no checksums, so it needs no knowledge of the format.
func (p *plan) length() (int64, error) {
	var count counter
	archive, zeros := zip.NewWriter(&count), make([]byte, 1<<20)
	scratch := zip.NewWriter(io.Discard)
	for _, e := range p.entries {
		header := e.header()
		if _, err := scratch.CreateHeader(header); err != nil { // adds the flags and the extra fields
			return 0, err
		}
		raw := *header
		raw.CompressedSize64, raw.UncompressedSize64 = uint64(e.size), uint64(e.size)
		content, err := archive.CreateRaw(&raw)
		for left := e.size; left > 0 && err == nil; left -= int64(len(zeros)) {
			_, err = content.Write(zeros[:min(left, int64(len(zeros)))])
		}
		if err != nil {
			return 0, err
		}
	}
	err := archive.Close()
	return count.bytes, err
}
