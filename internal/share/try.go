package share

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"

	"golang.org/x/text/unicode/norm"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// maxTries bounds how often an operation starts again because shares have changed, or an item has moved.
const maxTries = 5

var errOutdated = fmt.Errorf("%w: what is shared with you has just changed; try again", drive.ErrBusy)

// try is one attempt at an operation, on one view of the user's shares.
type try struct {
	d    *Drive
	view *account.View
	// found has, by mount, the items that earlier tries have had to look for.
	found map[string]finding
	// spent, if set, reports that the operation cannot start again, as when it has read a body.
	spent func() bool
	// inSteps is set for an operation that should not start again halfway, though it can.
	inSteps bool

	// The rest is also used by the home's commits, on their goroutines.
	mu sync.Mutex
	// resolved has the id of the mount that each top-level name has led to, or nothing for the user's own.
	resolved map[drive.Path]string
	entered  []*account.Mount
	outdated bool
	// checked is set once a home has shown its revision.
	checked bool
	// ownRevision is the last that the user's own home has shown.
	ownRevision int64
}

// run runs an operation until it has succeeded, or has failed for another cause than outdated knowledge.
func (d *Drive) run(ctx context.Context, do func(context.Context, *try) error) (err error) {
	var found map[string]finding
	for range maxTries {
		t := &try{d: d, found: found}
		if t.view, err = d.namedView(ctx); err != nil {
			return err
		}
		err = do(drive.WithRevisionCheck(ctx, t.check), t)
		switch {
		case errors.Is(err, drive.ErrDisplaced) && len(t.entered) > 0:
			found, err = t.relocate(ctx), errDisplaced
		case t.refusedByOldView(ctx, err):
		case !t.isOutdated() || !errors.Is(err, drive.ErrBusy) && !errors.Is(err, drive.ErrEnded):
			return err
		}
		if t.spent != nil && t.spent() {
			break
		}
	}
	return err
}

// answer is run for an operation that returns something.
func answer[T any](ctx context.Context, d *Drive, do func(context.Context, *try) (T, error)) (value T, err error) {
	err = d.run(ctx, func(ctx context.Context, t *try) (err error) {
		value, err = do(ctx, t)
		return err
	})
	return value, err
}

// at is answer for an operation on one path.
func at[T any](ctx context.Context, d *Drive, path drive.Path, do func(context.Context, place) (T, error)) (T, error) {
	return answer(ctx, d, func(ctx context.Context, t *try) (value T, _ error) {
		p, err := t.place(path)
		if err != nil {
			return value, err
		}
		return do(ctx, p)
	})
}

// refusedByOldView reports whether rights that have changed since were the cause. Such a refusal has asked no home for its revision.
func (t *try) refusedByOldView(ctx context.Context, err error) bool {
	if !errors.Is(err, errNotAllowed) && !errors.Is(err, drive.ErrSuspended) {
		return false
	}
	latest, err := t.d.Accounts.LatestView(ctx, t.d.user.Name)
	return err == nil && latest.Revision != t.view.Revision
}

func (t *try) isOutdated() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.outdated
}

// check is the try's drive.RevisionCheck. An operation that is under way goes on unless the change concerns it.
func (t *try) check(ctx context.Context, home string, revision int64) error {
	now, err := t.d.Accounts.View(ctx, t.d.user.Name, revision)
	t.mu.Lock()
	defer t.mu.Unlock()
	if home == t.d.user.Home {
		t.ownRevision = revision
	}
	underWay := t.inSteps && t.checked || t.spent != nil && t.spent()
	if t.checked = true; err != nil || now.Revision == t.view.Revision {
		return err
	}
	if !underWay {
		err = errOutdated
	}
	for name, id := range t.resolved {
		if idOf(mountNamed(now, name)) != id {
			err = errOutdated
		}
	}
	for _, was := range t.entered {
		if is := now.Mount(was.ID); is == nil || is.Home != was.Home || !is.Rights.Has(was.Rights) {
			err = account.ErrUnshared
		}
	}
	t.outdated = t.outdated || err != nil
	return err
}

func idOf(mount *account.Mount) string {
	if mount == nil {
		return ""
	}
	return mount.ID
}

// topOf returns a path's first name.
func topOf(path drive.Path) drive.Path {
	name, _, _ := strings.Cut(string(path), "/")
	return drive.Path(name)
}

// normal returns the one spelling that all Unicode forms of a name share.
func normal(name drive.Path) string { return norm.NFC.String(string(name)) }

func mountNamed(view *account.View, name drive.Path) *account.Mount {
	if name == drive.Root || len(view.Mounts) == 0 {
		return nil
	}
	wanted := normal(name)
	for i := range view.Mounts {
		if normal(view.Mounts[i].Name) == wanted {
			return &view.Mounts[i]
		}
	}
	return nil
}

// mountAt returns the mount in which a path lies, or nil. It notes that the operation rests on that.
func (t *try) mountAt(path drive.Path) *account.Mount {
	name := topOf(path)
	mount := mountNamed(t.view, name)
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.resolved == nil {
		t.resolved = make(map[drive.Path]string, 1)
	}
	t.resolved[name] = idOf(mount)
	return mount
}

// relocate looks for the items of the mounts that the try has entered.
func (t *try) relocate(ctx context.Context) map[string]finding {
	found := make(map[string]finding, len(t.entered))
	for _, mount := range t.entered {
		surveyed, _ := t.d.tidy(ctx, mount.Home, []account.Share{mount.Share}) // the finding has the cause
		found[mount.ID] = surveyed[0]
	}
	return found
}
