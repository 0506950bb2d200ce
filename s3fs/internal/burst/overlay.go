package burst

import (
	"slices"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// overlay adds the files that have landed under this instance's claims, and drops the claims that are finished.
func (b *Burst) overlay(state *manifest.State) error {
	owned, outdated := b.compare(state.Jobs)
	state.Own(owned...)
	for _, o := range outdated {
		if err := enterMissing(state, o.job.Path, o.created); err != nil {
			return err
		}
		if o.job.Entered += len(o.created); o.finished {
			state.Drop(o.job.ID)
		} else {
			state.Record(o.job)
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

// compare returns, as of one moment, the claims among some jobs whose every file this instance knows, and those that are outdated.
func (b *Burst) compare(jobs []manifest.Job) (owned []manifest.Token, outdated []outdatedClaim) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, job := range jobs {
		c := b.claims[job.ID]
		if c == nil {
			continue
		}
		if c.recorded = true; !c.abandoned {
			owned = append(owned, job.ID)
		}
		if len(c.created) > job.Entered || c.finished() {
			outdated = append(outdated, outdatedClaim{job: job, created: c.created[job.Entered:], finished: c.finished()})
		}
	}
	return owned, outdated
}

// enterMissing adds some files to a folder in one change.
func enterMissing(state *manifest.State, folder drive.Path, files []*manifest.Entry) error {
	var missing []*manifest.Entry
	for _, file := range files {
		at, nearest, err := state.Nearest(folder.Join(string(file.Name)))
		if err != nil {
			return err
		}
		// Another instance may have entered the file already, or what has replaced it.
		if at == folder && nearest.IsFolder() && !slices.ContainsFunc(missing, func(e *manifest.Entry) bool { return e.Name == file.Name }) {
			missing = append(missing, file)
		}
	}
	if len(missing) == 0 {
		return nil
	}
	return state.CreateAll(folder, missing)
}
