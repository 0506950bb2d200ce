package burst

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/localtime"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/lease"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
	"github.com/bucketdav/bucketdav/s3fs/internal/object"
)

const (
	// maxClaims bounds the folders that another instance may have to list for one poll.
	maxClaims = 32
	// leastFiles is how many files like its first a claim must have room for.
	leastFiles = 4
	// yieldFor is how long no folder is claimed once a write has needed the claims' room.
	yieldFor = 5 * time.Second
)

// ErrUnclaimed means that Create has written nothing, and the file must take the usual way.
var ErrUnclaimed = errors.New("the file cannot be created under a claim")

// claim is this instance's side of a Claim in the head.
type claim struct {
	id     manifest.Token
	folder drive.Path
	// folderID tells the folder from a later one of its name, which other instances may be unable to list.
	folderID manifest.Token
	// left is the Claim's Room, less all that has been sent under it.
	left manifest.Usage
	// created are the files that have landed under it. The job's Entered says how many of them the head has.
	created  []*manifest.Entry
	inFlight int
	used     localtime.Stopwatch
	// A closing claim takes no more files. An abandoned one is also treated as another instance's.
	closing, abandoned bool
	// recorded is set once a head has been seen to have it.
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

// expires returns the expiry that the head has for a claim, or the zero time.
func (b *Burst) expires(id manifest.Token) time.Time {
	for _, job := range b.config.Journal.Jobs() {
		if job.ID == id {
			return job.Expires
		}
	}
	return time.Time{}
}

// Claim adds a Claim on a folder to a commit that makes the folder or a file in it, if a burst is under way.
// The Claim gets a part of the room that a limit leaves. First is the size of that file.
func (b *Burst) Claim(state *manifest.State, path drive.Path, folder *manifest.Entry, limit manifest.Usage, first int64) error {
	// Other instances will list the folder, which must therefore be short.
	if small, err := state.Small(path, folder); !small || folder.Folder.Unindexed {
		return err
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	c := b.claimOn(path)
	if c != nil {
		if _, recorded := state.Job(c.id); recorded && c.folderID == folder.ID {
			return nil
		}
		c.closing = true // its commit has failed, or it has expired
	}
	room := limit.Minus(state.MostUsage()).Part(maxClaims)
	if !b.steady() || c == nil && len(b.claims) >= maxClaims || b.yielded.AtLeast() < yieldFor || !usageOf(first).Within(room.Part(leastFiles)) {
		return nil
	}
	c = &claim{id: manifest.NewToken(), folder: path, folderID: folder.ID, left: room, used: b.config.Clock.Start()}
	b.claims[c.id] = c
	state.Record(manifest.Job{
		ID: c.id, Kind: manifest.Claim, Path: path, Holder: b.config.Journal.Self(), Expires: state.Now.Add(lease.Length), Tally: manifest.Tally{Room: room},
	})
	state.Own(c.id)
	return nil
}

func usageOf(size int64) manifest.Usage { return manifest.Usage{Bytes: size, Entries: 1} }

// Yield gives all claims up, for a write that needs their room.
func (b *Burst) Yield() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.yielded = b.config.Clock.Start()
	for _, c := range b.claims {
		c.closing = true
	}
}

// Claims reports whether Create is worth trying in a folder.
func (b *Burst) Claims(folder drive.Path) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	c := b.claimOn(folder)
	return c != nil && b.config.Clock.Usable(b.expires(c.id))
}

// Create lands a new file under its folder's Claim, with no commit, and returns its entry. The caller has checked
// the write against a current state, and keeps this process's other operations off the path meanwhile.
func (b *Burst) Create(ctx context.Context, state *manifest.State, path drive.Path, entry *manifest.Entry, draft *object.Draft) (*manifest.Entry, error) {
	c, err := b.enter(state, path.Parent(), usageOf(entry.Size))
	if err != nil {
		return nil, err
	}
	ctx, cancel := lease.Detach(ctx)
	defer cancel()
	ctx, check, stop := b.config.Clock.Follow(ctx, func() time.Time { return b.expires(c.id) })
	defer stop()
	ctx, doubt := bucket.WithDoubt(ctx)
	written, err := draft.Create(ctx, object.LabelOf(entry))

	b.mu.Lock()
	c.inFlight--
	if err == nil {
		entry = manifest.Named(drive.Path(path.Name()), object.Landed(entry, written))
		c.created = append(c.created, entry)
	}
	if doubt.Load() {
		c.closing, c.abandoned = true, true
	}
	b.mu.Unlock()

	switch {
	case err == nil:
		return entry, check() // or others may have dropped the claim, and would not show the file
	case doubt.Load():
		return nil, fmt.Errorf("the store left a write in doubt: %v", err) //nolint:errorlint // its kind would claim that nothing has changed
	case errors.Is(err, bucket.ErrPrecondition), errors.Is(err, lease.ErrLapsed):
		return nil, ErrUnclaimed
	}
	return nil, object.Explain(path, err)
}

// enter counts a write as in flight under a folder's claim, and takes its room from that.
func (b *Burst) enter(state *manifest.State, path drive.Path, needs manifest.Usage) (*claim, error) {
	folder, err := state.Known(path)
	if err != nil {
		return nil, err
	}
	small, err := state.Small(path, folder)
	b.mu.Lock()
	defer b.mu.Unlock()
	c := b.claimOn(path)
	if err != nil || c == nil || !state.Owns(c.id) {
		return nil, ErrUnclaimed
	}
	if c.closing = !small || folder.ID != c.folderID || !needs.Within(c.left); c.closing {
		return nil, ErrUnclaimed
	}
	c.inFlight, c.left = c.inFlight+1, c.left.Minus(needs)
	return c, nil
}
