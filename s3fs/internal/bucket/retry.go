package bucket

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/sleep"
)

const (
	opHead     = "HeadObject"
	opComplete = "CompleteMultipartUpload"

	maxTries    = 7
	maxTimeouts = 2
	firstPause  = 20 * time.Millisecond
	longPause   = time.Second

	// quick bounds a try that moves little data, so that a dead store shows in seconds.
	quick = 4 * time.Second
	// slow bounds a try for which the store may have real work to do.
	slow = time.Minute
)

// sending bounds a try that uploads size bytes, over a link as slow as 32 KiB/s.
func sending(size int) time.Duration { return quick + time.Duration(size>>15)*time.Second }

// copying bounds a try in which the store moves size bytes itself.
func copying(size int64) time.Duration { return slow + time.Duration(size>>22)*time.Second }

type doubtKey struct{}

// WithDoubt returns a context and a flag that is raised once a write made with
// it has had a try that may still land, even if a later try succeeded.
func WithDoubt(ctx context.Context) (context.Context, *atomic.Bool) {
	doubt := new(atomic.Bool)
	return context.WithValue(ctx, doubtKey{}, doubt), doubt
}

// Doubt raises the context's flag, if it has one.
func Doubt(ctx context.Context) {
	if doubt, ok := ctx.Value(doubtKey{}).(*atomic.Bool); ok {
		doubt.Store(true)
	}
}

// call describes one S3 operation to retry.
type call struct {
	operation string
	key       string
	timeout   time.Duration
	writes    bool
	// keep, if set, takes over the context of the successful try, whose reply is still streaming.
	keep func(cancel context.CancelFunc)
}

func retry[T any](ctx context.Context, b *Bucket, c call, try func(context.Context) (T, error)) (T, error) {
	var none T
	pause, timeouts := firstPause, 0
	for tries := 1; ; tries++ {
		if ctx.Err() != nil {
			return none, describe(c.operation, c.key, nil, context.Cause(ctx))
		}
		b.onCall(c.operation)
		drive.CountCall(ctx)
		result, err := once(ctx, c, try)
		if err == nil {
			return result, nil
		}
		v := judge(c.operation, err)
		if c.writes && v.ambiguous {
			Doubt(ctx)
		}
		if errors.Is(err, errSilent) {
			timeouts++
		}
		if !v.passing || tries == maxTries || timeouts == maxTimeouts {
			return none, describe(c.operation, c.key, v.named, err)
		}
		sleep.For(ctx, pause/2+rand.N(pause/2))
		pause = min(3*pause, longPause)
	}
}

var errSilent = errors.New("the store gave no answer")

func once[T any](ctx context.Context, c call, try func(context.Context) (T, error)) (T, error) {
	ctx, cancel := context.WithCancel(ctx)
	timer := time.AfterFunc(c.timeout, cancel)
	result, err := try(ctx)
	if inTime := timer.Stop(); err != nil && !inTime {
		err = fmt.Errorf("%w in %s", errSilent, c.timeout)
	}
	if err == nil && c.keep != nil {
		c.keep(cancel)
	} else {
		cancel()
	}
	return result, err
}
