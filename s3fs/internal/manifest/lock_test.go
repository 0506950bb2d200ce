package manifest

import (
	"errors"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/bucketdav/bucketdav/internal/drive"
)

var lockable = []drive.Path{"", "a", "ab", "a/b", "a/b/c", "a/d"}

// scope is the model of a lock: the set of resources that it holds.
func scope(lock drive.Lock) []drive.Path {
	return slices.DeleteFunc(slices.Clone(lockable), func(p drive.Path) bool {
		for lock.Deep && p != lock.Root && p != drive.Root {
			p = p.Parent()
		}
		return p != lock.Root
	})
}

func TestLocksAgainstSets(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		state := emptyState(nil)
		holders := make(map[drive.Path][]drive.Lock)
		for _, token := range []string{"1", "2", "3", "4"} {
			lock := drive.Lock{Token: token, Root: rapid.SampledFrom(lockable).Draw(t, "root"), Deep: rapid.Bool().Draw(t, "deep"), Shared: rapid.Bool().Draw(t, "shared")}
			conflicts := slices.ContainsFunc(scope(lock), func(p drive.Path) bool {
				return len(holders[p]) > 0 && (!lock.Shared || !holders[p][0].Shared)
			})
			if err := state.Lock(lock); (err != nil) != conflicts {
				t.Fatalf("%+v beside %+v gave %v", lock, state.Locks, err)
			}
			for _, p := range scope(lock) {
				if !conflicts {
					holders[p] = append(holders[p], lock)
				}
			}
		}
		path, token := rapid.SampledFrom(lockable).Draw(t, "path"), rapid.SampledFrom([]string{"1", "2", "none"}).Draw(t, "token")
		submitted := drive.Conditions{If: []drive.IfList{{Terms: []drive.IfTerm{{Token: token}}}, {Terms: []drive.IfTerm{{Not: true, Token: "0"}}}}}
		_, refused := errors.AsType[*drive.LockedError](state.Check(path, submitted, Target{Path: path}))
		if allowed := len(holders[path]) == 0 || slices.ContainsFunc(holders[path], func(l drive.Lock) bool { return l.Token == token }); refused == allowed {
			t.Fatalf("a write to %q with token %s under %+v: refused is %v", path, token, state.Locks, refused)
		}
	})
}
