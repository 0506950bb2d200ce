package upload

import (
	"cmp"
	"context"
	"errors"
	"strings"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/record"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// cleanInline is the most chunks that a client waits to see deleted.
const cleanInline = 32

// conclude swaps a session for its receipt. The file is there, so a failure only leaves work for Sweep.
func (e *Engine) conclude(ctx context.Context, s *session, r *receipt, chunks []chunk) {
	_, err := bucket.Save(ctx, e.state, e.receiptKey(s.name), r, bucket.Condition{})
	if err == nil {
		err = e.end(ctx, s.name, s)
	} else {
		// The upload stays open, and a repeat must not take it for one that was never stored.
		err = errors.Join(err, e.update(ctx, s, func(s *session) { s.LandedBy = s.Generation }))
	}
	if err == nil && len(chunks) <= cleanInline {
		err = e.deleteUnder(ctx, e.generationPrefix(s))
	}
	if err != nil {
		e.staged.Log.WarnContext(ctx, "left a finished upload's chunks for later", "cause", err)
	}
	if err != nil || len(chunks) > cleanInline {
		e.home.Postpone(ctx)
	}
}

// end removes a session, which is nil if it cannot be read, and its multipart upload.
func (e *Engine) end(ctx context.Context, name string, s *session) error {
	if s != nil && !s.Closed {
		err := e.update(ctx, s, func(current *session) { current.Closed, s = true, current })
		if errors.Is(err, errUnknown) {
			return nil // another request is ending it
		}
		if err != nil {
			return err
		}
	}
	if s != nil {
		if err := e.abort(ctx, &s.Assembly); err != nil {
			return err
		}
		if e.home.Quota() > 0 {
			e.dropHold(ctx, s.Generation)
		}
	}
	return e.state.Delete(ctx, bucket.Source{Key: e.sessionKey(name)})
}

// discard is end for the chunks too. The receipt of an earlier upload of that name goes first, or it would answer this one's last step.
func (e *Engine) discard(ctx context.Context, name string, s *session) error {
	r, err := e.loadReceipt(ctx, name)
	if err == nil && (s == nil || r.Generation != s.Generation) {
		err = e.state.Delete(ctx, bucket.Source{Key: e.receiptKey(name)})
	}
	if err != nil && !errors.Is(err, errUnknown) {
		return err
	}
	if err := e.end(ctx, name, s); err != nil || s == nil {
		return err
	}
	return e.deleteUnder(ctx, e.generationPrefix(s))
}

func (e *Engine) deleteUnder(ctx context.Context, prefix string) error {
	listing, err := e.state.ListAll(ctx, bucket.Query{Prefix: prefix})
	if err != nil {
		return err
	}
	objects := make([]bucket.Source, len(listing))
	for i, listed := range listing {
		objects[i].Key = listed.Key
	}
	return e.state.Delete(ctx, objects...)
}

// Sweep finishes the uploads whose last step was deferred, and removes those that have
// expired, chunks that belong to none, and old receipts. It returns how many expired.
func (e *Engine) Sweep(ctx context.Context) (expired int, err error) {
	// Chunks first: a session is stored before its chunks, so any of these without one is dead.
	generations, err := e.state.ListAll(ctx, bucket.Query{Prefix: e.generations(), Shallow: true})
	if err != nil {
		return 0, err
	}
	live := make(map[string]bool)
	for listed, err := range e.state.List(ctx, bucket.Query{Prefix: e.sessionKey("")}) {
		if err != nil {
			return expired, err
		}
		s, err := e.sweepSession(ctx, strings.TrimPrefix(listed.Key, e.sessionKey("")))
		if err != nil {
			return expired, err
		}
		if s == nil {
			expired++
		} else {
			live[e.generationPrefix(s)] = true
		}
	}
	for _, generation := range generations {
		if !live[generation.Key] {
			if err := e.deleteUnder(ctx, generation.Key); err != nil {
				return expired, err
			}
		}
	}
	if expired > 0 {
		gone := func(h hold) bool {
			return !live[e.generationPrefix(h.session())] && e.idleFor(h) > pausedAfter
		}
		if err := e.dropHolds(ctx, gone); err != nil && !errors.Is(err, drive.ErrFull) { // a scan goes on, since it makes room
			return expired, err
		}
	}
	return expired, e.sweepReceipts(ctx)
}

// sweepSession returns the session unless it has removed it.
func (e *Engine) sweepSession(ctx context.Context, name string) (*session, error) {
	s, _, err := e.open(ctx, name)
	switch {
	case errors.Is(err, errUnknown) && s != nil:
		return nil, e.discard(ctx, name, s)
	case errors.Is(err, errUnknown):
		if _, _, err := bucket.Load[session](ctx, e.state, e.sessionKey(name)); !errors.Is(err, record.ErrDamaged) {
			return new(session), nil // finished meanwhile
		}
		return nil, e.discard(ctx, name, nil)
	case err != nil || s.Deferred == nil:
		return s, err
	}
	step := *s.Deferred
	limited := New(e.home.WithQuota(step.Quota), e.openHome, e.expiry, e.shared).aimed(step.Write)
	step.run, step.Stored = manifest.NewToken(), cmp.Or(step.Stored, s.Touched) // formats 1 and 2 did not note it
	_, err = limited.finishInTime(limited.actingFor(ctx, s), s, step)
	if err == nil || errors.Is(err, drive.ErrDeferred) {
		return s, nil
	}
	if errors.Is(err, drive.ErrEnded) {
		return nil, limited.discard(ctx, name, s)
	}
	// The client's next try runs the step itself, and so meets the refusal with its proper kind.
	cause := err.Error()
	if step.Write.Into != nil { // the words may have that home's paths
		cause = "the upload was refused"
	}
	if err = e.update(ctx, s, func(s *session) { s.Deferred, s.Failure = nil, cause }); errors.Is(err, errUnknown) {
		err = nil
	}
	return s, err
}

func (e *Engine) sweepReceipts(ctx context.Context) error {
	var old []bucket.Source
	for listed, err := range e.state.List(ctx, bucket.Query{Prefix: e.receiptKey("")}) {
		if err != nil {
			return err
		}
		if e.home.Now().Sub(listed.Modified) > e.expiry {
			old = append(old, bucket.Source{Key: listed.Key})
		}
	}
	return e.state.Delete(ctx, old...)
}
