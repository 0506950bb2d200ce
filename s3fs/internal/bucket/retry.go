package bucket

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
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

type guardKey struct{}

// WithGuard returns a context under which check is called just before every try
// that writes or deletes. If it fails, the call fails with its error and sends
// nothing more. It replaces any guard that ctx has, and nil lifts that. Abort is
// never guarded, so that a writer that has lost its right can still clean up.
func WithGuard(ctx context.Context, check func() error) context.Context {
	return context.WithValue(ctx, guardKey{}, check)
}

func checkGuard(ctx context.Context) error {
	if check, _ := ctx.Value(guardKey{}).(func() error); check != nil {
		return check()
	}
	return nil
}

// effect is what a call does to the store.
type effect int

const (
	changesNothing effect = iota // that a reader could see
	addsToUpload
	changesObject
)

// call describes one S3 operation to retry.
type call struct {
	operation string
	key       string
	timeout   time.Duration
	effect    effect
	// keep, if set, takes over the context of the successful try, whose reply is still streaming.
	keep func(cancel context.CancelFunc)
}

// retry makes a call whose result is an output of the SDK.
func retry[Output any](ctx context.Context, b *Bucket, c call, try func(context.Context) (*Output, error)) (*Output, error) {
	pause, timeouts := firstPause, 0
	for tries := 1; ; tries++ {
		if ctx.Err() != nil {
			return nil, describe(c.operation, c.key, nil, context.Cause(ctx))
		}
		if c.effect != changesNothing {
			if err := checkGuard(ctx); err != nil {
				return nil, describe(c.operation, c.key, nil, err)
			}
		}
		b.options.OnCall(c.operation)
		drive.CountCall(ctx)
		replied := b.options.OnTry()
		result, err := once(ctx, c, try)
		if date, ok := dateOf(replyHeader(result, err)); ok {
			replied(date)
		}
		if err == nil {
			return result, nil
		}
		v := judge(c.operation, err)
		if c.effect == changesObject && v.ambiguous {
			Doubt(ctx)
		}
		if errors.Is(err, errSilent) {
			timeouts++
		}
		if !v.passing() || tries == maxTries || timeouts == maxTimeouts {
			return nil, describe(c.operation, c.key, v.named, err)
		}
		sleep.For(ctx, pause/2+rand.N(pause/2))
		pause = min(3*pause, longPause)
	}
}

func dateOf(header http.Header) (time.Time, bool) {
	date, err := http.ParseTime(header.Get("Date"))
	return date, err == nil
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
