// Package upload is the engine behind every chunked upload protocol.
//
// Under a home's state prefix it keeps:
//
//	uploads/ID         an open upload's session, replaced only with If-Match
//	chunks/GEN/c/NAME  its chunks, until it has finished
//	chunks/GEN/whole   the assembled file, if its target was not known in time
//	receipts/ID        the result, so that the last step can be repeated
//	staged             with a quota, the bytes that each upload and each large body holds
//
// Whichever request completes a part's worth of contiguous chunks hashes it and
// adds it to a multipart upload. That is speculation: the last step checks it
// against the chunks as they are then, and starts again from them if it was wrong,
// or if the store does not copy the assembled file from the state bucket.
package upload

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/home"
	"github.com/bucketdav/bucketdav/s3fs/internal/lease"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
	"github.com/bucketdav/bucketdav/s3fs/internal/object"
)

// Limits on uploads.
const (
	// MaxOpen is for each account in a home, and again for its links together.
	MaxOpen = 500
	// MaxWaiting bounds an upload's chunks that are not assembled yet.
	MaxWaiting = 20_000
	MaxChunks  = 1_000_000
)

// Engine implements drive.Uploader for one home.
type Engine struct {
	home     *home.Home
	openHome func(prefix string, quota int64) *home.Home
	// into is where the file is made: home, or the other one that a write names.
	into   *home.Home
	state  *bucket.Bucket
	staged *object.Store // makes objects in the state bucket
	expiry time.Duration
	shared *Shared
}

// New returns an engine whose uploads expire after being idle for some time.
func New(h *home.Home, openHome func(prefix string, quota int64) *home.Home, expiry time.Duration, shared *Shared) *Engine {
	staged := *h.Objects()
	staged.Bucket = staged.Notes
	return &Engine{home: h, openHome: openHome, into: h, state: staged.Bucket, staged: &staged, expiry: expiry, shared: shared}
}

// aimed returns the engine for a last step.
func (e *Engine) aimed(write drive.Write) *Engine {
	aimed := *e
	if write.Into != nil {
		aimed.into = e.openHome(write.Into.Prefix, write.Into.Quota)
	}
	return &aimed
}

// session is the state object of an open upload.
type session struct {
	// Generation names the chunks, and is the ETag that the file will have.
	Generation manifest.Token `json:"generation"`
	Plan       drive.Plan     `json:"plan"`
	Holder     drive.Holder   `json:"holder,omitzero"`
	Touched    time.Time      `json:"touched"`
	Assembly   assembly       `json:"assembly,omitzero"`
	// LastChunks are the tags of the chunks whose requests found a counted upload complete.
	LastChunks []manifest.Token `json:"lastChunks,omitempty"`
	// Echo is the receipt of an upload just like this one, of which this may be only a repeated last step.
	Echo     *receipt  `json:"echo,omitempty"`
	Deferred *lastStep `json:"deferred,omitempty"`
	Failure  string    `json:"failure,omitempty"`
	// LandedBy is set while the file may have been made, and neither a receipt nor an error has told the client.
	// It names the run of maintenance, or is the Generation.
	LandedBy manifest.Token `json:"landedBy,omitempty"`
	// Closed comes before deletion, so that no request that is still running starts an assembly that nothing names.
	Closed bool `json:"closed,omitempty"`

	name, etag string
}

// receipt is the state object of a finished upload.
type receipt struct {
	Generation manifest.Token `json:"generation"`
	Plan       drive.Plan     `json:"plan"`
	Path       drive.Path     `json:"path"`
	// Into is the prefix of the home that has Path, if that is another.
	Into       string           `json:"into,omitempty"`
	File       object.Label     `json:"file"`
	Created    bool             `json:"created,omitempty"`
	LastChunks []manifest.Token `json:"lastChunks,omitempty"`
	At         time.Time        `json:"at"`
}

