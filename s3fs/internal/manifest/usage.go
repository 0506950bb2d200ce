package manifest

import (
	"slices"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// Usage is an amount of what a quota counts.
type Usage struct {
	Bytes   int64 `json:"bytes,omitempty"`
	Entries int64 `json:"entries,omitempty"`
}

// Plus returns the sum.
func (u Usage) Plus(other Usage) Usage {
	return Usage{u.Bytes + other.Bytes, u.Entries + other.Entries}
}

// Minus returns the difference.
func (u Usage) Minus(other Usage) Usage {
	return Usage{u.Bytes - other.Bytes, u.Entries - other.Entries}
}

// Part returns one of so many equal parts.
func (u Usage) Part(parts int64) Usage { return Usage{u.Bytes / parts, u.Entries / parts} }

// Within reports whether neither amount is past a limit's.
func (u Usage) Within(limit Usage) bool { return u.Bytes <= limit.Bytes && u.Entries <= limit.Entries }

// Usage is what the home holds, with the Puts that are about to land. It lacks the files that are yet to be entered under a Claim.
func (s *State) Usage() Usage {
	usage := Usage{Bytes: s.Root.Size, Entries: s.Root.Count() - 1}
	for _, job := range s.Jobs {
		usage.Bytes += max(job.Growth, 0)
		if job.Kind == Put && job.Replaces == "" {
			usage.Entries++
		}
	}
	return usage
}

// MostUsage is Usage with the Room of every Claim. The home cannot hold more until the next commit.
func (s *State) MostUsage() Usage {
	most, counted := s.Usage(), make([]Token, 0, 32)
	for _, job := range s.Jobs {
		if job.Kind == Claim && !slices.Contains(counted, job.roomID()) {
			most, counted = most.Plus(job.Room), append(counted, job.roomID())
		}
	}
	return most
}

// Freed is what a write to path takes out of Usage: the file there, and the growth of a Put that it must wait for.
func (s *State) Freed(path drive.Path, old *Entry) int64 {
	freed := old.Bytes()
	for _, job := range s.Jobs {
		if job.Path == path {
			freed += max(job.Growth, 0)
		}
	}
	return freed
}
