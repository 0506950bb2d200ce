package jobs

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/lease"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
	"github.com/bucketdav/bucketdav/s3fs/internal/object"
)

// maxNamed bounds the files that a PartialError names.
const maxNamed = 1000

var (
	errUndone = fmt.Errorf("%w: the job was undone", drive.ErrRefused)
	// errUnseen says nothing about what is at a key, so nothing may be deleted on account of it.
	errUnseen = fmt.Errorf("%w to describe or list the object", drive.ErrRefused)
)

// result says what lies at a step's keys once the work on it is over.
type result struct {
	step
	// from is where the step's object lay. In the deleting phase that is its path.
	from drive.Path
	// source is the entry for what is at from, and target for what is at path. Nil is nothing.
	source, target *manifest.Entry
	// done is set if the job has changed the bucket here: it has deleted the object, or its copy stands.
	done bool
	// cause says why the object has stayed.
	cause error
	// sourceUnseen and targetUnseen are set for a file's key that the job may have changed, and that the store will not show.
	// Source or target is then only the likelier answer, and the reconciler has the last word.
	sourceUnseen, targetUnseen bool
}

func (r *result) isFolder() bool { return r.entry.IsFolder() }

// report is what a turn has to tell its client.
type report struct {
	changed bool
	stayed  drive.PartialError
	// refusal is one that the turn has met, whether or not it has got to record it.
	refusal atomic.Pointer[error]
}

func (p *report) add(results []*result) {
	for _, r := range results {
		p.changed = p.changed || r.done
		if r.cause == nil {
			continue
		}
		if p.stayed.Count++; len(p.stayed.Stayed) < maxNamed {
			p.stayed.Stayed = append(p.stayed.Stayed, drive.Failure{Path: r.from, Err: r.cause})
		}
	}
}

// err returns the client's answer after a turn that has ended the job, or has not.
func (p *report) err(ended bool) error {
	switch refusal := p.refusal.Load(); {
	case p.stayed.Count > 0 && ended && !p.changed:
		return fmt.Errorf("%q: %w", "/"+p.stayed.Stayed[0].Path, p.stayed.Stayed[0].Err)
	case p.stayed.Count > 0:
		return &p.stayed
	case refusal != nil && !ended:
		return fmt.Errorf("%w: %v", drive.ErrUnsettled, *refusal) //nolint:errorlint // its kind would claim that nothing has changed
	}
	return nil
}

// careful reports whether what the job knows of the bucket is too old to destroy anything by.
func (t *turn) careful() bool { return t.compared.AtMost() > lease.Length }

// look returns the object at a key. A job that is being undone must end, so it makes do with a listing,
// and gets errUnseen if the store refuses to show the key either way.
func (t *turn) look(ctx context.Context, key string) (*bucket.Object, error) {
	found, err := t.Objects.Look(ctx, key)
	if err != nil && t.job.Undoing {
		found, err = t.Objects.Listed(ctx, key, err)
	}
	if object.Refusal(err) != nil {
		if t.report.refusal.CompareAndSwap(nil, &errUnseen); t.job.Undoing {
			return nil, errUnseen
		}
	}
	return found, err
}

// began returns a time by which the store had dated all that was written before the job.
func (t *turn) began() time.Time { return t.job.Since.Add(lease.DateLag) }

// finds reports whether a look has found an entry's object. It allows a later date than object.Is does, since a repeat
// of bucketdav's own write may have landed late, though not after the job began.
func (t *turn) finds(entry *manifest.Entry, found *bucket.Object) bool {
	if entry == nil || found == nil {
		return false
	}
	if object.VersionOf(*found) == entry.ETag {
		entry = entry.Edit()
		entry.Object.Stored = max(entry.Object.Stored, t.began().Unix())
	}
	return object.Is(entry, *found)
}

// entryFor returns the entry for whatever is at a key, which was last known to hold an earlier entry or none.
func entryFor(found *bucket.Object, earlier *manifest.Entry) *manifest.Entry {
	switch {
	case found == nil:
		return nil
	case earlier.IsFolder():
		return object.Found(earlier, *found)
	}
	return object.File(*found, earlier, manifest.NewID()).Succeeding(earlier)
}

// lasting sorts the error of a write. If the object is to stay as it is, that is a cause. Otherwise the turn fails.
func (t *turn) lasting(ctx context.Context, err error) (cause, failure error) {
	cause = object.Refusal(err)
	if cause != nil {
		t.report.refusal.CompareAndSwap(nil, &cause)
	}
	switch {
	case ctx.Err() != nil, errors.Is(err, lease.ErrLapsed):
	case t.job.Undoing:
		return errUndone, nil
	case cause != nil && !t.doubt.Load(): // else an earlier try may have done it, which the next turn will see
		return cause, nil
	}
	return nil, err
}

// stalled reports whether the store has refused files and has let the job change nothing so far.
// Folders then stay as well, so that the job is undone as a whole.
func (t *turn) stalled(results []*result) bool {
	changed, refused := t.report.changed, t.report.stayed.Count > 0
	for _, r := range results {
		changed, refused = changed || r.done, refused || r.cause != nil
	}
	return refused && !changed
}

// split returns a batch's files and its folders, each in their order.
func split(results []*result) (files, folders []*result) {
	for _, r := range results {
		if r.isFolder() {
			folders = append(folders, r)
		} else {
			files = append(files, r)
		}
	}
	return files, folders
}
