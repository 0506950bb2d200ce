package s3fs

import (
	"errors"
	"fmt"
	"maps"
	"strings"
	"testing"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// killedMove is a move to another home, with the trees at its source and its destination.
type killedMove struct {
	name             string
	path             drive.Path
	source, replaced tree
}

func TestAMoveToAnotherHomeSurvivesAKillAtEveryCall(t *testing.T) {
	t.Parallel()
	for _, move := range []killedMove{
		{"a tree", "d", cargo, tree{}},
		{"a tree over another", "d", cargo, tree{"d/": "", "d/old": "old"}},
		{"a file", "f", tree{"f": "new"}, tree{}},
		{"a file over another", "f", tree{"f": "new"}, tree{"f": "old"}},
		{"a file in parts", "f", tree{"f": strings.Repeat("large ", 50)}, tree{"f": "old"}},
	} {
		t.Run(move.name, func(t *testing.T) {
			t.Parallel()
			point := 1
			for killed := true; killed && !t.Failed(); point++ {
				for _, way := range []struct{ late, repeated bool }{{false, false}, {false, true}, {true, false}, {true, true}} {
					t.Run(fmt.Sprintf("%d %+v", point, way), func(t *testing.T) {
						inLab(t, func(_ *testing.T, l *lab) { killed = move.try(l, point, way.late, way.repeated) })
					})
				}
			}
			if point < 8 {
				t.Errorf("the move made only %d calls", point)
			}
		})
	}
}

func (m killedMove) try(l *lab, point int, late, repeated bool) (killed bool) {
	l.limits.CopyLimit, l.MinPartSize = 100, 1
	survivor, victim, c := l.start(), l.start(), moveThere(m.path)
	c.Overwrite = len(m.replaced) > 0
	survivor.in(here).make(m.source)
	survivor.in(there).make(m.replaced)
	if !victim.killAt(point, late, func() { _ = victim.cross(c) }) {
		l.wantAtRest(tree{}, m.source)
		return false
	}
	if source, copies := survivor.in(here).tree(), survivor.in(there).tree(); !maps.Equal(source, m.source) && !maps.Equal(copies, m.source) {
		l.t.Fatalf("after the kill neither home has all files: %v and %v", source, copies)
	}
	if repeated {
		m.repeat(survivor, c)
	}
	survivor.maintain()
	source, destination := survivor.in(here).tree(), survivor.in(there).tree()
	switch single := len(m.source) == 1; {
	case repeated && c.Overwrite, repeated && !single, len(source) == 0:
		l.wantAtRest(tree{}, m.source)
	case single && len(m.source["f"]) < 100 && maps.Equal(destination, m.source): // a small file has no record, and stays in both homes
		l.wantAtRest(m.source, m.source)
	case !single && len(destination) == 0: // what a folder replaces goes first
		l.wantAtRest(m.source, tree{})
	default:
		l.wantAtRest(m.source, m.replaced)
	}
	return true
}

// repeat asks again as a client does, for as long as it is told to.
func (m killedMove) repeat(p *process, c drive.Crossing) {
	err := p.cross(c)
	for n := 0; n < 3 && (errors.Is(err, drive.ErrBusy) || errors.Is(err, drive.ErrDeferred)); n++ {
		err = p.cross(c)
	}
	// The first try may have deleted the source, or have copied a single file.
	if !errors.Is(err, drive.ErrNotFound) && (len(m.source) > 1 || !errors.Is(err, drive.ErrExists)) {
		must(p.t, err)
	}
}
