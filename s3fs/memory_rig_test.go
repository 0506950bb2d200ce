package s3fs

import (
	"context"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/localtime"
	"github.com/bucketdav/bucketdav/internal/record"
	"github.com/bucketdav/bucketdav/internal/sleep"
	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
	"github.com/bucketdav/bucketdav/s3fs/internal/object"
)

// lab is a home on the in-memory store under a fake clock, for single faults that take minutes or a special store.
// Like MinIO, the store ignores the conditions of copies and deletes.
type lab struct {
	*memstore.Store
	t      *testing.T
	shape  manifest.Shape
	limits object.Limits
	refuse atomic.Pointer[refusal]
	// jumped is time that has passed for the store and for wall clocks, but for no timer.
	jumped atomic.Int64
}

type refusal func(call *memstore.Call, key string) error

const filesBucket = "files"

var likeMinIO = memstore.Dialect{IgnoresCopyCondition: true, IgnoresDeleteCondition: true}

func inLab(t *testing.T, test func(t *testing.T, l *lab)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		l := &lab{Store: memstore.New(), t: t, shape: tiny, limits: object.DefaultLimits}
		l.Now = func() time.Time { return time.Now().Add(time.Duration(l.jumped.Load())) }
		l.Refuse = func(call *memstore.Call, key string) error {
			if refuse := l.refuse.Load(); refuse != nil && *refuse != nil && !strings.HasPrefix(key, bucket.ProbeFolder) {
				return (*refuse)(call, key)
			}
			return nil
		}
		l.MakeBucket(filesBucket, likeMinIO)
		test(t, l)
	})
}

// refusing has the store answer some operation on the keys with a suffix with an error. Both kinds of delete are "Delete".
func (l *lab) refusing(operation, suffix string, status int, code string) {
	refuse := refusal(func(call *memstore.Call, key string) error {
		if strings.HasPrefix(call.Operation, operation) && strings.HasSuffix(key, suffix) && !strings.HasPrefix(key, drive.StateFolder) {
			return memstore.Refusal(status, code)
		}
		return nil
	})
	l.refuse.Store(&refuse)
}

func (l *lab) stalling(operation, suffix string) {
	l.refusing(operation, suffix, http.StatusServiceUnavailable, "SlowDown")
}

func (l *lab) heal() { l.refuse.Store(nil) }

func (l *lab) outside(key, content string) {
	l.Put(filesBucket, memstore.Object{Key: key, Body: []byte(content)})
}

// objects returns the files in a bucket.
func (l *lab) objects(name string) tree {
	found := tree{}
	for _, o := range l.Objects(name, "") {
		if !strings.HasPrefix(o.Key, drive.StateFolder) && !strings.HasSuffix(o.Key, "/") {
			found[o.Key] = string(o.Body)
		}
	}
	return found
}

// process is an instance in a lab.
type process struct {
	*instance
	skew time.Duration
	// set is how far its wall clock has been set ahead since it started.
	set atomic.Int64
	// before and after, if set, run before each call is served and before it is answered.
	before, after atomic.Pointer[func(*memstore.Call)]
	// hung, if set, is an operation that gets no answer.
	hung string
	// lateAnswer, if set, selects calls that are carried out at once and answered after 5 s.
	lateAnswer callKind

	mu    sync.Mutex
	calls []string
}

func (l *lab) start(tweaks ...func(*Config)) *process { return l.startSkewed(0, tweaks...) }

func (l *lab) startSkewed(skew time.Duration, tweaks ...func(*Config)) *process {
	l.t.Helper()
	p := &process{instance: &instance{rig: &rig{t: l.t}}, skew: skew}
	config := Config{Bucket: filesBucket, Logger: slog.New(slog.DiscardHandler), CheckInterval: time.Hour, Defer: func(context.Context, string) { p.deferred.Add(1) }}
	for _, tweak := range tweaks {
		tweak(&config)
	}
	client := &memstore.Client{Store: l.Store, Transport: func(ctx context.Context, call *memstore.Call) error {
		p.mu.Lock()
		p.calls = append(p.calls, call.Operation)
		p.mu.Unlock()
		if before := p.before.Load(); before != nil {
			(*before)(call)
		}
		if call.Operation == p.hung {
			<-ctx.Done()
			return ctx.Err()
		}
		time.Sleep(10 * time.Millisecond)
		err := call.Serve()
		if after := p.after.Load(); after != nil {
			(*after)(call)
		}
		if p.lateAnswer != nil && p.lateAnswer(call) && !sleep.For(ctx, 5*time.Second) {
			return ctx.Err()
		}
		return err
	}}
	var err error
	p.store, err = open(config, tuning{
		shape: l.shape, limits: l.limits, resident: config.Defer == nil,
		clock:   localtime.Clocks{Wall: func() time.Time { return l.Now().Add(p.skew + time.Duration(p.set.Load())) }, Elapsed: localtime.System().Elapsed},
		connect: func(options bucket.Options) *bucket.Bucket { return bucket.Over(client, config.Bucket, options) },
	})
	must(l.t, err)
	l.t.Cleanup(func() { must(l.t, p.store.Close()) })
	p.Drive = p.store.Drive("", 0)
	return p
}

// during returns the operations that are called while something runs.
func (p *process) during(run func()) []string {
	p.mu.Lock()
	start := len(p.calls)
	p.mu.Unlock()
	run()
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.calls[start:])
}

// ids returns each path's id, and checks that no two are the same.
func (p *process) ids() map[drive.Path]string {
	p.t.Helper()
	ids, owners := make(map[drive.Path]string), make(map[string]drive.Path)
	for path, info := range p.infos() {
		if other, taken := owners[info.ID]; taken {
			p.t.Errorf("%q and %q have one id", path, other)
		}
		ids[path], owners[info.ID] = info.ID, path
	}
	return ids
}

func (p *process) jobs() []drive.Job {
	p.t.Helper()
	jobs, err := p.Jobs(ctx)
	must(p.t, err)
	return jobs
}

func (l *lab) storedHead() *manifest.Head {
	head, err := record.Decode[manifest.Head](l.Object(filesBucket, headKey).Body)
	must(l.t, err)
	return head
}
