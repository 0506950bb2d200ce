package rehome

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/home"
	"github.com/bucketdav/bucketdav/s3fs/internal/keys"
	"github.com/bucketdav/bucketdav/s3fs/internal/ledger"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
	"github.com/bucketdav/bucketdav/s3fs/internal/upload"
)

// carried are the folders of a home's state that go with it. Unfinished uploads do not: their parts are aimed at the old keys.
var carried = []string{"pages/", "shelf/", "receipts/"}

// links stay behind too, so that a gateway with old settings finds a link and its closed home, and does not deny that there is one.
const links = "shelf/links/"

const (
	trash = "shelf/history/trash/"
	// previews are not carried, since they are many and are made again.
	previews = "shelf/previews/"
)

// copyState gives the new home the old one's state, unless that has been done. The head comes last.
func (r *run) copyState(ctx context.Context, old *manifest.State) error {
	current, err := r.to.Journal().Read(ctx)
	if err != nil || current.Life == r.move.ID {
		return err
	}
	if err := r.clearState(ctx, r.to, keys.Head); err != nil {
		return err
	}
	if err := r.settle(ctx); err != nil {
		return err
	}
	for _, folder := range carried {
		listing, err := r.state.ListAll(ctx, bucket.Query{Prefix: r.from.StatePrefix() + folder})
		listing = slices.DeleteFunc(listing, func(listed bucket.Listed) bool { return strings.HasPrefix(listed.Key, r.from.StatePrefix()+previews) })
		if err == nil {
			err = r.config.Writes.Each(ctx, len(listing), func(i int) error { return r.copyRecord(ctx, listing[i].Key) })
		}
		if err != nil {
			return err
		}
	}
	return r.to.Journal().Commit(ctx, func(state *manifest.State) error {
		head := old.Head
		head.Life, head.Commits, head.Closed = r.move.ID, state.Commits, manifest.Moving
		state.Head = head
		state.Touch()
		return nil
	})
}

// copyRecord reads and writes, since a bucket that holds only state need not be able to copy.
func (r *run) copyRecord(ctx context.Context, key string) error {
	data, _, err := r.state.Read(ctx, key, "")
	if errors.Is(err, bucket.ErrNotFound) { // a scan that began before the home was closed has collected it
		return nil
	} else if err != nil {
		return err
	}
	_, err = r.state.Put(ctx, r.to.StatePrefix()+strings.TrimPrefix(key, r.from.StatePrefix()), bucket.Content{Body: data}, bucket.Condition{})
	return err
}

// clearState ends a home's uploads, and deletes its state but for the names with some starts.
func (m *Mover) clearState(ctx context.Context, h *home.Home, kept ...string) error {
	// No upload is younger than this, so each counts as expired.
	const ahead = time.Hour
	if _, err := upload.New(h, m.openServed, -ahead, upload.NewShared()).Sweep(ctx); err != nil {
		return err
	}
	if _, err := h.Objects().Sweep(ctx, h.Now().Add(ahead)); err != nil {
		return err
	}
	var objects []bucket.Source
	for listed, err := range m.state.List(ctx, bucket.Query{Prefix: h.StatePrefix()}) {
		if err != nil {
			return err
		}
		if !slices.ContainsFunc(kept, func(start string) bool { return strings.HasPrefix(listed.Key, h.StatePrefix()+start) }) {
			objects = append(objects, bucket.Source{Key: listed.Key})
		}
	}
	return m.state.Delete(ctx, objects...)
}

// replaceHead leaves a home with a head that knows nothing.
func replaceHead(state *manifest.State, prefix keys.Home, closure manifest.Closure) {
	head := manifest.NewHead(string(prefix))
	head.Bucket, head.Commits, head.Closed = state.Bucket, state.Commits, closure
	state.Head = *head
	state.Touch()
}

// retire empties the old home's state, and returns the first keys that are left at its prefix.
func (r *run) retire(ctx context.Context) ([]string, error) {
	err := r.from.Journal().Commit(ctx, func(state *manifest.State) error {
		replaceHead(state, r.source(), manifest.Moved)
		return nil
	})
	if err == nil {
		err = r.clearState(ctx, r.from, keys.Head, links)
	}
	if err != nil {
		return nil, err
	}
	elsewhere := append([]string{r.plan.To, drive.StateFolder + "/"}, r.plan.Others...)
	return r.firstKeys(ctx, r.plan.From, func(key string) bool {
		return !strings.HasPrefix(r.plan.To, key) && !slices.ContainsFunc(elsewhere, func(prefix string) bool { return strings.HasPrefix(key, prefix) })
	})
}

// FreeHome implements drive.Mover.
func (m *Mover) FreeHome(ctx context.Context, prefix string) error {
	left := func(l *ledger.Ledger) (*ledger.Move, error) {
		last := l.Latest(keys.Home(prefix))
		switch {
		case last == nil || last.From != keys.Home(prefix):
			return nil, fmt.Errorf("%w: no home has left %q, so it is not closed", drive.ErrInvalid, "/"+prefix)
		case l.Unfinished() != nil:
			return nil, fmt.Errorf("%w: a move is unfinished; run `bucketdav user move` again first", drive.ErrBusy)
		}
		return last, nil
	}
	l, err := ledger.Read(ctx, m.state)
	if err != nil {
		return err
	}
	if last, err := left(l); err != nil || last.Freed {
		return err
	}
	h := home.New(m.config, prefix)
	state, err := h.Journal().Read(ctx)
	if err == nil && state.Closed == manifest.Moved { // or else an interrupted call has opened it, and it may be in use
		err = m.clearState(ctx, h, keys.Head)
	}
	if err == nil {
		err = h.Journal().Commit(ctx, func(state *manifest.State) error {
			if state.Closed == manifest.Moved {
				replaceHead(state, keys.Home(prefix), manifest.Open)
			}
			return nil
		})
	}
	if err != nil {
		return err
	}
	return ledger.Update(ctx, m.state, func(l *ledger.Ledger) error {
		last, err := left(l)
		if err == nil {
			last.Freed = true
		}
		return err
	})
}
