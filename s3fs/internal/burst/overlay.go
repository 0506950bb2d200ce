package burst

import (
	"slices"

	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// overlay adds the entries that have landed under this instance's claims, and drops the claims that are finished.
func (b *Burst) overlay(state *manifest.State) error {
	for range 2 { // the second time for the claims that the first has nested
		owned, outdated := b.compare(state.Jobs)
		if state.Own(owned...); len(outdated) == 0 {
			break
		}
		for _, o := range outdated {
			if err := o.update(state); err != nil {
				return err
			}
		}
	}
	return nil
}

// outdatedClaim is a Claim of which this instance knows more than a state does.
type outdatedClaim struct {
	job      manifest.Job
	created  []*manifest.Entry // since the job's Entered
	finished bool
}

func (o outdatedClaim) update(state *manifest.State) error {
	if err := enterMissing(state, o.job, o.created); err != nil {
		return err
	}
	if o.job.Entered += len(o.created); o.finished {
		state.Drop(o.job.ID)
	} else {
		state.Record(o.job)
	}
	return nil
}

// compare returns, as of one moment, the claims among some jobs whose every file this instance knows, and those that are outdated.
func (b *Burst) compare(jobs []manifest.Job) (owned []manifest.Token, outdated []outdatedClaim) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, job := range jobs {
		c := b.claims[job.ID]
		if c == nil {
			continue
		}
		if !c.abandoned {
			owned = append(owned, job.ID)
		}
		if len(c.created) > job.Entered || c.finished() {
			outdated = append(outdated, outdatedClaim{job: job, created: c.created[job.Entered:], finished: c.finished()})
		}
	}
	return owned, outdated
}

// enterMissing adds some entries to a claimed folder in one change.
func enterMissing(state *manifest.State, claim manifest.Job, entries []*manifest.Entry) error {
	folder := claim.Path
	var missing []*manifest.Entry
	for _, entry := range entries {
		at, nearest, err := state.Nearest(folder.Join(string(entry.Name)))
		if err != nil {
			return err
		}
		// Another instance may have entered it already, or what has replaced it.
		if at != folder || !nearest.IsFolder() || slices.ContainsFunc(missing, func(e *manifest.Entry) bool { return e.Name == entry.Name }) {
			continue
		}
		if missing = append(missing, entry); entry.IsFolder() {
			state.Record(claim.Nested(entry.Name, entry.ETag))
		}
	}
	if len(missing) == 0 {
		return nil
	}
	return state.CreateAll(folder, missing)
}
