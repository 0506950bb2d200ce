package archive

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// flatHome has nothing but some large files at its top, whose names have a given length.
type flatHome struct {
	drive.Reader
	files, nameBytes int
}

func (h flatHome) Tree(context.Context, drive.Path) (drive.Tree, error) { return flatTree(h), nil }

type flatTree flatHome

func (flatTree) Stat(drive.Path) (drive.Info, error) { return drive.Info{IsFolder: true}, nil }

func (t flatTree) Children(drive.Path) ([]drive.Info, error) {
	children, name := make([]drive.Info, t.files), drive.Path(strings.Repeat("x", t.nameBytes))
	for i := range children {
		children[i] = drive.Info{Path: name, Size: 1 << 20}
	}
	return children, nil
}

func TestAPlanHasLimits(t *testing.T) {
	for _, home := range []flatHome{{files: maxEntries + 1, nameBytes: 1}, {files: maxNameBytes/1000 + 1, nameBytes: 1000}} {
		if _, err := newPlan(t.Context(), home, []drive.Path{drive.Root}); !errors.Is(err, drive.ErrLimit) {
			t.Errorf("%d names of %d bytes gave %v", home.files, home.nameBytes, err)
		}
	}
}

func TestOneAccountsLinksLeaveMemoryForOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		plan := func(principal drive.Principal) error {
			p, err := newPlan(drive.WithPrincipal(t.Context(), principal), flatHome{files: 10_000, nameBytes: 1000}, []drive.Path{drive.Root})
			if err == nil {
				t.Cleanup(p.release)
			}
			return err
		}
		var err error
		for id := 0; id < 10 && err == nil; id++ {
			err = plan(drive.Principal{Name: fmt.Sprint(drive.LinkPrefix, id), Owner: "ann"})
		}
		if !errors.Is(err, drive.ErrBusy) {
			t.Errorf("ten unfinished ZIPs of 23 MB each gave %v", err)
		}
		if err := plan(drive.Principal{Name: "ann"}); err != nil {
			t.Errorf("the owner's ZIP gave %v", err)
		}
	})
}
