package burst

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/localtime"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/lease"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
	"github.com/bucketdav/bucketdav/s3fs/internal/object"
)

// maxClaims bounds the folders that another instance may have to list for one poll.
const maxClaims = 32

// ErrUnclaimed means that Create has written nothing, and the file must take the usual way.
var ErrUnclaimed = errors.New("the file cannot be created under a claim")

// claim is this instance's side of a Claim in the head.
type claim struct {
	id     manifest.Token
	folder drive.Path
	// created are the files that have landed under it. The job's Entered says how many of them the head has.
	created  []*manifest.Entry
	inFlight int
	used     localtime.Stopwatch
	// A closing claim takes no more files. An abandoned one is also treated as another instance's.
	closing, abandoned bool
}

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

// Claim adds a Claim on a folder to a commit that creates a file there, if a burst is under way.
func (b *Burst) Claim(state *manifest.State, path drive.Path, folder *manifest.Entry) error {
	// Other instances will list the folder, which must therefore be short.
	if small, err := state.Small(path, folder); !small || folder.Folder.Unindexed {
		return err
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	c := b.claimOn(path)
	if !b.steady() || c == nil && len(b.claims) >= maxClaims {
		return nil
	}
	if c != nil {
		if _, recorded := state.Job(c.id); recorded {
			return nil
		}
		c.closing = true // its commit has failed, or it has expired
	}
	c = &claim{id: manifest.NewToken(), folder: path, used: b.config.Clock.Start()}
	b.claims[c.id] = c
	state.Record(manifest.Job{ID: c.id, Kind: manifest.Claim, Path: path, Holder: b.config.Journal.Self(), Expires: state.Now.Add(lease.Length)})
	state.Own(c.id)
	return nil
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
	c, err := b.enter(state, path.Parent())
	if err != nil {
		return nil, err
	}
	check := func() error {
		if !b.config.Clock.Usable(b.expires(c.id)) {
			return lease.ErrLapsed
		}
		return nil
	}
	ctx, cancel := lease.Detach(ctx)
	defer cancel()
	ctx, doubt := bucket.WithDoubt(bucket.WithGuard(ctx, check))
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

// enter counts a write as in flight under a folder's claim.
func (b *Burst) enter(state *manifest.State, path drive.Path) (*claim, error) {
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
	if c.closing = !small; c.closing {
		return nil, ErrUnclaimed
	}
	c.inFlight++
	return c, nil
}

// enterCreated is the overlay that adds the files which have landed under this instance's claims.
func (b *Burst) enterCreated(state *manifest.State) error {
	for _, job := range state.Jobs {
		created, own := b.createdUnder(job.ID)
		if own {
			state.Own(job.ID)
		}
		if len(created) <= job.Entered {
			continue
		}
		if err := enterMissing(state, job.Path, created[job.Entered:]); err != nil {
			return err
		}
		job.Entered = len(created)
		state.Record(job)
	}
	return nil
}

// enterMissing adds some files to a folder in one change, since every read repeats that until a commit has them.
func enterMissing(state *manifest.State, folder drive.Path, files []*manifest.Entry) error {
	var missing []*manifest.Entry
	for _, file := range files {
		at, nearest, err := state.Nearest(folder.Join(string(file.Name)))
		if err != nil {
			return err
		}
		// Another instance may have entered the file already, or what has replaced it.
		if at == folder && nearest.IsFolder() && !slices.ContainsFunc(missing, func(e *manifest.Entry) bool { return e.Name == file.Name }) {
			missing = append(missing, file)
		}
	}
	if len(missing) == 0 {
		return nil
	}
	return state.CreateAll(folder, missing)
}

func (b *Burst) createdUnder(id manifest.Token) (created []*manifest.Entry, own bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if c := b.claims[id]; c != nil {
		return c.created, !c.abandoned
	}
	return nil, false
}
