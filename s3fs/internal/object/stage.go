package object

import (
	"context"
	"maps"
	"sync/atomic"

	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
)

// staged is a PutObject that has been sent but for its last byte.
type staged struct {
	metadata  map[string]string
	condition bucket.Condition
	release   chan struct{}
	cancel    context.CancelFunc
	doubt     *atomic.Bool

	done    chan struct{}
	written bucket.Written
	err     error
}

// Stage starts sending a draft in memory as Land is expected to, so that the request travels while
// the right to land is still being claimed. Nothing can land until Land is called with the same
// arguments. Unstage must follow without delay otherwise: a store may lock the key meanwhile.
func (d *Draft) Stage(ctx context.Context, attributes bucket.Attributes, condition bucket.Condition) {
	if len(d.body) == 0 {
		return
	}
	s := &staged{metadata: attributes.Metadata, condition: condition, release: make(chan struct{}), done: make(chan struct{})}
	ctx, s.cancel = context.WithCancel(context.WithoutCancel(ctx))
	ctx, s.doubt = bucket.WithDoubt(ctx)
	go func() {
		defer close(s.done)
		content := bucket.Content{Body: d.body, MD5: d.Sums.MD5, Release: s.release, Attributes: attributes}
		s.written, s.err = d.store.Bucket.Put(ctx, d.key, content, condition)
	}()
	d.staged = s
}

// Unstage withdraws what Stage has sent, if anything.
func (d *Draft) Unstage() {
	if d.staged != nil {
		d.staged.cancel()
		<-d.staged.done
		d.staged = nil
	}
}

// is reports whether the request is still open, and is the one wanted. An answer
// that came before the claim may be out of date.
func (s *staged) is(attributes bucket.Attributes, condition bucket.Condition) bool {
	if s == nil {
		return false
	}
	select {
	case <-s.done:
		return false
	default:
		return s.condition == condition && maps.Equal(s.metadata, attributes.Metadata)
	}
}

func (s *staged) land(ctx context.Context) (bucket.Written, error) {
	defer s.cancel()
	defer context.AfterFunc(ctx, s.cancel)()
	if ctx.Err() == nil {
		close(s.release)
	}
	if <-s.done; s.doubt.Load() {
		bucket.Doubt(ctx)
	}
	return s.written, s.err
}
