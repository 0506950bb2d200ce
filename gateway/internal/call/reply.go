package call

import (
	"net/http"

	"github.com/bucketdav/bucketdav/internal/tunnel"
)

// Reply notes what has been sent, and wraps the headers of a reply that goes through the tunnel.
type Reply struct {
	http.ResponseWriter
	// TunnelledMethod is set for the reply to a tunnelled request.
	TunnelledMethod string
	// BeforeHeader, if set, may change the header just before it is sent.
	BeforeHeader func()
	// Status is 0 until the header has been sent.
	Status int
	Bytes  int64
}

// WriteHeader does nothing the second time.
func (r *Reply) WriteHeader(status int) {
	if r.Status != 0 {
		return
	}
	if r.BeforeHeader != nil {
		r.BeforeHeader()
	}
	if r.Status = status; r.TunnelledMethod != "" {
		tunnel.WrapReply(r.Header(), r.TunnelledMethod)
	}
	r.ResponseWriter.WriteHeader(status)
}

func (r *Reply) Write(p []byte) (int, error) {
	if r.WriteHeader(http.StatusOK); r.TunnelledMethod == http.MethodHead {
		return len(p), nil
	}
	n, err := r.ResponseWriter.Write(p)
	r.Bytes += int64(n)
	return n, err
}

// Unwrap is for http.ResponseController.
func (r *Reply) Unwrap() http.ResponseWriter { return r.ResponseWriter }
