package journal

import (
	"context"
	"errors"
	"time"

	"github.com/bucketdav/bucketdav/internal/localtime"
	"github.com/bucketdav/bucketdav/internal/sleep"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// ReadLeaseLength is how long after sending a commit its instance may answer reads from memory.
const ReadLeaseLength = 300 * time.Millisecond

// readLease is this instance's side of the read lease. It needs no agreed time: the holder counts
// from before it sent the head, and another instance counts from after it has revoked the lease.
type readLease struct {
	wanted bool
	// granted is the head that carries this instance's lease, and sent runs from before it left.
	granted *snapshot
	sent    localtime.Stopwatch
	// outlasted is the last lease of another instance's that is known to have run out.
	outlasted manifest.Token
}

// WantReadLease says whether the commits from now on take the read lease, or give it up.
func (j *Journal) WantReadLease(wanted bool) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.readLease.wanted = wanted
}

// ReadLease reports whether the last head seen carries a lease of this instance's, and how long ago the last one was sent.
func (j *Journal) ReadLease() (inHead bool, age time.Duration) {
	j.mu.Lock()
	defer j.mu.Unlock()
	inHead = j.cached != nil && j.cached.head.ReadLease != nil && j.cached.head.ReadLease.Holder == j.self
	return inHead, j.readLease.sent.AtMost()
}

// Leased reports whether a Read would now need no request.
func (j *Journal) Leased() bool { return j.leased() != nil }

// leased returns the cached head if no other instance can have changed it.
func (j *Journal) leased() *snapshot {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.cached == j.readLease.granted && j.readLease.sent.AtMost() < ReadLeaseLength {
		return j.cached
	}
	return nil
}

// nextReadLease returns the lease for a commit that is about to be sent, or nil. Other instances see a
// commit before its reply comes. So if it shows them news, or lets them write, reads stop using the old head.
func (j *Journal) nextReadLease(news bool) *manifest.ReadLease {
	contended := j.Contended()
	j.mu.Lock()
	defer j.mu.Unlock()
	wanted := j.readLease.wanted && !contended
	if news || !wanted {
		j.readLease.granted = nil
	}
	if !wanted {
		return nil
	}
	return &manifest.ReadLease{ID: manifest.NewToken(), Holder: j.self, Length: ReadLeaseLength}
}

// leasedToAnother reports whether another instance may be answering reads from a head.
func (j *Journal) leasedToAnother(head *manifest.Head) bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	return head.ReadLease != nil && head.ReadLease.Holder != j.self && head.ReadLease.ID != j.readLease.outlasted
}

// outlast revokes the lease in a head, which makes its holder's next renewal fail, and waits until it has
// run out. The revoking commit changes nothing else, so the holder's answers stay true meanwhile.
func (j *Journal) outlast(ctx context.Context, base *snapshot) error {
	theirs := *base.head.ReadLease
	if !theirs.Revoked {
		head := *base.head
		theirs.Revoked, head.ReadLease = true, &theirs
		if _, err := j.replace(ctx, base, &head); errors.Is(err, errNotStored) {
			return nil // the caller reads the head, and meets whatever lease is there now
		} else if err != nil {
			return err
		}
	}
	// Two clocks differ in their rates by far less than this fiftieth.
	if !sleep.For(ctx, theirs.Length+theirs.Length/50) {
		return context.Cause(ctx)
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	j.readLease.outlasted = theirs.ID
	return nil
}
