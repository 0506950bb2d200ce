package upload

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/home"
	"github.com/bucketdav/bucketdav/s3fs/internal/lease"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
	"github.com/bucketdav/bucketdav/s3fs/internal/object"
)

const (
	// maxRaces bounds how often the last step starts over because another request has moved the session on.
	maxRaces = 30
	// remindAfter is when a repeated last step asks for maintenance again.
	remindAfter = 30 * time.Second
)

// lastStep is a request to finish, as maintenance needs it.
type lastStep struct {
	Target drive.Path  `json:"target"`
	Write  drive.Write `json:"write"`
	Quota  int64       `json:"quota,omitempty"`
	// Pin is that of the object which a deferred step is to replace.
	home.Pin

	// run names a run of maintenance, and is zero in a client's own request.
	run manifest.Token
}

var (
	errMayHaveLanded = fmt.Errorf("%w: the upload may have been stored before, and changed or deleted since; ask again to store it", drive.ErrBusy)
	errOutOfTime     = errors.New("there is no time left to assemble the upload")
)

// FinishUpload implements drive.Uploader.
func (e *Engine) FinishUpload(ctx context.Context, id string, target drive.Path, write drive.Write) (drive.Result, error) {
	ctx, cancel := lease.Detach(ctx) // a client that tires of waiting will ask again
	defer cancel()
	name := nameOf(id)
	s, waiting, err := e.open(ctx, name)
	if errors.Is(err, errUnknown) {
		return e.repeat(ctx, name, target, write)
	}
	if err != nil {
		return drive.Result{}, err
	}
	if s.Deferred != nil {
		if e.home.Now().Sub(s.Touched) > remindAfter {
			e.home.Postpone(ctx)
		}
		return drive.Result{}, drive.ErrDeferred
	}
	step := lastStep{Target: cmp.Or(target, s.Plan.Target), Write: write, Quota: e.home.Quota()}
	if err := step.fillFrom(s.Plan); err != nil {
		return drive.Result{}, err
	}
	if step.Quota > 0 { // it must not count as idle, and give way, while it is being finished
		touch := func(ctx context.Context) { _, _ = e.touch(ctx, s) }
		if e.sinceLastChunk(s, waiting) > touchEvery {
			touch(ctx)
		}
		defer every(ctx, touchEvery, touch)()
	}
	return e.aimed(write).finishInTime(ctx, s, step)
}

func (e *Engine) repeat(ctx context.Context, name string, target drive.Path, write drive.Write) (drive.Result, error) {
	r, err := e.loadReceipt(ctx, name)
	if err != nil {
		return drive.Result{}, err
	}
	if target != drive.Root && target != r.Path || otherHome(write) != r.Into || write.Size != drive.Unknown && write.Size != r.File.Size {
		return drive.Result{}, errUnknown
	}
	return r.result(), r.File.Sums.Verify(write.Sums)
}

// anchored returns the context for the home in which the file is made. The caller could name no anchor in another than its own.
func (step *lastStep) anchored(ctx context.Context) context.Context {
	if step.Write.Into == nil {
		return ctx
	}
	return drive.WithAnchor(ctx, step.Write.Conditions.Found)
}

func otherHome(write drive.Write) string {
	if write.Into == nil {
		return ""
	}
	return write.Into.Prefix
}

// namesVersion reports whether a list of ETags says more than whether there is a file.
func namesVersion(etags []string) bool {
	return slices.ContainsFunc(etags, func(etag string) bool { return etag != drive.AnyETag })
}

func (step *lastStep) fillFrom(plan drive.Plan) error {
	write, planned := &step.Write, plan.Write
	if write.Size == drive.Unknown {
		write.Size = planned.Size
	}
	write.ModTime, write.Sums = cmp.Or(write.ModTime, planned.ModTime), write.Sums.Or(planned.Sums)
	// A "*" replaces no condition of the plan's: it may only be what keeps a guest within their rights.
	c, sameTarget := write.Conditions, step.Target == plan.Target && write.Into == nil
	if sameTarget && !namesVersion(c.IfMatch) && !namesVersion(c.IfNoneMatch) && len(c.If) == 0 && c.UnmodifiedSince.IsZero() {
		write.Conditions = planned.Conditions
		write.Conditions.Principal, write.Conditions.Found = c.Principal, c.Found
		if len(c.IfNoneMatch) > 0 {
			write.Conditions.IfNoneMatch = c.IfNoneMatch
		}
		if len(write.Conditions.IfMatch) == 0 {
			write.Conditions.IfMatch = c.IfMatch
		}
	}
	if step.Target == drive.Root {
		return fmt.Errorf("%w: the upload has no destination", drive.ErrInvalid)
	}
	return nil
}

