package home

import (
	"context"
	"slices"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
	"github.com/bucketdav/bucketdav/s3fs/internal/object"
)

// folderEdit commits what the bucket has shown of one folder. The bucket was asked after
// the earlier state was read, so an answer stands only if no write has come between.
type folderEdit struct {
	*Home
	earlier *manifest.State
	path    drive.Path
	folder  *manifest.Entry
	survey  *survey

	differed bool
	// missed is set if an object was passed over, so that the folder cannot count as indexed.
	missed bool
}

func same(a, b *manifest.Entry) bool {
	if a == nil || b == nil {
		return a == b
	}
	return a.ID == b.ID && a.ETag == b.ETag && a.Object == b.Object && a.IsFolder() == b.IsFolder()
}

func (e *folderEdit) revise(ctx context.Context, sightings []*sighting) error {
	err := e.each(ctx, len(sightings), func(ctx context.Context, i int) (err error) {
		s := sightings[i]
		path := e.path.Join(string(s.name))
		if s.found = s.known; e.earlier.Working(path) {
			return nil
		}
		if s.found, err = e.examine(ctx, path, e.folder, s); s.found != nil {
			s.found = manifest.Named(s.name, s.found)
		}
		return err
	})
	if err != nil {
		return err
	}
	for _, s := range sightings {
		e.missed = e.missed || s.known == nil && e.earlier.Working(e.path.Join(string(s.name)))
	}
	applied := slices.DeleteFunc(slices.Clone(sightings), func(s *sighting) bool { return same(s.known, s.found) })
	if len(applied) == 0 {
		return nil
	}
	e.differed = true
	if !e.survey.dry() {
		if applied, err = e.commit(ctx, applied); err != nil {
			return err
		}
	}
	for _, s := range applied {
		e.survey.revised(e.Home, e.path.Join(string(s.name)), s.known, s.found)
	}
	return nil
}

// commit applies the sightings that still stand, and returns those.
func (e *folderEdit) commit(ctx context.Context, sightings []*sighting) (applied []*sighting, err error) {
	missed := false
	err = e.journal.Commit(ctx, func(state *manifest.State) error {
		applied, missed = nil, false
		folder, err := state.Known(e.path)
		if err != nil || !folder.IsFolder() || folder.ID != e.folder.ID {
			missed = true
			return err
		}
		var entries []*manifest.Entry
		var change manifest.Token
		for _, s := range sightings {
			path := e.path.Join(string(s.name))
			current, err := state.Known(path)
			if err != nil {
				return err
			}
			if !same(current, s.known) || !state.Quiet(&e.earlier.Head, path) {
				missed = missed || current == nil
				continue
			}
			entry := s.found
			if current.IsFile() && entry.IsFile() {
				entry = entry.Edit()
				entry.Props = current.Props
			} else {
				state.UnlockTree(path, true)
			}
			if change == 0 && (current == nil || entry == nil || entry.ETag != current.ETag) {
				change = manifest.NewToken()
			}
			entries, applied = append(entries, manifest.Named(s.name, entry)), append(applied, s)
		}
		if len(entries) == 0 {
			return nil
		}
		return state.SetAll(e.path, entries, change)
	})
	e.missed = e.missed || missed
	return applied, err
}

// conclude records that the folder is indexed, and whether it has a marker.
func (e *folderEdit) conclude(ctx context.Context, listed *bucket.Object) (err error) {
	marker := e.folder.Object
	if e.path != drive.Root && (listed == nil) != (marker.ETag == "") && !e.earlier.Working(e.path) {
		found, err := e.head(ctx, e.folderKey(e.path))
		if err != nil {
			return err
		}
		marker = object.Folder(found, 0, 0).Object
	}
	indexed := e.folder.Folder.Unindexed && !e.missed
	if e.survey.dry() || !indexed && marker == e.folder.Object {
		return nil
	}
	e.differed = true
	return e.journal.Commit(ctx, func(state *manifest.State) error {
		folder, err := state.Known(e.path)
		if err != nil || !folder.IsFolder() || folder.ID != e.folder.ID || state.Life != e.earlier.Life {
			return err
		}
		edited := folder.Edit()
		edited.Folder.Unindexed = folder.Folder.Unindexed && !indexed
		if folder.Object == e.folder.Object && state.Quiet(&e.earlier.Head, e.path) {
			edited.Object = marker
		}
		if edited.Object == folder.Object && edited.Folder.Unindexed == folder.Folder.Unindexed {
			return nil
		}
		return state.Set(e.path, edited, 0)
	})
}