func (r *receipt) result() drive.Result {
	return drive.Result{Created: r.Created, Info: drive.Info{
		Path: r.Path, ID: r.File.ID.String(), ETag: r.File.ETag.String(), Size: r.File.Size, ModTime: r.File.ModTime, Sums: r.File.Sums,
	}}
}

func (e *Engine) finished(r *receipt) drive.Upload {
	result := r.result()
	if r.Into != "" { // whoever asks may not know that home's paths
		result.Path = drive.Root
	}
	return drive.Upload{Plan: r.Plan, Expires: r.At.Add(e.expiry), Received: result.Size, Complete: true, Result: &result}
}

// nameOf keeps a client's id out of keys.
func nameOf(id string) string {
	sum := sha256.Sum256([]byte(id))
	return hex.EncodeToString(sum[:16])
}

func (e *Engine) sessionKey(name string) string { return e.home.StatePrefix() + "uploads/" + name }
func (e *Engine) receiptKey(name string) string { return e.home.StatePrefix() + "receipts/" + name }
func (e *Engine) generations() string           { return e.home.StatePrefix() + "chunks/" }

func (e *Engine) generationPrefix(s *session) string {
	return e.generations() + s.Generation.String() + "/"
}

var errUnknown = fmt.Errorf("%w: there is no such upload; it may have expired", drive.ErrNotFound)

func (e *Engine) load(ctx context.Context, name string) (*session, error) {
	s, etag, err := bucket.Load[session](ctx, e.state, e.sessionKey(name))
	if bucket.Lost(err) {
		return nil, errUnknown
	}
	if err != nil {
		return nil, err
	}
	s.name, s.etag = name, etag
	return s, nil
}

// open returns a session that has not expired, with its chunks that are not assembled yet.
func (e *Engine) open(ctx context.Context, name string) (*session, []chunk, error) {
	s, err := e.load(ctx, name)
	if err != nil {
		return nil, nil, err
	}
	waiting, err := e.waiting(ctx, s)
	if err == nil && (s.Closed || !e.expires(s, waiting).After(e.home.Now())) {
		err = errUnknown
	}
	return s, waiting, err
}

func (e *Engine) expires(s *session, waiting []chunk) time.Time {
	touched := s.Touched
	for _, c := range waiting {
		if c.Modified.After(touched) {
			touched = c.Modified
		}
	}
	return touched.Add(e.expiry)
}

func (e *Engine) sinceLastChunk(s *session, waiting []chunk) time.Duration {
	return e.expiry - e.expires(s, waiting).Sub(e.home.Now())
}

// save fails with bucket.ErrPrecondition if another request has saved the session first.
func (e *Engine) save(ctx context.Context, s *session) error {
	s.Touched = e.home.Now()
	etag, err := bucket.Save(ctx, e.state, e.sessionKey(s.name), s, bucket.Replacing(s.etag))
	if err == nil {
		s.etag = etag
	}
	return err
}

func (e *Engine) loadReceipt(ctx context.Context, name string) (*receipt, error) {
	r, _, err := bucket.Load[receipt](ctx, e.state, e.receiptKey(name))
	if bucket.Lost(err) || err == nil && e.home.Now().Sub(r.At) > e.expiry {
		return nil, errUnknown
	}
	return r, err
}

func (e *Engine) describe(s *session, waiting []chunk) drive.Upload {
	reach := s.Assembly.Cursor.over(waiting, s.Plan)
	complete := reach.Offset == s.Plan.Write.Size
	if s.Plan.Count > 0 {
		complete = reach.Count >= s.Plan.Count
	}
	return drive.Upload{
		Plan: s.Plan, Expires: e.expires(s, waiting), Received: reach.Offset, Complete: complete,
		Deferred: s.Deferred != nil, Failure: s.Failure,
	}
}