// finishInTime leaves to maintenance what cannot be assembled before the context's deadline.
func (e *Engine) finishInTime(ctx context.Context, s *session, step lastStep) (drive.Result, error) {
	r, chunks, err := e.finish(ctx, s, step)
	if err == nil {
		e.conclude(ctx, s, r, chunks)
		return r.result(), nil
	}
	if errors.Is(err, errOutOfTime) {
		err = e.pin(ctx, s, &step)
	}
	// A repeat of this step may have got there first, and removed the chunks.
	if r, receiptErr := e.loadReceipt(ctx, s.name); receiptErr == nil && r.Generation == s.Generation {
		return r.result(), nil
	}
	if err != nil {
		return drive.Result{}, object.Explain(step.Target, err)
	}
	deferring, doubt := bucket.WithDoubt(ctx)
	if err := e.update(deferring, s, func(s *session) { s.Deferred, s.Failure = &step, "" }); err != nil {
		if doubt.Load() { // maintenance may yet finish it
			err = fmt.Errorf("the store left the upload's last step in doubt: %v", err) //nolint:errorlint // its kind would claim that nothing will change
		}
		return drive.Result{}, err
	}
	e.home.Postpone(ctx)
	return drive.Result{}, drive.ErrDeferred
}

// pin makes a step that will run later fail if its target is written first. It fails if that has happened since the last pin.
func (e *Engine) pin(ctx context.Context, s *session, step *lastStep) error {
	file, pin, err := e.into.Pin(step.anchored(ctx), step.Target)
	if err != nil {
		return err
	}
	if step.run != 0 && pin.After(step.Pin) && file.ETag != s.Generation.String() {
		return fmt.Errorf("%w: %q has been written since the upload ended", drive.ErrPrecondition, "/"+step.Target)
	}
	step.Write.Conditions, step.Pin = onlyOver(file, step.Write.Conditions), pin
	return nil
}

// occupant returns what is at a path. It has no ETag if nothing is.
func (e *Engine) occupant(ctx context.Context, path drive.Path) (drive.Info, error) {
	file, err := e.into.Stat(ctx, path)
	if errors.Is(err, drive.ErrNotFound) {
		return drive.Info{}, nil
	}
	return file, err
}

// onlyOver narrows a write's conditions so that it can replace nothing but an occupant.
func onlyOver(occupant drive.Info, c drive.Conditions) drive.Conditions {
	switch {
	case occupant.ETag == "":
		c.IfNoneMatch = []string{drive.AnyETag}
	case len(c.IfMatch) == 0 || slices.Contains(c.IfMatch, drive.AnyETag) || slices.Contains(c.IfMatch, occupant.ETag):
		c.IfMatch = []string{occupant.ETag}
	}
	return c
}

var errChanging = fmt.Errorf("%w: the upload or its destination keeps changing while it is being finished", drive.ErrBusy)

// update changes the stored session, whatever else has changed in it.
func (e *Engine) update(ctx context.Context, s *session, change func(*session)) error {
	for range maxRaces {
		current, err := e.reload(ctx, s)
		if err != nil {
			return err
		}
		change(current)
		if err := e.save(ctx, current); !errors.Is(err, bucket.ErrPrecondition) {
			return err
		}
	}
	return errChanging
}

func (e *Engine) reload(ctx context.Context, s *session) (*session, error) {
	current, err := e.load(ctx, s.name)
	if err == nil && (current.Closed || current.Generation != s.Generation) {
		err = errUnknown
	}
	return current, err
}

func (e *Engine) finish(ctx context.Context, s *session, step lastStep) (*receipt, []chunk, error) {
	ctx = step.anchored(ctx)
	assembling := ctx
	if deadline, ok := ctx.Deadline(); ok {
		var cancel context.CancelFunc
		assembling, cancel = context.WithDeadline(ctx, deadline.Add(-min(time.Until(deadline)/4, 10*time.Second)))
		defer cancel()
	}
	for races, broken := 0, false; races <= maxRaces; races++ {
		if races > 0 {
			current, err := e.reload(ctx, s)
			if err != nil {
				return nil, nil, err
			}
			broken, s = broken && current.etag == s.etag, current
		}
		var result drive.Result
		file, err := e.prepare(assembling, s, step, broken)
		if err == nil {
			// This is never deferred: if it runs out of time, the file may have been made.
			result, err = e.publish(ctx, s, step, file)
		} else if assembling.Err() != nil {
			return nil, nil, errOutOfTime
		}
		if err == nil {
			r, err := e.receiptFor(s, step, result)
			return r, file.chunks, err
		}
		broken = errors.Is(err, bucket.ErrNoUpload)
		if !broken && !errors.Is(err, bucket.ErrPrecondition) && !errors.Is(err, errChunkChanged) && !errors.Is(err, errChanging) {
			return nil, nil, err
		}
	}
	return nil, nil, errChanging
}

func (e *Engine) receiptFor(s *session, step lastStep, result drive.Result) (*receipt, error) {
	r := &receipt{Generation: s.Generation, Plan: s.Plan, Path: step.Target, Into: otherHome(step.Write), Created: result.Created, LastChunks: s.LastChunks, At: e.home.Now()}
	r.File = object.Label{ETag: s.Generation, ModTime: result.ModTime, Size: result.Size, Sums: result.Sums}
	return r, r.File.ID.UnmarshalText([]byte(result.ID))
}
