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
	// FenceUntil, if set, keeps others out for as long as an earlier try may land.
	FenceUntil time.Time
}

// Wrote reports whether the object at the key is the job's own.
func (o Outcome) Wrote(job Job) bool { return o.Entry != nil && o.Entry.ETag == job.Entry.ETag }

// Settle applies the outcome of a Put to the tree, and ends the job.
func (s *State) Settle(job Job, outcome Outcome) error {
	if !outcome.Unchanged {
		if err := s.Land(job.Path, outcome.Entry); err != nil {
			return err
		}
	}
	if !job.Restamp || !outcome.Wrote(job) {
		s.End(job, outcome.FenceUntil)
		return nil
	}
	entry, err := s.Known(job.Path)
	s.Record(Job{ID: job.ID, Kind: Stamp, Path: job.Path, From: job.Path, Entry: entry, Holder: job.Holder, Expires: job.Expires, Since: job.Since})
	return err
}

// Land enters what a write has left at a path. Every instance that does so gets the same ETags.
func (s *State) Land(path drive.Path, entry *Entry) error {
	old, err := s.Known(path)
	if err != nil {
		return err
	}
	at := s.Now
	if entry != nil {
		entry, at = entry.Succeeding(old), time.Unix(entry.Object.Stored, 0)
	}
	return s.SetAll(path.Parent(), []*Entry{Named(drive.Path(path.Name()), entry)}, Difference(path, old, entry), at)
}

// Difference is what every instance adds to the ancestors' ETags when one entry replaces another.
func Difference(path drive.Path, old, entry *Entry) Token {
	if old.version() == entry.version() {
		return 0
	}
	return Derive("change", string(path), old.version().String(), entry.version().String())
}
