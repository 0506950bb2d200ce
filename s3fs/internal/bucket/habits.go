package bucket

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/record"
)

// Habits are the ways in which stores differ. The zero Habits, which are assumed until
// the real ones are needed, speak to the store as to AWS and count on nothing.
type Habits struct {
	// These say which calls honour a condition. No store is safe without PutCondition.
	PutCondition      bool `json:"putCondition"`
	CompleteCondition bool `json:"completeCondition"`
	CopyCondition     bool `json:"copyCondition"` // on the destination
	DeleteCondition   bool `json:"deleteCondition"`
	// ChecksCRC32 says that the store verifies a part's CRC32, which is far cheaper to compute than its MD5.
	ChecksCRC32 bool `json:"checksCRC32"`

	// BareETags says that a write's If-Match only fits without its quotes.
	BareETags bool `json:"bareETags"`
	// RefusesMD5 says that an upload may not have Content-MD5.
	RefusesMD5 bool `json:"refusesMD5"`
	// RefusesCopyCondition says that a copy fails even if the condition on its destination holds.
	RefusesCopyCondition bool `json:"refusesCopyCondition"`
	NoBatchDelete        bool `json:"noBatchDelete"`
	// OneWritePerSecond says that the store limits the writes on each key.
	OneWritePerSecond bool `json:"oneWritePerSecond"`
	// Unordered says that listings are unsorted, take no StartAfter, or need a prefix that ends in a slash.
	Unordered bool `json:"unordered"`
	// HidesNested says that the key x/y is not listed while there is an object x.
	HidesNested bool `json:"hidesNested"`
	// ListsInPieces says that such a key still shows in a narrower listing, if x/ has a marker, and that x/y/ is listed as usual.
	ListsInPieces bool `json:"listsInPieces"`
	// RewritesBackslash says that the store takes a backslash in a key for a slash.
	RewritesBackslash bool `json:"rewritesBackslash"`
}

// ErrUnconditional is the refusal to write with a condition that the store would ignore.
var ErrUnconditional error = refusal("the store does not honour conditional writes")

// NamesDirectoryBucket reports the suffixes that AWS reserves for directory buckets, as of S3 Express One Zone.
func NamesDirectoryBucket(name string) bool {
	return strings.HasSuffix(name, "--x-s3") || strings.HasSuffix(name, "--xa-s3")
}

const (
	habitsKey = drive.StateFolder + "/habits.json"
	// habitsLife is how long a probe's result is used, so that an upgraded store is noticed.
	habitsLife = 30 * 24 * time.Hour
	// trialsVersion rises when the probe learns a new habit, of which earlier records say nothing.
	trialsVersion = 1
	// relearnAfter keeps a failure to learn the habits from being repeated by every call.
	relearnAfter = 5 * time.Second
)

// habitsRecord is the state object that spares other instances the probe.
type habitsRecord struct {
	Habits
	Probed time.Time `json:"probed"` // by the store's clock
	Trials int       `json:"trials"` // the trialsVersion of the probe
}

// knowledge is what a process knows of a store. All buckets of the store share it.
type knowledge struct {
	habits atomic.Pointer[Habits]
	// quotesFit is set once a write with a quoted If-Match has succeeded. From then on a 412 means what it says.
	quotesFit atomic.Bool
	// refusesListedMetadata is set once the store has refused a listing with metadata.
	refusesListedMetadata atomic.Bool
	// versioning is the last answer that Pin got.
	versioning atomic.Pointer[versioningAnswer]

	// learning is a lock, over the fields below, that a waiter can give up on.
	learning chan struct{}
	failure  error
	tried    time.Time // when the attempt that failed began
}

// assumed returns the habits if they are known, and otherwise the zero Habits.
func (b *Bucket) assumed() (habits Habits, known bool) {
	if habits := b.knowledge.habits.Load(); habits != nil {
		return *habits, true
	}
	return Habits{}, false
}

// Habits returns the store's habits. The first call reads them from the state bucket
// or, if they are not there, probes that bucket and saves them. With an error come
// the zero Habits, which are safe to go on with.
func (b *Bucket) Habits(ctx context.Context) (Habits, error) {
	if habits, known := b.assumed(); known {
		return habits, nil
	}
	k, asked := b.knowledge, time.Now()
	select {
	case k.learning <- struct{}{}:
		defer func() { <-k.learning }()
	case <-ctx.Done():
		return Habits{}, context.Cause(ctx)
	}
	if habits, known := b.assumed(); known {
		return habits, nil
	}
	// An attempt can take a minute to end. What it met long before this call says nothing about the store now.
	if k.failure != nil && asked.Sub(k.tried) < relearnAfter {
		return Habits{}, k.failure
	}
	began := time.Now()
	habits, err := b.loadHabits(ctx)
	switch {
	case err == nil:
		k.habits.Store(&habits)
	case Lost(err):
		habits, err = b.Relearn(ctx)
	}
	if ctx.Err() == nil {
		k.failure, k.tried = err, began
	}
	return habits, err
}