// BeginUpload implements drive.Uploader.
func (e *Engine) BeginUpload(ctx context.Context, id string, plan drive.Plan) (drive.Upload, error) {
	s := &session{Generation: manifest.NewToken(), Plan: plan, Holder: drive.HolderOf(ctx), name: nameOf(id)}
	if err := cmp.Or(e.admit(ctx, s), drive.Authorize(ctx)); err != nil {
		return drive.Upload{}, err
	}
	err := e.save(ctx, s)
	if errors.Is(err, bucket.ErrPrecondition) {
		var other *session
		switch other, _, err = e.open(ctx, s.name); {
		case err == nil && other.Generation != s.Generation:
			err = fmt.Errorf("the upload %w", drive.ErrExists)
		case errors.Is(err, errUnknown): // expired or damaged, and not swept yet
			if err = e.discard(ctx, s.name, other); err == nil {
				err = e.save(ctx, s)
			}
			if errors.Is(err, bucket.ErrPrecondition) {
				err = fmt.Errorf("the upload %w", drive.ErrExists)
			}
		}
	}
	if err == nil && s.Holder.IsLink() { // uploads that begin together do not see each other beforehand
		if refusal := e.checkSlot(ctx, s); errors.Is(refusal, drive.ErrLimit) {
			ctx, cancel := lease.Detach(ctx)
			defer cancel()
			err = cmp.Or(e.discard(ctx, s.name, s), refusal)
		}
	}
	return e.describe(s, nil), err
}

func (e *Engine) admit(ctx context.Context, s *session) error {
	plan := s.Plan
	if plan.Count > MaxChunks {
		return fmt.Errorf("%w: an upload may have %d chunks", drive.ErrTooLarge, MaxChunks)
	}
	if err := object.CheckSize(ctx, plan.Write.Size); err != nil {
		return err
	}
	if err := e.withoutEnded(ctx, func() error { return e.checkSlot(ctx, s) }); err != nil {
		return err
	}
	if plan.Count > 0 {
		r, err := e.loadReceipt(ctx, s.name)
		if err != nil && !errors.Is(err, errUnknown) {
			return err
		}
		if err == nil && r.Plan.Write.Size == plan.Write.Size && r.Plan.Write.ModTime.Equal(plan.Write.ModTime) {
			s.Echo = r // its conditions no longer hold, because of that very write
			return nil
		}
	}
	return e.room(ctx, plan, plan.Write.Size)
}

// room refuses what Put would refuse, as far as the plan tells.
func (e *Engine) room(ctx context.Context, plan drive.Plan, size int64) error {
	if plan.Target != drive.Root {
		plan.Write.Size = size
		_, err := e.home.Admit(ctx, plan.Target, plan.Write)
		return err
	}
	if quota := e.home.Quota(); quota > 0 && (!plan.Spool || size > quota) { // a spool may be part of a file that replaces another
		return e.home.Room(ctx, size)
	}
	return nil
}

// Upload implements drive.Uploader.
func (e *Engine) Upload(ctx context.Context, id string) (drive.Upload, error) {
	s, waiting, err := e.open(ctx, nameOf(id))
	if errors.Is(err, errUnknown) {
		var r *receipt
		if r, err = e.loadReceipt(ctx, nameOf(id)); err == nil {
			return e.finished(r), nil
		}
	}
	if err != nil {
		return drive.Upload{}, err
	}
	return e.describe(s, waiting), nil
}

// AbortUpload implements drive.Uploader.
func (e *Engine) AbortUpload(ctx context.Context, id string) error {
	ctx, cancel := lease.Detach(ctx) // desktops do not wait for the answer
	defer cancel()
	name := nameOf(id)
	s, err := e.load(ctx, name)
	if err = cmp.Or(drive.Authorize(ctx), err); errors.Is(err, errUnknown) {
		_, err = e.loadReceipt(ctx, name)
	} else if err == nil {
		err = e.discard(ctx, name, s)
	}
	if err != nil {
		return err
	}
	return e.state.Delete(ctx, bucket.Source{Key: e.receiptKey(name)})
}
