package archive

import (
	"archive/zip"
	"bytes"
	"context"
	"errors"
	"io"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// blankDrive has files of zeros, too large to store in a test. It can break a file off halfway.
type blankDrive struct {
	drive.Reader
	sizes  map[drive.Path]int64
	broken drive.Path
}

type blankFile struct {
	drive.Download
	size, left int64
}

func (d blankDrive) Open(_ context.Context, path drive.Path, _ drive.Span) (drive.Download, error) {
	file := &blankFile{size: d.sizes[path], left: d.sizes[path]}
	if path == d.broken {
		file.left /= 2
	}
	return file, nil
}

func (f *blankFile) Info() drive.Info { return drive.Info{Size: f.size} }
func (f *blankFile) Close() error     { return nil }

func (f *blankFile) Read(p []byte) (int, error) {
	if f.left == 0 {
		return 0, io.EOF
	}
	n := min(int64(len(p)), f.left)
	clear(p[:n])
	f.left -= n
	return int(n), nil
}

func planOf(sizes ...int64) (*plan, blankDrive) {
	p, files := &plan{entries: []entry{{name: "é/"}}}, blankDrive{sizes: make(map[drive.Path]int64)}
	for i, size := range sizes {
		name := "é/" + string(rune('a'+i))
		files.sizes[drive.Path(name)] = size
		p.entries = append(p.entries, entry{path: drive.Path(name), name: name, size: size, modTime: time.Unix(int64(i)*1e9, 0)})
	}
	return p, files
}

func TestTheLengthIsExact(t *testing.T) {
	// Past 4 GiB, sizes and offsets take further fields.
	for _, sizes := range [][]int64{{}, {0, 1, smallFile, smallFile + 1}, {5, 1 << 32, 7}} {
		p, files := planOf(sizes...)
		var written counter
		length, err := p.length()
		if err = errors.Join(err, p.write(t.Context(), files, &written)); err != nil || length != written.bytes {
			t.Errorf("files of %v bytes: declared %d, wrote %d, error %v", sizes, length, written.bytes, err)
		}
	}
}

func TestAFailureLeavesNoValidArchive(t *testing.T) {
	for name, spoil := range map[string]func(*blankDrive){
		"a small file ends early": func(d *blankDrive) { d.broken = "é/b" },
		"a large file ends early": func(d *blankDrive) { d.broken = "é/c" },
		"a file has grown":        func(d *blankDrive) { d.sizes["é/d"]++ },
	} {
		p, files := planOf(9000, 9000, 2*smallFile, 9000)
		spoil(&files)
		var sent bytes.Buffer
		if err := p.write(t.Context(), files, &sent); err == nil {
			t.Errorf("%s, and there is no error", name)
		}
		if _, err := zip.NewReader(bytes.NewReader(sent.Bytes()), int64(sent.Len())); err == nil {
			t.Errorf("%s, and the archive opens", name)
		}
	}
}
