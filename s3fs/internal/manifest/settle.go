package manifest

import (
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// Outcome is how a Put ended.
type Outcome struct {
	// Unchanged means that nothing landed. Otherwise Entry is what is at the key: nil for nothing.
	Unchanged bool
	Entry     *Entry
	// Unseen qualifies Unchanged: the store will neither describe nor list the key, so the Put may have landed after all.
	Unseen bool
	// Interim means that the Put may still land, so readers must go on looking for it.
	Interim bool
	// FenceUntil, if set, keeps others out for as long as an earlier try may land.
	FenceUntil time.Time
}

// Wrote reports whether the object at the key is the job's own.
func (o Outcome) Wrote(job Job) bool { return o.Entry != nil && o.Entry.ETag == job.File.ETag }

// Settle applies the outcome of a Put to the tree, and ends the job.
func (s *State) Settle(job Job, outcome Outcome) (err error) {
	switch {
	case outcome.Wrote(job) && job.Replaces == "":
		err = s.Create(job.Path, outcome.Entry)
	case !outcome.Unchanged:
		err = s.replace(job.Path, outcome.Entry)
	}
	if err != nil {
		return err
	}
	if outcome.Interim { // under a new id, since what anybody has learnt of the job so far may be older than this
		s.Drop(job.ID)
		job.ID = job.Sequel()
		s.Record(job)
		return nil
	}
	if job.Repeated && outcome.FenceUntil.IsZero() { // another instance has found it landed
		outcome.FenceUntil = job.Expires
	}
	if !job.Restamp || !outcome.Wrote(job) {
		s.End(job, outcome.FenceUntil)
		return nil
	}
	entry, err := s.Known(job.Path)
	s.Drop(job.ID)
	stamp := NewStamp(job.Path, entry)
	stamp.ID, stamp.Holder, stamp.Expires, stamp.Since = job.Sequel(), job.Holder, job.Expires, job.Since
	s.Record(stamp)
	return err
}

// Create enters a new file or an empty folder that bucketdav has just written, under an id from NewID.
// Every instance that does so gets the same ETags.
func (s *State) Create(path drive.Path, entry *Entry) error {
	old, err := s.Known(path)
	if err != nil {
		return err
	}
	return s.enter(path, entry.Succeeding(old), Difference(path, old, entry), time.Unix(entry.Object.Stored, 0))
}

// CreateAll is Create for files from Named, whose names are free in the folder at path.
func (s *State) CreateAll(path drive.Path, files []*Entry) error {
	folder, err := s.folder(path)
	if err != nil {
		return err
	}
	var change Token
	var newest int64
	for _, file := range files {
		change, newest = change+Difference(path.Join(string(file.Name)), nil, file), max(newest, file.Object.Stored)
	}
	s.addRows(rowsOf(folder, files...))
	return s.write(path, files, change, time.Unix(newest, 0))
}

// replace is Create for whatever else a write has left at a path, which may be nothing.
func (s *State) replace(path drive.Path, entry *Entry) error {
	old, err := s.Known(path)
	if err != nil {
		return err
	}
	at := s.Now
	if entry != nil {
		entry, at = entry.Succeeding(old), time.Unix(entry.Object.Stored, 0)
	}
	return s.set(path, entry, Difference(path, old, entry), at, HolderKeeps)
}

// Difference is what every instance adds to the ancestors' ETags when one entry replaces another.
func Difference(path drive.Path, old, entry *Entry) Token {
	if old.version() == entry.version() {
		return 0
	}
	return Derive("change", string(path), old.version().String(), entry.version().String())
}
