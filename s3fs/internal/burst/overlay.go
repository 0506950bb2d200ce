package burst

import (
	"slices"

	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// overlay adds the entries that have landed under this instance's claims, and drops the claims that are finished.
func (b *Burst) overlay(state *manifest.State) error {
	owned, outdated := b.compare(state)
	if len(outdated) == 0 { // as for most views, so spare them the searches below
		state.Own(owned...)
		return nil
	}
	for _, o := range outdated {
		job, open := state.Job(o.id)
		if !open { // a subfolder that was entered without its claim; see unindexUnclaimed
			continue
		}
		if err := enterMissing(state, job, o.created); err != nil {
			return err
		}
		job.Entered += len(o.created)
		state.Record(job)
	}
	// Only now, or a subfolder whose claim comes before its parent's would seem to have had none.
	for _, o := range outdated {
		if o.finished {
			state.Drop(o.id)
		}
	}
	state.Own(slices.DeleteFunc(owned, func(id manifest.Token) bool { _, open := state.Job(id); return !open })...)
	return nil
}

// outdatedClaim is a Claim of which this instance knows more than a state does.
type outdatedClaim struct {
	id       manifest.Token
	created  []*manifest.Entry // since the job's Entered
	finished bool
}

// compare returns, as of one moment, the claims whose every file this instance knows, and those
// that a state has outdated. It includes those of the subfolders to be entered, after their parents'.
func (b *Burst) compare(state *manifest.State) (owned []manifest.Token, outdated []outdatedClaim) {
	b.mu.Lock()
	defer b.mu.Unlock()
	jobs := slices.Clip(state.Jobs)
	owned = make([]manifest.Token, 0, len(b.claims))
	for i := 0; i < len(jobs); i++ {
		job, c := &jobs[i], b.claims[jobs[i].ID]
		if c == nil {
			continue
		}
		if !c.abandoned {
			owned = append(owned, job.ID)
		}
		created := c.created[job.Entered:]
		if len(created) > 0 || c.finished() {
			outdated = append(outdated, outdatedClaim{id: job.ID, created: created, finished: c.finished()})
		}
		for _, entry := range created {
			if !entry.IsFolder() {
				continue
			}
			nested := job.Nested(entry.Name, entry.ETag)
			if _, recorded := state.Job(nested.ID); !recorded {
				jobs = append(jobs, nested)
			}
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
			if err := unindexUnclaimed(state, claim, entry); err != nil {
				return err
			}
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

// unindexUnclaimed has a subfolder listed again if it was entered without its claim, as when another tool
// had removed its marker. The listing that entered it may have come before some of its files.
func unindexUnclaimed(state *manifest.State, parent manifest.Job, entry *manifest.Entry) error {
	if !entry.IsFolder() {
		return nil
	}
	nested := parent.Nested(entry.Name, entry.ETag)
	if _, claimed := state.Job(nested.ID); claimed {
		return nil
	}
	return state.Unindex(nested.Path, nested.ID)
}
