package manifest

import (
	"cmp"
	"slices"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// Tally is the part of a Claim.
type Tally struct {
	// Entered counts the holder's new entries that the tree has.
	Entered int `json:"entered,omitempty"`
	// Room is the most that all entries under the Claim may take. A Nested claim shares that of the one which RoomOf names.
	Room   Usage `json:"room,omitzero"`
	RoomOf Token `json:"roomOf,omitempty"`
	// Nests lets the holder make subfolders too, and files in those. So whoever enters a subfolder gives it a Nested claim.
	Nests bool `json:"nests,omitempty"`
}

// Nested returns the Claim on a subfolder that was made with an ETag. Every instance arrives at the same.
func (j Job) Nested(name drive.Path, madeAs Token) Job {
	j.Tally = Tally{Room: j.Room, RoomOf: j.roomID()}
	j.ID, j.Path = Derive("nested", j.ID.String(), string(name), madeAs.String()), j.Path.Join(string(name))
	return j
}

func (j Job) roomID() Token { return cmp.Or(j.RoomOf, j.ID) }

// MayCreate reports whether a Claim's holder may make an entry at path without a commit.
func (j Job) MayCreate(path drive.Path) bool {
	return path != drive.Root && (path.Parent() == j.Path || j.Nests && path.Parent().Parent() == j.Path)
}

// Nest records the claims that a subfolder inherits when a listing finds it, and reports whether there are any.
func (s *State) Nest(path drive.Path, madeAs Token) (claimed bool) {
	for _, job := range s.Jobs {
		if !job.Nests || job.Path != path.Parent() {
			continue
		}
		nested := job.Nested(drive.Path(path.Name()), madeAs)
		if _, recorded := s.Job(nested.ID); !recorded {
			s.Record(nested)
		}
		claimed = true
	}
	return claimed
}

// Claims returns those of all instances.
func (h *Head) Claims() []Job { return without(h.Jobs, func(j Job) bool { return j.Kind != Claim }) }

// Claimed reports whether any instance has a Claim on a folder.
func (h *Head) Claimed(folder drive.Path) bool {
	return slices.ContainsFunc(h.Jobs, func(j Job) bool { return j.Kind == Claim && j.Path == folder })
}

// Tallies reports whether a job is a Claim whose holder has written this head, and so has entered every file that it had acknowledged.
func (h *Head) Tallies(job Job) bool {
	return job.Kind == Claim && h.ReadLease != nil && h.ReadLease.Holder == job.Holder
}
