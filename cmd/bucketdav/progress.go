package main

import (
	"fmt"
	"io"
	"os"
	"time"

	"golang.org/x/term"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// progress shows how far a slow scan or move is: on a terminal in one line that it rewrites, and elsewhere in a line now and then.
type progress struct {
	out          io.Writer
	terminal     bool
	began, shown time.Time
	onScreen     bool
}

func newProgress(out io.Writer) *progress {
	file, isFile := out.(*os.File)
	return &progress{out: out, terminal: isFile && term.IsTerminal(int(file.Fd())), began: time.Now(), shown: time.Now()}
}

func (p *progress) show(soFar drive.ScanReport) {
	// A folder's files are counted when it is done, so in a wide one the additions are ahead.
	p.showLine(fmt.Sprintf("so far: %d folders, %d files, %d added", soFar.Folders, soFar.Files, soFar.Added))
}

func (p *progress) showLine(line string) {
	every := 2 * time.Second
	if p.terminal {
		every = 250 * time.Millisecond
	}
	if time.Since(p.shown) < every {
		return
	}
	p.shown = time.Now()
	line += fmt.Sprintf(", in %s", time.Since(p.began).Round(time.Second))
	if p.onScreen = p.terminal; p.terminal {
		fmt.Fprint(p.out, "\r\x1b[K"+line)
	} else {
		fmt.Fprintln(p.out, line)
	}
}

// clear makes room for other output.
func (p *progress) clear() {
	if p.onScreen {
		fmt.Fprint(p.out, "\r\x1b[K")
		p.onScreen = false
	}
}
