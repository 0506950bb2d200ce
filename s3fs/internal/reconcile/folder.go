package reconcile

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/lease"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// folderResult is what came of reconciling one folder.
type folderResult struct {
	differed bool
	complete bool // no object was passed over
	hidden   bool // the store would not list it, so only the known names were compared
	files    int
	folders  []*manifest.Entry // by name
}

// folder makes a folder's entries agree with a listing of the bucket. The state must be older than the call.
func (r *Reconciler) folder(ctx context.Context, state *manifest.State, path drive.Path, folder *manifest.Entry, scan *scan) (result folderResult, err error) {
	started := r.Clock.Start()
	names, marker, err := r.list(ctx, state, path, folder, scan)
	switch hidden := errors.Is(err, bucket.ErrHidden); {
	case hidden && folder.Folder.Unindexed: // clients would take what is missing for deletions
		return result, errHidden(path)
	case hidden:
		result.hidden = true
	case err != nil:
		return result, err
	}
	update := &update{reconciler: r, earlier: state, path: path, folder: folder, scan: scan}
	if err := update.lookAtMarker(ctx, marker); err != nil {
		return result, err
	}
	// Each batch is committed, so a wide folder gets indexed over several requests if need be.
	differing := slices.DeleteFunc(slices.Clone(names), (*comparison).agrees)
	for took := time.Duration(0); !update.last; {
		if lease.DeadlineWithin(ctx, 2*took) {
			return result, fmt.Errorf("%w: %q is still being indexed, with %d entries to go; try again", drive.ErrBusy, "/"+path, len(differing))
		}
		batch, began := differing[:min(len(differing), r.Objects.Batch)], time.Now()
		differing = differing[len(batch):]
		update.last = len(differing) == 0
		if err := update.apply(ctx, batch); err != nil {
			return result, err
		}
		if took = time.Since(began); !update.last {
			scan.progress()
		}
	}
	if !scan.dry() {
		r.checked.Add(folder.ID, started)
	}
	result.differed, result.complete = update.differed, !update.passedOver
	for _, c := range names {
		if c.found.IsFolder() {
			result.folders = append(result.folders, c.found)
		} else if c.found != nil {
			result.files++
		}
		if c.file != nil && c.folder {
			scan.clash(r.Keys.File(path.Join(string(c.name))), c.found)
		}
	}
	return result, nil
}

// list reads a folder from the bucket and from the manifest, and pairs the names, in order.
// With bucket.ErrHidden it still returns the known names.
func (r *Reconciler) list(ctx context.Context, state *manifest.State, path drive.Path, folder *manifest.Entry, scan *scan) (_ []*comparison, marker *bucket.Object, err error) {
	var known []*manifest.Entry
	var loading errgroup.Group
	loading.Go(func() (err error) {
		known, err = state.Children(path, folder)
		return err
	})
	prefix := r.Keys.Folder(path)
	// New objects are expected here, and a listing with their metadata spares a request for each.
	listing, err := r.Objects.Bucket.ListFolder(ctx, prefix, folder.Folder.Unindexed || state.Claimed(path))
	if errors.Is(err, bucket.ErrDenied) {
		err = fmt.Errorf("%q: %w: %w", "/"+path, drive.ErrUnlistable, err)
	}
	if loadErr := loading.Wait(); err != nil && !errors.Is(err, bucket.ErrHidden) {
		return nil, nil, err
	} else if loadErr != nil {
		return nil, nil, loadErr
	}

	byName := make(map[drive.Path]*comparison, len(known))
	names := make([]*comparison, 0, len(known))
	named := func(name drive.Path) *comparison {
		if byName[name] == nil {
			byName[name] = &comparison{name: name}
			names = append(names, byName[name])
		}
		return byName[name]
	}
	for _, entry := range known {
		c := named(entry.Name)
		c.known, c.found, c.doubted = entry, entry, folder.Folder.Outdated
	}
	tooDeep := len(path.Segments()) >= drive.MaxDepth
	for i, listed := range listing {
		text, isFolder := strings.CutSuffix(strings.TrimPrefix(listed.Key, prefix), "/")
		name, usable := drive.PathOfKey(text)
		switch {
		case listed.Key == prefix && listed.Size == 0:
			if !listed.Folder {
				marker = &listing[i].Object
			}
		case !usable || name == drive.Root || name.Name() != string(name) || tooDeep:
			scan.report(drive.Finding{Kind: drive.Unusable, Key: listed.Key, Detail: "this key cannot be a path"})
		case r.Keys.Reserved(path.Join(string(name))):
		case isFolder:
			named(name).folder = true
		default:
			named(name).file = &listing[i].Object
		}
	}
	if err == nil && len(listing) > 0 && listing[0].Key != prefix { // a hidden folder shows nothing but through its marker
		r.visible.Add(path, r.Clock.Start())
	} else {
		r.visible.Remove(path)
	}
	slices.SortFunc(names, func(a, b *comparison) int { return cmp.Compare(a.name, b.name) })
	return names, marker, err
}
