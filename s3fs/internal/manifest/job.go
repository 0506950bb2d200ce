package manifest

import (
	"fmt"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// Limits on the jobs in one head. A write beyond them waits.
const (
	MaxJobs       = 256
	MaxMovingJobs = 32
)

// JobKind says what a job does to the bucket.
type JobKind string

// The kinds of job. A Put comes before its change to the tree, and happens if and
// when its object lands. Move, Copy, Remove and Stamp come after theirs, and must be finished.
const (
	Put    JobKind = "put"
	Move   JobKind = "move"
	Copy   JobKind = "copy"
	Remove JobKind = "remove"
	Stamp  JobKind = "stamp" // rewrite one object's metadata
	Hold   JobKind = "hold"  // do nothing, but keep others out until it expires
)

// Moves reports whether the objects have yet to follow the tree.
func (k JobKind) Moves() bool { return k != Put && k != Hold }

// Job is the sole right to change the objects at and beneath its paths.
type Job struct {
	ID   Token      `json:"id"`
	Kind JobKind    `json:"kind"`
	Path drive.Path `json:"path"`
	From drive.Path `json:"from,omitempty"`
	// Entry is what a Put will make, or else the tree to copy, as it lay at From.
	Entry *Entry `json:"entry,omitempty"`
	// Old is the tree at Path to delete before any copying.
	Old *Entry `json:"old,omitempty"`
	// Done counts the finished entries of Old or, once that is nil, of Entry, in Walk's order.
	Done int `json:"done,omitempty"`
	// Replaces is the ETag of the object that a Put overwrites, and Growth what it adds to the home.
	Replaces string `json:"replaces,omitempty"`
	Growth   int64  `json:"growth,omitempty"`
	// Restamp turns a Put that has landed into a Stamp, because its metadata was written too early.
	Restamp bool `json:"restamp,omitempty"`
	// Holder may make calls for the job until shortly before Expires.
	Holder  Token     `json:"holder,omitempty"`
	Expires time.Time `json:"expires"`
}

// Expired reports whether anybody may take the job over.
func (j Job) Expired(now time.Time) bool { return !j.Expires.After(now) }

func (j Job) touches(path drive.Path) bool {
	return j.Path.Overlaps(path) || j.From != drive.Root && j.From.Overlaps(path)
}

// BusyError names the jobs that stand in a change's way.
type BusyError struct{ Jobs []Job }

func (e *BusyError) Error() string {
	return fmt.Sprintf("another change to %q is under way", "/"+e.Jobs[0].Path)
}

// Free returns a *BusyError if a job other than own touches one of the paths, or if there is no room for one more.
func (s *State) Free(own Token, paths ...drive.Path) error {
	var blocking, moving []Job
	for _, job := range s.Jobs {
		if job.ID != own && slices.ContainsFunc(paths, job.touches) {
			blocking = append(blocking, job)
		}
		if job.Kind.Moves() {
			moving = append(moving, job)
		}
	}
	switch {
	case len(blocking) > 0:
		return &BusyError{Jobs: blocking}
	case len(moving) >= MaxMovingJobs:
		return &BusyError{Jobs: moving}
	case len(s.Jobs) >= MaxJobs:
		return &BusyError{Jobs: s.Jobs}
	}
	return nil
}

// Job returns the job with an id.
func (s *State) Job(id Token) (Job, bool) {
	if i := slices.IndexFunc(s.Jobs, func(j Job) bool { return j.ID == id }); i >= 0 {
		return s.Jobs[i], true
	}
	return Job{}, false
}

// Record adds a job, or replaces the one with its id.
func (s *State) Record(job Job) {
	if known, _ := s.Job(job.ID); job.Kind.Moves() && known.Kind != job.Kind {
		s.Jobbed = s.Jobbed.With(Derive(string(job.Path)))
		if job.Kind == Move {
			s.Jobbed = s.Jobbed.With(Derive(string(job.From)))
		}
	}
	s.Drop(job.ID)
	s.Jobs, s.changed = append(slices.Clip(s.Jobs), job), true
}

// Drop removes a job, if it is there.
func (s *State) Drop(id Token) {
	before := len(s.Jobs)
	s.Jobs = without(s.Jobs, func(j Job) bool { return j.ID == id })
	s.changed = s.changed || len(s.Jobs) < before
}

// Outcome is how a Put ended.
type Outcome struct {
	// Unchanged means that nothing landed. Otherwise Entry is what is at the key: nil for nothing.
	Unchanged bool
	Entry     *Entry
	// HoldUntil, if set, keeps others out for as long as an earlier try may land.
	HoldUntil time.Time
}

// Settle applies the outcome of a Put to the tree. Every instance that settles
// the same outcome gets the same ETags.
func (s *State) Settle(job Job, outcome Outcome) error {
	if !outcome.Unchanged {
		old, err := s.Known(job.Path)
		if err != nil {
			return err
		}
		entry, change := outcome.Entry, job.ID
		if entry != nil {
			change += entry.ETag
			if old != nil {
				entry = entry.Edit()
				entry.Props = old.Props
			}
		}
		if err := s.Set(job.Path, entry, change); err != nil {
			return err
		}
		if job.Restamp && entry != nil && entry.ETag == job.Entry.ETag {
			s.Record(Job{ID: job.ID, Kind: Stamp, Path: job.Path, From: job.Path, Entry: entry, Holder: job.Holder, Expires: job.Expires})
			return nil
		}
	}
	s.End(job, outcome.HoldUntil)
	return nil
}

// End removes a job, and leaves a Hold in its place if holdUntil is still to come.
func (s *State) End(job Job, holdUntil time.Time) {
	s.Drop(job.ID)
	if holdUntil.After(s.Now) {
		s.Record(Job{ID: job.ID, Kind: Hold, Path: job.Path, From: job.From, Expires: holdUntil})
	}
}

// Used is the home's size with all that is about to land.
func (s *State) Used() int64 {
	used := s.Root.Size
	for _, job := range s.Jobs {
		used += max(job.Growth, 0)
	}
	return used
}

// Source returns where the object of the file at path may still lie, if a job has yet to bring it.
func (s *State) Source(path drive.Path) (drive.Path, bool) {
	for _, job := range s.Jobs {
		if (job.Kind == Move || job.Kind == Copy) && job.Path.Contains(path) {
			return path.Rebase(job.Path, job.From), true
		}
	}
	return path, false
}

// Working reports whether a job may be changing the objects at or beneath path.
func (h *Head) Working(path drive.Path) bool {
	return slices.ContainsFunc(h.Jobs, func(j Job) bool { return j.Kind != Hold && j.touches(path) })
}

// Quiet reports that no job can have moved or removed the object at path since
// an earlier head, so that what the bucket said of it in between still stands.
func (s *State) Quiet(earlier *Head, path drive.Path) bool {
	jobbed, known := s.Jobbed.Since(earlier.Jobbed.Count)
	if !known || s.Life != earlier.Life || s.Working(path) || earlier.Working(path) {
		return false
	}
	for ; len(jobbed) > 0 && path != drive.Root; path = path.Parent() {
		if slices.Contains(jobbed, Derive(string(path))) {
			return false
		}
	}
	return true
}
