package call

import (
	"net/http"
	"sync/atomic"

	"github.com/bucketdav/bucketdav/internal/tunnel"
)

// gate stays shut once a request's access has ended, or could not be checked. A nil gate is open.
type gate struct {
	check func() error
	cause atomic.Pointer[error]
}

func (g *gate) pass() error {
	if g != nil && g.shut() == nil {
		if err := g.check(); err != nil {
			g.cause.Store(&err)
		}
	}
	return g.shut()
}

func (g *gate) shut() error {
	if g == nil || g.cause.Load() == nil {
		return nil
	}
	return *g.cause.Load()
}

// Reply notes what has been sent, sends nothing once access has ended, and wraps the headers of a reply that goes through the tunnel.
type Reply struct {
	http.ResponseWriter
	// TunnelledMethod is set for the reply to a tunnelled request.
	TunnelledMethod string
	// BeforeHeader, if set, may change the header just before it is sent.
	BeforeHeader func()
	// Status is 0 until the header has been sent.
	Status int
	Bytes  int64

	gate      *gate
	unchecked int64 // bytes
}

// checked asks the gate, unless the reply is still short enough to go unchecked.
func (r *Reply) checked() error {
	if r.Bytes < r.unchecked {
		return r.gate.shut()
	}
	return r.gate.pass()
}

// Interruption returns why the request was cut short, if it was. The reply may then say so, whatever the handler had prepared.
func (r *Reply) Interruption() error {
	cause := r.gate.shut()
	r.gate = nil
	return cause
}

// WriteHeader does nothing the second time.
func (r *Reply) WriteHeader(status int) {
	if r.Status != 0 || r.checked() != nil {
		return
	}
	if r.BeforeHeader != nil {
		r.BeforeHeader()
	}
	if status == http.StatusTooManyRequests {
		r.Header().Set("Retry-After", "5") // here, so that a page has it too
	}
	if r.Status = status; r.TunnelledMethod != "" {
		tunnel.WrapReply(r.Header(), r.TunnelledMethod)
	}
	r.ResponseWriter.WriteHeader(status)
}

func (r *Reply) Write(p []byte) (int, error) {
	r.WriteHeader(http.StatusOK)
	if err := r.checked(); err != nil {
		return 0, err
	}
	if r.TunnelledMethod == http.MethodHead {
		return len(p), nil
	}
	n, err := r.ResponseWriter.Write(p)
	r.Bytes += int64(n)
	return n, err
}

// FlushError is for http.ResponseController, which would otherwise send a header that has been held back.
func (r *Reply) FlushError() error {
	if r.WriteHeader(http.StatusOK); r.Status == 0 {
		return r.gate.shut()
	}
	return http.NewResponseController(r.ResponseWriter).Flush()
}

// Unwrap is for http.ResponseController.
func (r *Reply) Unwrap() http.ResponseWriter { return r.ResponseWriter }
