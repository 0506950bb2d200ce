package manifest

import (
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// JobKind says what a job does to the bucket.
type JobKind string

// These jobs come before their change to the tree. The change happens if and when an object lands.
const (
	Put   JobKind = "put"   // write the object at Path
	Claim JobKind = "claim" // create new entries in the folder at Path; see Tally
)

// These jobs come after their change to the tree, and make the objects follow it.
const (
	Move   JobKind = "move"
	Copy   JobKind = "copy"
	Remove JobKind = "remove"
	Stamp  JobKind = "stamp" // rewrite one object's metadata
)

// These jobs do nothing but keep other writers out until they expire.
const (
	Fence       JobKind = "hold"    // a request that got no answer may still arrive
	Reservation JobKind = "reserve" // an operation is waiting for the writes under way, and new ones would overtake it
)

// FollowsTree reports whether the job has object work to do for a change that is committed.
func (k JobKind) FollowsTree() bool { return k == Move || k == Copy || k == Remove || k == Stamp }

// Idle reports whether the job makes no requests, and ends by expiring.
func (k JobKind) Idle() bool { return k == Fence || k == Reservation }

// Job is the right to change the objects at and beneath its paths. It keeps its kind for life, and has only the part for that kind.
type Job struct {
	ID   Token      `json:"id"`
	Kind JobKind    `json:"kind"`
	Path drive.Path `json:"path"`
	From drive.Path `json:"from,omitempty"`
	// Holder may make requests for the job until shortly before Expires, in the store's time.
	Holder  Token     `json:"holder,omitempty"`
	Expires time.Time `json:"expires"`
	// Since is when the job was recorded.
	Since time.Time `json:"since,omitzero"`
	// ByLink is set if a link's visitor has asked for it.
	ByLink bool `json:"byLink,omitempty"`

	Write
	Tally
	Work
}

// Write is the part of a Put.
type Write struct {
	// File is the entry that it will make.
	File *Entry `json:"file,omitempty"`
	// Replaces is the ETag of the object that it overwrites, and Growth what it adds to the home.
	Replaces string `json:"replaces,omitempty"`
	Growth   int64  `json:"growth,omitempty"`
	// Restamp has a Stamp follow it once it has landed, because its metadata was written too early.
	Restamp bool `json:"restamp,omitempty"`
	// Repeated is set before a second try is sent. One of the two may then arrive after the other has landed.
	Repeated bool `json:"repeated,omitempty"`
}

// Work is the part of a job that follows the tree.
type Work struct {
	// Old is the tree at Path to delete before any copying.
	Old *Entry `json:"old,omitempty"`
	// Entry is the tree to copy, as it lay at From. Both are cleared if a move or a copy is given up while it deletes Old.
	Entry *Entry `json:"entry,omitempty"`
	// Overwrites is the file at Path that the copy of one file replaces in a single step.
	// Format 1 did not record it, so there OverwritesAny stands for any object that is older than the job or is bucketdav's own.
	Overwrites    *Entry `json:"overwrites,omitempty"`
	OverwritesAny bool   `json:"overwritesAny,omitempty"`
	// Done counts the finished entries of Old or, once that is nil, of Entry, in Walk's order.
	Done int `json:"done,omitempty"`

	// Turns counts the holders in a row that have made no progress, and Cause says why the last one failed.
	Turns int    `json:"turns,omitempty"`
	Cause string `json:"cause,omitempty"`
	// Undoing jobs start no more objects, and list the rest of their files where those still are.
	Undoing bool `json:"undoing,omitempty"`
}

// NewStamp returns a job that rewrites the metadata of an entry's object.
func NewStamp(path drive.Path, entry *Entry) Job {
	return Job{Kind: Stamp, Path: path, From: path, Work: Work{Entry: entry}}
}

// Sequel returns the id of the job that follows this one: its Fence, a Put's Stamp, or the same Put after an Interim outcome.
func (j Job) Sequel() Token { return Derive("sequel", j.ID.String()) }

// Brings reports whether the job has objects to bring from another path.
func (j Job) Brings() bool { return (j.Kind == Move || j.Kind == Copy) && j.Entry != nil }

// Expired reports whether anybody may take the job over.
func (j Job) Expired(now time.Time) bool { return !j.Expires.After(now) }

// Paths returns the one or two paths that the job works on.
func (j Job) Paths() []drive.Path {
	if j.From == drive.Root {
		return []drive.Path{j.Path}
	}
	return []drive.Path{j.Path, j.From}
}

// Touches reports whether the job may change something at or beneath path, or on the way there.
func (j Job) Touches(path drive.Path) bool {
	switch j.Kind {
	case Claim:
		return path.Contains(j.Path) || j.MayCreate(path)
	case Stamp:
		return path.Contains(j.Path)
	}
	return j.Path.Overlaps(path) || j.From != drive.Root && j.From.Overlaps(path)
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
	if _, known := s.Job(job.ID); job.Kind.FollowsTree() && !known {
		for _, path := range slices.Compact(job.Paths()) {
			s.JobPaths = s.JobPaths.With(Derive(string(path)))
		}
	}
	s.Jobs = slices.DeleteFunc(append(make([]Job, 0, len(s.Jobs)+1), s.Jobs...), func(j Job) bool { return j.ID == job.ID })
	s.Jobs, s.changed = append(s.Jobs, job), true
}

// Drop removes a job, if it is there.
func (s *State) Drop(id Token) {
	before := len(s.Jobs)
	s.Jobs = without(s.Jobs, func(j Job) bool { return j.ID == id })
	s.changed = s.changed || len(s.Jobs) < before
}

// End removes a job, and leaves a Fence on its paths if fenceUntil is still to come.
func (s *State) End(job Job, fenceUntil time.Time) {
	s.Drop(job.ID)
	if fenceUntil.After(s.Now) {
		s.Record(Job{ID: job.Sequel(), Kind: Fence, Path: job.Path, From: job.From, Expires: fenceUntil})
	}
}

// Source returns where the object of the file at path may still lie, if a job has yet to bring it.
func (s *State) Source(path drive.Path) (drive.Path, bool) {
	for _, job := range s.Jobs {
		if job.Brings() && job.Path.Contains(path) {
			return path.Rebase(job.Path, job.From), true
		}
	}
	return path, false
}

// Working reports whether a job may be changing the objects at or beneath path.
// A Claim does not count: it only adds objects, which anybody may enter in the tree.
func (h *Head) Working(path drive.Path) bool {
	return slices.ContainsFunc(h.Jobs, func(j Job) bool { return (j.Kind == Put || j.Kind.FollowsTree()) && j.Touches(path) })
}

// Moving reports whether the objects at path have yet to follow the tree.
func (h *Head) Moving(path drive.Path) bool {
	return slices.ContainsFunc(h.Jobs, func(j Job) bool { return j.Kind.FollowsTree() && j.Touches(path) })
}

// Undisturbed reports that no job can have written, moved or removed the object at path since
// an earlier head, so that what the bucket said of it in between still stands.
func (s *State) Undisturbed(earlier *Head, path drive.Path) bool {
	return !s.Working(path) && !earlier.Working(path) && s.Unmoved(earlier, path)
}

// Unmoved reports that no job which moves or removes the object at path has begun since an earlier head.
func (s *State) Unmoved(earlier *Head, path drive.Path) bool {
	recent, known := s.JobPaths.Since(earlier.JobPaths.Count)
	if !known || s.Life != earlier.Life {
		return false
	}
	for ; len(recent) > 0 && path != drive.Root; path = path.Parent() {
		if slices.Contains(recent, Derive(string(path))) {
			return false
		}
	}
	return true
}
