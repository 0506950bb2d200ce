package burst

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/lease"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
	"github.com/bucketdav/bucketdav/s3fs/internal/object"
)

// ErrUnclaimed means that Create has written nothing, and the entry must take the usual way.
var ErrUnclaimed = errors.New("the entry cannot be created under a claim")

// Create lands a new file or folder under its folder's Claim, with no commit, and returns its entry. The caller has
// checked the write against a current state, and keeps this process's other operations off the path meanwhile.
func (b *Burst) Create(ctx context.Context, state *manifest.State, path drive.Path, entry *manifest.Entry, draft *object.Draft) (*manifest.Entry, error) {
	entry = manifest.Named(drive.Path(path.Name()), entry)
	c, err := b.enter(state, path.Parent(), entry)
	if err != nil {
		return nil, err
	}
	ctx, cancel := lease.Detach(ctx)
	defer cancel()
	ctx, check, stop := b.config.Clock.Follow(ctx, func() time.Time {
		b.mu.Lock()
		defer b.mu.Unlock()
		return b.covering(c).Expires
	})
	defer stop()
	ctx, doubt := bucket.WithDoubt(ctx)
	written, err := draft.Create(ctx, object.LabelOf(entry))
	var landed *manifest.Entry
	if err == nil {
		// Others may have dropped the claim by now, and would not show the entry.
		landed, err = object.Landed(entry, written), check()
	}
	job, _ := state.Job(c.id)
	b.leave(c, job, entry, landed, doubt.Load())

	switch {
	case landed != nil:
		return landed, err
	case doubt.Load():
		return nil, fmt.Errorf("the store left a write in doubt: %v", err) //nolint:errorlint // its kind would claim that nothing has changed
	case errors.Is(err, bucket.ErrPrecondition), errors.Is(err, lease.ErrLapsed):
		return nil, ErrUnclaimed
	}
	return nil, object.Explain(path, err)
}

// enter counts a write as in flight under a folder's claim, and takes its room from that.
func (b *Burst) enter(state *manifest.State, path drive.Path, entry *manifest.Entry) (*claim, error) {
	folder, err := state.Known(path)
	if err != nil {
		return nil, err
	}
	small, err := state.Small(path, folder)
	b.mu.Lock()
	defer b.mu.Unlock()
	c := b.claimOn(path)
	if err != nil || c == nil || !state.Owns(c.id) || !b.covers(c, entry.IsFolder()) {
		return nil, ErrUnclaimed
	}
	if c.closing = !small || folder.ID != c.folderID || !usageOf(entry).Within(*c.left); c.closing {
		return nil, ErrUnclaimed
	}
	c.inFlight, *c.left = c.inFlight+1, c.left.Minus(usageOf(entry))
	if entry.IsFolder() {
		b.nesting++
	}
	return c, nil
}

// leave ends a write in flight, and notes its entry if that has landed.
func (b *Burst) leave(c *claim, job manifest.Job, sent, landed *manifest.Entry, inDoubt bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if c.inFlight--; inDoubt {
		c.closing, c.abandoned = true, true
	}
	if sent.IsFolder() {
		b.nesting--
	}
	if landed != nil {
		c.created = append(c.created, landed)
	}
	if landed.IsFolder() {
		nested := job.Nested(landed.Name, landed.ETag)
		if former := b.claimOn(nested.Path); former != nil {
			former.closing = true
		}
		b.claims[nested.ID] = &claim{
			id: nested.ID, folder: nested.Path, folderID: landed.ID, parent: c.id, position: len(c.created), left: c.left, used: b.config.Clock.Start(),
		}
	}
}
