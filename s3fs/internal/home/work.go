package home

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/sleep"
	"github.com/bucketdav/bucketdav/s3fs/internal/journal"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// effort bounds one turn at a job.
type effort struct {
	until   time.Time // no object is started after this
	largest int64     // nor one of more bytes than this
}

// inline is the effort worth making while a client waits. The tree is right without it.
func inline(ctx context.Context) effort {
	return effort{until: SoftDeadline(ctx, 20*time.Second), largest: 256 << 20}
}

// SoftDeadline returns when to stop starting work, so as to record it and answer before the context's deadline.
func SoftDeadline(ctx context.Context, most time.Duration) time.Time {
	if deadline, ok := ctx.Deadline(); ok {
		most = min(most, time.Until(deadline)/2)
	}
	return time.Now().Add(most)
}

var errUnfinished = errors.New("the job has work left")

// finish does the object work of a job that this instance has just recorded. The change
// is committed, so a passing fault only postpones it. It fails if the store refuses for good.
func (h *Home) finish(ctx context.Context, job manifest.Job) error {
	return h.workOrPostpone(ctx, job, inline(ctx), false)
}

func (h *Home) workOrPostpone(ctx context.Context, job manifest.Job, effort effort, resumed bool) error {
	ctx, cancel := journal.Detach(ctx)
	defer cancel()
	refusal, err := h.work(ctx, job, effort, resumed)
	if err != nil {
		if !errors.Is(err, errUnfinished) {
			h.logFailure(ctx, "finish a "+string(job.Kind), err)
		}
		h.Postpone(ctx)
	}
	if refusal != nil {
		return fmt.Errorf("the store refused part of a %s, and those files stay as they were: %w", job.Kind, refusal)
	}
	return nil
}

// takeOver works on a job whose lease has run out, unless another instance is quicker.
func (h *Home) takeOver(ctx context.Context, id manifest.Token, effort effort) error {
	job, err := h.seize(ctx, id)
	if err == nil && job.ID != 0 {
		h.logFailure(ctx, "finish another's work", h.workOrPostpone(ctx, job, effort, true))
	}
	return err
}

func (h *Home) seize(ctx context.Context, id manifest.Token) (manifest.Job, error) {
	var job manifest.Job
	err := h.journal.Commit(ctx, func(state *manifest.State) error {
		job = manifest.Job{}
		if found, _ := state.Job(id); found.ID != 0 && found.Kind.Moves() && found.Expired(state.Now) {
			job = h.record(state, found)
		}
		return nil
	})
	return job, err
}

// FinishJobs returns once all the jobs that were recorded before the call have ended,
// or are in the hands of a holder that renews them. Near the context's deadline it postpones the rest.
func (h *Home) FinishJobs(ctx context.Context) error {
	effort := effort{until: SoftDeadline(ctx, math.MaxInt64/2), largest: math.MaxInt64}
	var waiting map[manifest.Token]time.Time
	for {
		state, err := h.view(ctx, treeAt(drive.Root))
		if err != nil {
			return err
		}
		left := make(map[manifest.Token]time.Time)
		for _, job := range state.Jobs {
			expires, known := waiting[job.ID]
			if job.Kind == manifest.Hold || waiting != nil && (!known || !expires.IsZero() && job.Expires.After(expires)) {
				continue
			}
			left[job.ID] = job.Expires
			if job.Kind.Moves() && job.Expired(state.Now) && time.Now().Before(effort.until) {
				left[job.ID] = time.Time{}
				if err := h.resume(ctx, job.ID, effort); err != nil {
					return err
				}
			}
		}
		if waiting = left; len(left) == 0 {
			return nil
		}
		if time.Now().After(effort.until) {
			h.Postpone(ctx)
			return nil
		}
		if !sleep.For(ctx, min(h.Lease/20, time.Second)) {
			return context.Cause(ctx)
		}
	}
}

func (h *Home) resume(ctx context.Context, id manifest.Token, effort effort) error {
	job, err := h.seize(ctx, id)
	if err != nil || job.ID == 0 {
		return err
	}
	refusal, err := h.work(ctx, job, effort, true)
	if refusal != nil {
		h.log.ErrorContext(ctx, "the store refused part of a "+string(job.Kind), "path", job.Path, "cause", refusal)
	}
	if errors.Is(err, errUnfinished) {
		return nil
	}
	return err
}