// Verify is Habits for a process that starts. It does not take the record's word that the store honours conditions.
func (b *Bucket) Verify(ctx context.Context) (Habits, error) {
	recorded, err := b.loadHabits(ctx)
	if Lost(err) {
		return b.Relearn(ctx)
	} else if err != nil {
		return Habits{}, err
	}
	found, _, err := b.state().probe(ctx, (*prober).putTrials)
	switch {
	case errors.Is(err, ErrFull): // users must still be able to read, and to make room
	case err != nil:
		return Habits{}, err
	case !found.PutCondition || found.BareETags != recorded.BareETags || found.RefusesMD5 != recorded.RefusesMD5:
		return b.Relearn(ctx)
	}
	b.knowledge.habits.Store(&recorded)
	return recorded, nil
}

// Relearn probes the state bucket whatever is known, and saves the result.
func (b *Bucket) Relearn(ctx context.Context) (Habits, error) {
	state := b.state()
	habits, probed, err := state.probe(ctx, (*prober).allTrials)
	if err != nil {
		return Habits{}, err
	}
	b.knowledge.habits.Store(&habits)
	// The record only saves work: without it, the next instance probes again.
	ctx, _ = WithDoubt(WithGuard(ctx, nil))
	if _, _, err := Load[habitsRecord](ctx, state, habitsKey); errors.Is(err, record.ErrNewer) {
		return Habits{}, err
	} else if habits.PutCondition {
		_, _ = Save(ctx, state, habitsKey, &habitsRecord{habits, probed, trialsVersion}, Condition{})
	} else if err == nil {
		_ = state.Delete(ctx, Source{Key: habitsKey})
	}
	return habits, nil
}

// loadHabits takes a record that is old, lacks a habit, or was copied from another store, to be missing.
func (b *Bucket) loadHabits(ctx context.Context) (Habits, error) {
	raw, out, err := b.state().read(ctx, habitsKey, "")
	if err != nil {
		return Habits{}, err
	}
	saved, err := record.Decode[habitsRecord](raw)
	if err != nil {
		return Habits{}, fmt.Errorf("%s: %w", habitsKey, err)
	}
	copied := out.LastModified != nil && out.LastModified.Sub(saved.Probed).Abs() > 5*time.Minute
	if copied || saved.Trials < trialsVersion || storeTime(replyHeader(out, nil)).Sub(saved.Probed) > habitsLife {
		return Habits{}, fmt.Errorf("%s is out of date: %w", habitsKey, ErrNotFound)
	}
	return saved.Habits, nil
}

func (b *Bucket) state() *Bucket { return b.Sibling(b.options.StateBucket) }

// adapt makes a write by the assumed habits, so that an ordinary store costs no extra
// request. If it fails in a way that another habit would explain, adapt learns the
// real habits, and sends it once more if they call for another request.
func (b *Bucket) adapt(ctx context.Context, operation string, condition Condition, send func(Habits) error) error {
	habits, known := b.assumed()
	err := send(habits)
	if known || err == nil {
		return err
	}
	copies, failed := operation == opCopy && condition != (Condition{}), errors.Is(err, ErrPrecondition)
	quotesInDoubt := failed && condition.ETag != "" && !b.knowledge.quotesFit.Load()
	if mayBeHabit := quotesInDoubt || copies && failed || malformed(err) || throttled(err); !mayBeHabit {
		return err
	}
	habits, learnErr := b.Habits(ctx)
	switch {
	case learnErr != nil && quotesInDoubt && !errors.Is(learnErr, ErrRefused):
		// Not wrapped: what the probe met says nothing about this object.
		return errors.New("the store's 412 may be only its dialect, which could not be learnt: " + learnErr.Error())
	case learnErr != nil:
		return err
	case quotesInDoubt && habits.BareETags, copies && habits.RefusesCopyCondition, malformed(err), throttled(err) && habits.OneWritePerSecond:
		return send(habits)
	}
	return err
}

// refusesCondition reports whether a call is worth repeating without its condition: the
// store has refused its form, and is not known to honour such a condition.
func (b *Bucket) refusesCondition(err error, honoured bool) bool {
	_, known := b.assumed()
	return !honoured && (errors.Is(err, ErrUnsupported) || known && malformed(err))
}

var errBackslash = errors.New("the store would turn the backslash into a slash")

// checkKey refuses a key that the store would silently take for another object's. A read
// finds nothing, since no object can have such a key.
func (b *Bucket) checkKey(ctx context.Context, c call) error {
	if !strings.Contains(c.key, `\`) {
		return nil
	}
	habits, err := b.Habits(ctx)
	switch {
	case habits.RewritesBackslash && c.effect == changesNothing:
		return fmt.Errorf("%w: %w", ErrNotFound, errBackslash)
	case habits.RewritesBackslash:
		return fmt.Errorf("%w: %w", ErrKey, errBackslash)
	case err != nil && !errors.Is(err, ErrRefused):
		return errors.New("how the store treats a backslash could not be learnt: " + err.Error())
	}
	return nil
}

// ifMatch returns a write's If-Match header.
func (h Habits) ifMatch(etag string) *string {
	if h.BareETags {
		return optional(etag)
	}
	return quoted(etag)
}

func (c Condition) ifNoneMatch() *string {
	if c.Absent {
		return aws.String("*")
	}
	return nil
}
