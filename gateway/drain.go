package gateway

import (
	"io"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
)

// Many clients send a whole body before they read the reply. If the connection closed under them,
// they would report a network error instead of the refusal. So the rest is read and dropped, up to a bound.
const (
	strangerDrainBytes = 128 << 20
	strangerDrainTime  = time.Minute
	userDrainBytes     = 4 << 30
	userDrainTime      = 10 * time.Minute

	// serverDrainBytes is how much net/http drops by itself.
	serverDrainBytes = 256 << 10
)

// largeBody is a request's body that net/http would not drain.
type largeBody struct {
	io.ReadCloser
	length int64 // or -1
	read   atomic.Int64
	ended  atomic.Bool
}

// watchBody returns nil if the request needs no draining: HTTP/2 resets only the stream, and a function gets its body whole.
func watchBody(c *call.Call) *largeBody {
	r := c.R
	if r.ProtoMajor != 1 || r.ContentLength >= 0 && r.ContentLength < serverDrainBytes || r.Context().Value(http.ServerContextKey) == nil {
		return nil
	}
	body := &largeBody{ReadCloser: r.Body, length: r.ContentLength}
	r.Body = body
	c.W.BeforeHeader = func() {
		if body.unread() {
			c.W.Header().Set("Connection", "close") // which also lets the body be read after the reply
		}
	}
	return body
}

func (b *largeBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if b.read.Add(int64(n)) == b.length || err != nil {
		b.ended.Store(true)
	}
	return n, err
}

// Close leaves the body open for drain. The server closes it.
func (*largeBody) Close() error { return nil }

func (b *largeBody) unread() bool { return b != nil && !b.ended.Load() }

// drain sends the reply first, so that a client which does listen can stop at once.
func (b *largeBody) drain(c *call.Call) {
	if !b.unread() {
		return
	}
	left, patience := int64(strangerDrainBytes), strangerDrainTime
	if c.Credential.User.Name != "" {
		left, patience = userDrainBytes, userDrainTime
	}
	control, deadline := http.NewResponseController(c.W), time.Now().Add(patience)
	if control.Flush() != nil || b.length-b.read.Load() > left {
		return
	}
	_ = control.SetReadDeadline(deadline) // if that is not supported, the loop still looks at the clock
	for buffer := make([]byte, 64<<10); b.unread() && left > 0 && time.Now().Before(deadline); {
		n, _ := b.Read(buffer) // an error ends the body
		left -= int64(n)
	}
}
