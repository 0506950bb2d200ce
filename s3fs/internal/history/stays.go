package history

import (
	"context"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/object"
)

// version is one version of an object, with what its metadata says.
type version struct {
	bucket.Object
	// file has no ID if another tool wrote the object.
	file drive.Info
	// path is where it lay in the home, which its Key does not tell once the home has moved.
	path drive.Path
}

// described reads the reply to a HEAD.
func described(o bucket.Object) version {
	file := object.File(o, nil, 0)
	v := version{Object: o, file: drive.Info{ETag: file.ETag.String(), Size: file.Size, ModTime: file.ModTime, Sums: file.Sums}}
	if file.ID != 0 {
		v.file.ID = file.ID.String()
	}
	return v
}

// sameContent also recognises a copy, whose ETag in the store may differ from the original's.
func (v version) sameContent(other version) bool {
	a, b := v.file, other.file
	return v.ETag == other.ETag || a.ETag == b.ETag || a.Sums.SHA1 != "" && a.Sums.SHA1 == b.Sums.SHA1
}

// alike reports that nothing which is known of two files tells them apart.
func alike(a, b drive.Info) bool {
	return a.IsFolder == b.IsFolder && a.Size == b.Size && a.ModTime.Equal(b.ModTime) && a.Sums.Verify(b.Sums) == nil
}

// continues reports whether v is the copy that a move or a restore made of last.
func (v version) continues(last version) bool {
	a, b := v.file, last.file
	if v.Modified.Before(last.Modified) {
		return false
	}
	if a.ETag == b.ETag || isRestored(a, b) {
		return true
	}
	// A move that sets the mtime, or has no room for metadata, keeps only the content. That alone could be any file's.
	return v.path != last.path && (a.ID == b.ID || a.ID == "" || b.ID == "") && (alike(a, b) || v.sameContent(last))
}

// stay is a file's time at one path: its versions between two deletions, newest first.
type stay struct {
	versions []version
	// savedAs is the version that an editor put in its place, if a save has ended it.
	savedAs bucket.Source
}

// leadsTo reports whether the file's life went on with v.
func (s stay) leadsTo(v version) bool { return v.Version() == s.savedAs || v.continues(s.versions[0]) }

// marker is a deletion of a key.
type marker struct {
	at time.Time
	// newer is how many versions the listing has before it.
	newer int
}

// stays returns those at one path, newest first. One that has not ended is another file's, unless withPresent is set.
func (l *lineage) stays(ctx context.Context, path drive.Path, withPresent bool) ([]stay, error) {
	key := l.home.Key(path)
	var listed []bucket.Object
	var deletions []marker
	present := true
	for v, err := range l.own.versions(ctx, key) {
		if err != nil {
			return nil, err
		}
		if v.key != key || len(listed)+len(deletions) > 2*drive.MaxRevisions {
			break
		}
		switch {
		case !v.Deleted:
			listed = append(listed, v.Object)
		case v.Current:
			present = false
		default:
			deletions = append(deletions, marker{at: v.Modified, newer: len(listed)})
		}
	}
	versions, err := l.describe(ctx, listed)
	if err != nil {
		return nil, err
	}
	for i := range versions {
		versions[i].path = path
	}
	recogniseCarried(versions, deletions)
	saved := new(saves)
	if len(deletions) > 0 {
		if saved, _, err = loadOrEmpty[saves](ctx, l.shelf, savesName(path)); err != nil {
			return nil, err
		}
	}
	var stays []stay
	var next version
	for _, run := range split(versions, deletions, saved) {
		// A version that has just gone has no key.
		if run = slices.DeleteFunc(run, func(v version) bool { return v.Key == "" }); len(run) == 0 {
			continue
		}
		s := stay{versions: run}
		if len(stays) > 0 && saved.ended(run[0]) {
			s.savedAs = next.Version()
		}
		stays, next = append(stays, s), run[len(run)-1]
	}
	if present && !withPresent && len(stays) > 0 {
		return stays[1:], nil
	}
	return stays, nil
}

// recogniseCarried gives another tool's version the ETag of the copy that a move of the home has made of it.
// If the copy had no room for a label, nothing else says that the two are one.
func recogniseCarried(versions []version, deletions []marker) {
	for i := 1; i < len(versions); i++ {
		newer, older := versions[i-1], &versions[i]
		deleted := slices.ContainsFunc(deletions, func(m marker) bool { return m.newer == i })
		// Equal S3 ETags show equal content. That of an object which went in parts says nothing of it.
		mayBeSame := newer.Size == older.Size && (newer.ETag == older.ETag || strings.Contains(newer.ETag+older.ETag, "-"))
		if mayBeSame && newer.file.ID == "" && older.file.ID == "" && newer.Key != older.Key && newer.Key != "" && !deleted {
			older.file.ETag = newer.file.ETag
		}
	}
}

// split cuts a key's versions where it was deleted. Both lists, and the result, are newest first.
//
// Some stores list a second's delete markers apart from its versions. So each
// marker cuts at the nearest place that fits its time and where the file's id may change.
func split(versions []version, deletions []marker, saved *saves) (runs [][]version) {
	// A copy from a backup has its original's id, but also repeats an ETag, which no edit does.
	repeats, seen := make([]bool, len(versions)), make(map[string]bool)
	for i, v := range slices.Backward(versions) {
		repeats[i], seen[v.file.ETag] = seen[v.file.ETag], true
	}
	cuts := make([]bool, len(versions))
	for _, deleted := range deletions {
		distance := func(cut int) int {
			if saved.ended(versions[cut]) {
				return -1 // there the key was certainly deleted
			}
			return max(cut-deleted.newer, deleted.newer-cut)
		}
		nearest := 0
		for cut := 1; cut < len(versions); cut++ {
			newer, older := versions[cut-1], versions[cut]
			carried := newer.Key != older.Key && newer.file.ETag == older.file.ETag // by a move of the home
			sameFile := carried || newer.file.ID != "" && newer.file.ID == older.file.ID && !repeats[cut-1]
			fits := !cuts[cut] && !sameFile && !deleted.at.Before(older.Modified) && !deleted.at.After(newer.Modified)
			if fits && (nearest == 0 || distance(cut) < distance(nearest)) {
				nearest = cut
			}
		}
		if nearest > 0 {
			cuts[nearest] = true
		}
	}
	for i, v := range versions {
		if i == 0 || cuts[i] {
			runs = append(runs, nil)
		}
		runs[len(runs)-1] = append(runs[len(runs)-1], v)
	}
	return runs
}

// describe reads the metadata of versions, of which one that has just gone has only its time.
func (h *History) describe(ctx context.Context, listed []bucket.Object) ([]version, error) {
	versions := make([]version, len(listed))
	reading, ctx := errgroup.WithContext(ctx)
	reading.SetLimit(parallel)
	for i, v := range listed {
		reading.Go(func() error {
			found, err := h.data.Head(ctx, v.Version())
			if gone(err) {
				versions[i].Modified = v.Modified
				return nil
			} else if err != nil {
				return err
			}
			// The listing's time is kept, because some stores give it more exactly.
			versions[i] = version{Object: v, file: described(found).file}
			return nil
		})
	}
	return versions, reading.Wait()
}
