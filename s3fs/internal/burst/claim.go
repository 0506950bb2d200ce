package burst

import (
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/localtime"
	"github.com/bucketdav/bucketdav/s3fs/internal/lease"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

const (
	// maxClaims bounds the folders that another instance may have to list for one poll.
	maxClaims = 32
	// leastFiles is how many files like its first a claim must have room for.
	leastFiles = 4
	// yieldFor is how long no folder is claimed once a write has needed the claims' room.
	yieldFor = 5 * time.Second
)

// claim is this instance's side of a Claim in the head.
type claim struct {
	id     manifest.Token
	folder drive.Path
	// folderID tells the folder from a later one of its name, which the head may not have yet.
	folderID manifest.Token
	// parent is the claim under which its folder was made, if any, and position that folder's among the parent's entries, from 1.
	parent   manifest.Token
	position int
	// left is the Claim's Room, less all that has been sent under it. Nested claims share it.
	left *manifest.Usage
	// created are the entries that have landed under it. The job's Entered says how many of them the head has.
	created  []*manifest.Entry
	inFlight int
	used     localtime.Stopwatch
	// A closing claim takes no more files. An abandoned one is also treated as another instance's.
	closing, abandoned bool
	// recorded is set once covering has seen it in a head. A later head that lacks it has dropped it.
	recorded bool
}

// finished reports whether the claim can be dropped, in a state that has its files.
func (c *claim) finished() bool { return c.closing && !c.abandoned && c.inFlight == 0 }

// claimOn needs the mutex held.
func (b *Burst) claimOn(folder drive.Path) *claim {
	for _, c := range b.claims {
		if c.folder == folder && !c.closing {
			return c
		}
	}
	return nil
}

// covering returns the Claim in the last head seen that covers one of this instance's, or the zero Job.
// That is its parent's until the head has entered its folder. It needs the mutex held.
func (b *Burst) covering(c *claim) (job manifest.Job) {
	for _, stored := range b.config.Journal.Jobs() {
		if stored.ID == c.id {
			c.recorded = true
			return stored
		}
		if stored.ID == c.parent && stored.Entered < c.position && !c.recorded {
			job = stored
		}
	}
	return job
}

// covers reports whether a file or a folder may be sent under a claim now. It needs the mutex held.
func (b *Burst) covers(c *claim, folder bool) bool {
	job := b.covering(c)
	return b.config.Clock.Usable(job.Expires) && (!folder || job.ID == c.id && job.Nests && !b.full())
}

// Covers reports whether Create is worth trying for a file, or a subfolder, in the folder at path.
func (b *Burst) Covers(path drive.Path, subfolder bool) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	c := b.claimOn(path)
	return c != nil && b.covers(c, subfolder)
}

// full and claiming need the mutex held.
func (b *Burst) full() bool     { return len(b.claims)+b.nesting >= maxClaims }
func (b *Burst) claiming() bool { return b.steady() && b.yielded.AtLeast() >= yieldFor }

// Claiming reports whether a commit is likely to get one more Claim.
func (b *Burst) Claiming() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.claiming() && !b.full()
}

// Claim adds to a commit a Claim on the folder at path, for entries like a first one, if a burst is under way.
// The Claim gets a part of the room that a limit leaves.
func (b *Burst) Claim(state *manifest.State, path drive.Path, first *manifest.Entry, limit manifest.Usage) error {
	folder, err := state.Known(path)
	if err != nil {
		return err
	}
	// Other instances will list the folder, which must therefore be short.
	if small, err := state.Small(path, folder); !small || folder.Folder.Unindexed {
		return err
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if !b.claiming() {
		return nil
	}
	c := b.claimOn(path)
	if c != nil {
		if job, recorded := state.Job(c.id); recorded && c.folderID == folder.ID {
			if first.IsFolder() && !job.Nests {
				job.Nests = true
				state.Record(job)
			}
			return nil
		}
		c.closing = true // its commit has failed, it has expired, or its folder has gone
	}
	room := limit.Minus(state.MostUsage()).Part(maxClaims)
	if c == nil && b.full() || !usageOf(first).Within(room.Part(leastFiles)) {
		return nil
	}
	c = &claim{id: manifest.NewToken(), folder: path, folderID: folder.ID, left: &room, used: b.config.Clock.Start()}
	b.claims[c.id] = c
	state.Record(manifest.Job{
		ID: c.id, Kind: manifest.Claim, Path: path, Holder: b.config.Journal.Self(), Expires: state.Now.Add(lease.Length),
		Tally: manifest.Tally{Room: room, Nests: first.IsFolder()},
	})
	state.Own(c.id)
	return nil
}

func usageOf(entry *manifest.Entry) manifest.Usage {
	return manifest.Usage{Bytes: entry.Size, Entries: 1}
}

// Yield gives all claims up, for a write that needs their room.
func (b *Burst) Yield() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.yielded = b.config.Clock.Start()
	for _, c := range b.claims {
		c.closing = true
	}
}
