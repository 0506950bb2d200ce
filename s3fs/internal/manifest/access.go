package manifest

import (
	"fmt"
	"slices"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// Limits on the jobs in one head. Links may have half of each.
const (
	// MaxRunning bounds the jobs whose leases are running. A write beyond it waits.
	MaxRunning = 256
	// MaxJobs also counts those that wait for a holder. It only keeps the head from growing without end.
	MaxJobs = 4096
)

// Access is what an operation needs to itself.
type Access struct {
	// Job is the id that the operation's own Reservation has.
	Job   Token
	Paths []drive.Path
	// File, if set, is where the operation only writes a file. If the holder
	// of a Claim writes one there too, the store's condition decides between the two.
	File drive.Path
	// Shallow operations change no object beneath their paths, so only the writes that have yet to land there matter.
	Shallow bool
	// ByLink is set for the operation of a link's visitor.
	ByLink bool
}

// BusyError names the jobs that stand in an operation's way.
type BusyError struct{ Jobs []Job }

func (e *BusyError) Error() string {
	return fmt.Sprintf("another change to %q is under way", "/"+e.Jobs[0].Path)
}

// Free returns a *BusyError if jobs are in the way of an access, or if there is no room for one more.
func (s *State) Free(access Access) error {
	// Nested claims do not count as running, since another tool that restores folders can cause many.
	runs := func(job Job) bool { return !job.Expired(s.Now) && !job.Kind.Idle() && job.RoomOf == 0 }
	var blocking, ofLinks []Job
	running := 0
	for _, job := range s.Jobs {
		if job.ID != access.Job && slices.ContainsFunc(access.Paths, func(path drive.Path) bool { return s.blocks(job, access, path) }) {
			blocking = append(blocking, job)
		}
		if runs(job) {
			running++
		}
		if job.ByLink && access.ByLink {
			ofLinks = append(ofLinks, job)
		}
	}
	runningOfLinks := without(ofLinks, func(job Job) bool { return job.Expired(s.Now) })
	switch {
	case len(blocking) > 0:
		return &BusyError{Jobs: blocking}
	case running >= MaxRunning:
		return &BusyError{Jobs: without(s.Jobs, func(job Job) bool { return !runs(job) })}
	case len(s.Jobs) >= MaxJobs:
		return &BusyError{Jobs: s.Jobs}
	case len(runningOfLinks) >= MaxRunning/2:
		return &BusyError{Jobs: runningOfLinks}
	case len(ofLinks) >= MaxJobs/2:
		return &BusyError{Jobs: ofLinks}
	}
	return nil
}

func (s *State) blocks(job Job, access Access, path drive.Path) bool {
	switch {
	case job.Kind == Claim:
		return job.Touches(path) && !s.Owns(job.ID) && !s.mayPass(job, access, path)
	case access.Shallow && (job.Kind.FollowsTree() || job.Kind == Fence):
		return slices.ContainsFunc(job.Paths(), func(own drive.Path) bool { return own.Contains(path) })
	}
	return job.Touches(path)
}

// mayPass reports whether an operation need not wait for another instance's Claim that touches its path.
func (s *State) mayPass(claim Job, access Access, path drive.Path) bool {
	if path.Contains(claim.Path) {
		return false
	}
	if path.Parent() != claim.Path {
		subfolder, _ := s.Known(path.Parent())
		return subfolder != nil // which has a claim of its own, if it needs one
	}
	if path != access.File {
		return false
	}
	if !claim.Nests {
		return true
	}
	// No condition keeps a new file and a new folder from getting one name.
	existing, _ := s.Known(path)
	return existing.IsFile()
}

// Own marks Claims as this instance's, which knows every file that is created under them.
func (s *State) Own(claims ...Token) { s.ownClaims = append(slices.Clip(s.ownClaims), claims...) }

// Owns reports whether a Claim is this instance's.
func (s *State) Owns(claim Token) bool { return slices.Contains(s.ownClaims, claim) }
