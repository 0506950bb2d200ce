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
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// These bound the memory for an archive's directory, which is written last.
const (
	maxEntries   = 200_000
	maxNameBytes = 32 << 20
)

// entry is a file or a folder in an archive.
type entry struct {
	path    drive.Path // of a file
	name    string     // in the archive; a folder's ends in a slash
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
	// release gives back the memory for the plan and for writing it.
	release func()
}

// newPlan lists paths of which none contains another, and all that lies beneath them. It measures them first, and keeps nothing until it has the memory.
func newPlan(ctx context.Context, files drive.Reader, paths []drive.Path) (*plan, error) {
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
	var size measure
	if err := p.walk(tree, paths, size.add); err != nil {
		return nil, err
	}
	if p.release, err = borrow(ctx, planMemory, size.memory()); err != nil {
		return nil, err
	}
	p.entries = make([]entry, 0, size.entries)
	err = p.walk(tree, paths, func(e entry) error {
		p.entries = append(p.entries, e)
		return nil
	})
	if err != nil {
		p.release()
		return nil, err
	}
	return p, nil
}

// measure adds up the entries of a plan.
type measure struct{ entries, nameBytes, smallBytes int64 }

func (m *measure) add(e entry) error {
	m.entries, m.nameBytes = m.entries+1, m.nameBytes+int64(len(e.path)+len(e.name))
	if e.isSmallFile() {
		m.smallBytes += e.size
	}
	if m.entries > maxEntries || m.nameBytes > 2*maxNameBytes {
		return fmt.Errorf("%w: a ZIP can hold %d files and folders, whose paths have %d MiB in all; download fewer at once", drive.ErrLimit, maxEntries, maxNameBytes>>20)
	}
	return nil
}

func (m *measure) memory() int64 {
	return streamBytes + m.entries*entryBytes + m.nameBytes + min(m.smallBytes, readAhead*smallFile)
}

// walk visits the entries in the archive's order.
func (p *plan) walk(tree drive.Tree, paths []drive.Path, visit func(entry) error) error {
	for _, path := range paths {
		info, err := tree.Stat(path)
		if err == nil {
			err = walkFrom(tree, info, string(path.Rebase(p.base, drive.Root)), visit)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func walkFrom(tree drive.Tree, info drive.Info, name string, visit func(entry) error) error {
	// On Windows a backslash separates folders, so `..\x` would be unpacked outside the chosen one.
	name = strings.ReplaceAll(name, `\`, "＼")
	if !info.IsFolder {
		return visit(entry{path: info.Path, name: name, size: info.Size, modTime: info.ModTime})
	}
	if name != "" { // the top folder has no name, and so no entry
		name += "/"
		if err := visit(entry{name: name, modTime: info.ModTime}); err != nil {
			return err
		}
	}
	children, err := tree.Children(info.Path)
	if err != nil {
		return err
	}
	for _, child := range children {
		if err := walkFrom(tree, child, name+child.Path.Name(), visit); err != nil {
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

// zeros is only ever read.
var zeros [1 << 20]byte

// length returns the archive's exact size. It writes the archive to a counter, with
// zeros for content and no checksums, so it needs no knowledge of the format.
func (p *plan) length() (int64, error) {
	var count counter
	archive := zip.NewWriter(&count)
	var scratch *zip.Writer
	for i, e := range p.entries {
		if i%1000 == 0 { // or it would keep a second directory
			scratch = zip.NewWriter(io.Discard)
		}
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
