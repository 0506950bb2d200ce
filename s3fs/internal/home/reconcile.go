package home

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
	"github.com/bucketdav/bucketdav/s3fs/internal/object"
)

// sighting is one name in a folder: what the bucket showed there, and what the manifest had before.
type sighting struct {
	name   drive.Path
	file   *bucket.Object
	folder bool
	known  *manifest.Entry
	// probed sightings come from asking for the name itself. A listing can hide keys, or show a prefix that holds only old versions.
	probed bool
	// found is what examine made of it.
	found *manifest.Entry
}

func (s *sighting) agrees() bool {
	if s.known.IsFolder() {
		return s.folder
	}
	return s.known != nil && s.file != nil && object.Matches(s.known, *s.file)
}

// reconciled is what came of reconciling one folder.
type reconciled struct {
	differed bool
	files    int
	folders  []*manifest.Entry // by name
}

// reconcile makes a folder's entries agree with a listing of the bucket. State must be older than the call.
func (h *Home) reconcile(ctx context.Context, state *manifest.State, path drive.Path, folder *manifest.Entry, survey *survey) (result reconciled, err error) {
	began := h.Now()
	sightings, marker, err := h.sight(ctx, state, path, folder, survey)
	if err == nil && len(sightings) == 0 && folder.Folder.Unindexed && path != drive.Root {
		err = h.confirmEmpty(ctx, path)
	}
	if err != nil {
		return result, err
	}
	differing := slices.DeleteFunc(slices.Clone(sightings), (*sighting).agrees)
	edit := folderEdit{Home: h, earlier: state, path: path, folder: folder, survey: survey}
	for batch := range slices.Chunk(differing, bucket.MaxBatchSize) {
		if err := edit.revise(ctx, batch); err != nil {
			return result, err
		}
	}
	if err := edit.conclude(ctx, marker); err != nil {
		return result, err
	}
	if !survey.dry() {
		h.checked.Add(folder.ID, began)
	}
	result.differed = edit.differed
	for _, s := range sightings {
		if s.found.IsFolder() {
			result.folders = append(result.folders, s.found)
		} else if s.found != nil {
			result.files++
		}
		if s.file != nil && s.folder {
			survey.clash(h.Key(path.Join(string(s.name))), s.found)
		}
	}
	return result, nil
}

var errShadowed = errors.New("MinIO cannot list this folder while a file of the same name has any version; remove those with `mc rm --versions`")

// confirmEmpty keeps a folder that the store cannot list from being indexed as empty, which clients would take for deletions.
func (h *Home) confirmEmpty(ctx context.Context, path drive.Path) error {
	shadowed, err := h.Data.Shadows(ctx, h.Key(path))
	if shadowed {
		return fmt.Errorf("%w: %q: %w", drive.ErrLimit, "/"+path, errShadowed)
	}
	return err
}

// sight lists a folder in the bucket and in the manifest, and pairs the names, in order.
func (h *Home) sight(ctx context.Context, state *manifest.State, path drive.Path, folder *manifest.Entry, survey *survey) (_ []*sighting, marker *bucket.Object, err error) {
	var known []*manifest.Entry
	var loading errgroup.Group
	loading.Go(func() (err error) {
		known, err = state.Children(path, folder)
		return err
	})
	prefix := h.folderKey(path)
	listing, err := h.Data.ListAll(ctx, bucket.Query{Prefix: prefix, Shallow: true})
	if loadErr := loading.Wait(); err != nil || loadErr != nil {
		return nil, nil, cmp.Or(err, loadErr)
	}

	byName := make(map[drive.Path]*sighting, len(known))
	sightings := make([]*sighting, 0, len(known))
	at := func(name drive.Path) *sighting {
		if byName[name] == nil {
			byName[name] = &sighting{name: name}
			sightings = append(sightings, byName[name])
		}
		return byName[name]
	}
	for _, entry := range known {
		s := at(entry.Name)
		s.known, s.found = entry, entry
	}
	for i, listed := range listing {
		text, isFolder := strings.CutSuffix(strings.TrimPrefix(listed.Key, prefix), "/")
		name, usable := drive.PathOfKey(text)
		switch {
		case listed.Key == prefix && listed.Size == 0:
			if !listed.Folder {
				marker = &listing[i].Object
			}
		case !usable || name == drive.Root || name.Name() != string(name) || len(path.Segments()) >= drive.MaxDepth:
			survey.report(drive.Finding{Kind: drive.Unusable, Key: listed.Key, Detail: "this key cannot be a path"})
		case h.reserved(path.Join(string(name))):
		case isFolder:
			at(name).folder = true
		default:
			at(name).file = &listing[i].Object
		}
	}
	slices.SortFunc(sightings, func(a, b *sighting) int { return strings.Compare(string(a.name), string(b.name)) })
	return sightings, marker, nil
}

// examine asks the bucket about a name that a listing disagreed on, and returns its entry, or nil.
// Where a file and a folder share the name, what clients already have stays; else the folder wins.
func (h *Home) examine(ctx context.Context, path drive.Path, parent *manifest.Entry, s *sighting) (*manifest.Entry, error) {
	file := func() (*manifest.Entry, error) {
		found := s.file
		if !s.probed && (found != nil || s.known.IsFile()) {
			var err error
			if found, err = h.head(ctx, h.Key(path)); err != nil {
				return nil, err
			}
		}
		if found == nil {
			return nil, nil
		}
		return object.File(*found, s.known, parent.ChildID(s.name)), nil
	}
	folder := func() (*manifest.Entry, error) {
		if !s.folder && !s.known.IsFolder() {
			return nil, nil
		}
		marker, err := h.head(ctx, h.folderKey(path))
		exists := marker != nil || s.probed && s.folder
		if err == nil && !exists {
			exists, err = h.Data.Holds(ctx, h.folderKey(path))
		}
		switch {
		case err != nil || !exists:
			return nil, err
		case s.known.IsFolder():
			return s.known, nil
		}
		return object.Folder(marker, parent.ChildID(s.name), manifest.NewToken()), nil
	}
	first, second := folder, file
	if s.known.IsFile() {
		first, second = file, folder
	}
	if entry, err := first(); entry != nil || err != nil {
		return entry, err
	}
	return second()
}
