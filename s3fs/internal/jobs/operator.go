package jobs

import (
	"context"
	"fmt"
	"slices"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// maxWaits is how many turns or leases of other instances an operator waits for.
const maxWaits = 3

// Jobs implements drive.Jobs.
func (r *Runner) Jobs(ctx context.Context) ([]drive.Job, error) {
	state, err := r.config.Journal.Read(ctx)
	if err != nil {
		return nil, err
	}
	var unfinished []drive.Job
	for _, job := range state.Jobs {
		if !job.Kind.FollowsTree() {
			continue
		}
		described := drive.Job{
			ID: job.ID.String(), Kind: string(job.Kind), Path: job.Path, Since: job.Since,
			Running: job.Holder != 0 && !job.Expired(state.Now), Undoing: job.Undoing, Failures: job.Turns, Cause: job.Cause,
		}
		if job.From != job.Path {
			described.From = job.From
		}
		if !described.Running && (job.Cause != "" || job.Holder != 0) { // the last turn has failed too
			described.Failures++
		}
		unfinished = append(unfinished, described)
	}
	slices.SortStableFunc(unfinished, func(a, b drive.Job) int { return a.Since.Compare(b.Since) })
	return unfinished, nil
}

// RetryJob implements drive.Jobs.
func (r *Runner) RetryJob(ctx context.Context, id string) error {
	return r.finishOne(ctx, id, func(job *manifest.Job) { job.Turns = 0 })
}

// AbandonJob implements drive.Jobs.
func (r *Runner) AbandonJob(ctx context.Context, id string) error {
	return r.finishOne(ctx, id, func(job *manifest.Job) { job.Undoing = true })
}

// finishOne stores its edit first, so that it holds whichever instance gets the next turn.
func (r *Runner) finishOne(ctx context.Context, id string, edit func(*manifest.Job)) error {
	wanted := func(job manifest.Job) bool { return job.ID.String() == id && job.Kind.FollowsTree() }
	err := r.config.Journal.Commit(ctx, func(state *manifest.State) error {
		i := slices.IndexFunc(state.Jobs, wanted)
		if i < 0 {
			return fmt.Errorf("the job %.40q: %w", id, drive.ErrNotFound)
		}
		job := state.Jobs[i]
		edit(&job)
		state.Record(job)
		return nil
	})
	if err != nil {
		return err
	}
	for range maxWaits {
		if err := r.finish(ctx, wanted); err != nil || !slices.ContainsFunc(r.config.Journal.Jobs(), wanted) {
			return err
		}
	}
	return fmt.Errorf("%w: another instance is working on the job, and will follow after its present batch; see `bucketdav jobs`", drive.ErrBusy)
}
