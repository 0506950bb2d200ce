package manifest

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"testing"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// A PUT takes three requests, so this is what keeps it within its budget of 3.5.
func TestScatteredWritesCostLessThanHalfAPageEach(t *testing.T) {
	const folders, writes = 1000, 2000
	stored := pages{}
	state := emptyState(stored)
	add := func(folder int, name string) {
		at := drive.Root
		for _, segment := range []int{folder % 10, folder / 10 % 10, folder / 100} {
			at = at.Join(fmt.Sprint(segment))
			found, err := state.Find(at)
			if check(t, err); found == nil {
				check(t, state.Set(at, &Entry{ID: NewToken(), Folder: new(Folder)}, 1))
			}
		}
		check(t, state.Set(at.Join(name), &Entry{ID: NewToken()}, 1))
		written, err := state.Fold(DefaultShape)
		check(t, err)
		maps.Copy(stored, written)
	}
	for n := range 20 * folders {
		add(n/20, fmt.Sprint(n))
	}
	random := rand.New(rand.NewPCG(1, 2))
	for _, spread := range []int{1, 20, folders} {
		before := len(stored)
		for n := range writes {
			add(random.IntN(spread), fmt.Sprint("new ", spread, n))
		}
		if each := float64(len(stored)-before) / writes; each > 0.5 {
			t.Errorf("a write to one of %d folders costs %.2f pages", spread, each)
		}
	}
}
