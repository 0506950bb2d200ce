package s3fs

import (
	"strings"
	"testing"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
)

func TestWhatAStoreHidesAtAHomesOldKeysIsNotTakenForGone(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.MakeBucket(filesBucket, memstore.Dialect{Versioned: true, Shadows: true})
		old := l.start().instance
		old.put("bob", "a file with the name of the next home")
		old.put("notes", "a file first")
		must(t, old.Remove(ctx, "notes", none))
		must(t, old.PurgeTrash(ctx, drive.Root))
		old.make(tree{"notes/": "", "notes/kept": "first", "notes/deleted": "in the trash"})
		old.put("notes/kept", "second")
		must(t, old.Remove(ctx, "notes/deleted", none))
		old.moveHome("", "alice/")

		alice := old.at("alice/")
		alice.scan()
		_, items, err := alice.ListTrash(ctx, drive.Root)
		if err != nil || len(items) != 1 {
			t.Fatalf("after a scan the trash has %v (%v)", items, err)
		}
		for _, err := range []error{failure(alice.TrashedFile(ctx, items[0].At)), failure(alice.Revisions(ctx, "notes/kept"))} {
			if wantErr(t, err, drive.ErrRefused); err != nil && !strings.Contains(err.Error(), `hidden by the object "notes"`) {
				t.Errorf("the cause is not named: %v", err)
			}
		}
		for home, want := range map[string]bool{"bob/": true, "carol/": false, "alice/": false} {
			hidden, err := old.store.Admin().Hides(ctx, home)
			must(t, err)
			equal(t, "whether the store hides "+home, hidden, want)
		}
	})
}
