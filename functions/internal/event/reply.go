package event

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/aws/aws-lambda-go/events"
)

// Serve answers one event with the handler for its door. The result is for the runtime to read.
// Streams says whether the function's own URL, if it has one, is a streaming one.
func Serve(ctx context.Context, raw []byte, streams bool, handlerFor func(context.Context, Door) (http.Handler, error)) (io.Reader, error) {
	in, door, err := parse(raw)
	if err != nil {
		return nil, err
	}
	if door == FunctionURL && streams {
		door = StreamingURL
	}
	patience := door.patience()
	if deadline, ok := ctx.Deadline(); ok {
		patience = min(patience, time.Until(deadline))
	}
	// The margin is for saying that time ran out.
	ctx, cancel := context.WithTimeout(ctx, patience-min(patience/10, time.Second))

	w := &reply{door: door, header: make(http.Header), ready: make(chan struct{})}
	go func() {
		defer cancel()
		defer w.end()
		if r, err := in.request(ctx, door); err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
		} else if handler, err := handlerFor(ctx, door); err != nil {
			http.Error(w, "the gateway is not set up properly; see its log", http.StatusInternalServerError)
		} else {
			w.head = r.Method == http.MethodHead
			handler.ServeHTTP(w, r)
		}
	}()
	<-w.ready
	return w.encode(in)
}

var errTooLarge = errors.New("the reply is too large for the front door")

// reply holds a body back until it is whole, unless it outgrows that and the door can stream.
type reply struct {
	door   Door
	head   bool
	header http.Header
	// ready is closed when status, sent, and body or stream are final.
	ready  chan struct{}
	status int
	sent   http.Header
	body   bytes.Buffer
	stream io.ReadCloser

	pipe    *io.PipeWriter
	written int64
	err     error
}

func (w *reply) Header() http.Header { return w.header }

func (w *reply) WriteHeader(status int) {
	if w.status == 0 {
		w.status, w.sent = status, w.header.Clone()
	}
}

func (w *reply) Write(p []byte) (int, error) {
	w.WriteHeader(http.StatusOK)
	w.written += int64(len(p))
	switch {
	case w.head:
		return len(p), nil
	case w.written <= w.door.Limits().ResponseBody:
		return w.body.Write(p)
	case w.door != StreamingURL:
		w.err = errTooLarge
		return 0, w.err
	case w.pipe == nil:
		w.stream, w.pipe = io.Pipe()
		close(w.ready)
	}
	return w.pipe.Write(p)
}

// end is deferred by the handler's goroutine.
func (w *reply) end() {
	w.WriteHeader(http.StatusOK)
	if panicked := recover(); panicked != nil {
		w.err = fmt.Errorf("the gateway failed: %v", panicked)
	}
	if declared := w.sent.Get("Content-Length"); w.err == nil && declared != "" && !w.head && declared != strconv.FormatInt(w.written, 10) {
		w.err = errors.New("the reply broke off; try again")
	}
	if w.pipe != nil {
		w.pipe.CloseWithError(w.err)
		return
	}
	if w.door == StreamingURL && w.body.Len() == 0 && w.err == nil {
		w.err = w.fill()
	}
	if w.err != nil {
		w.status, w.sent = http.StatusBadGateway, http.Header{"Content-Type": {"text/plain; charset=utf-8"}}
		w.body.Reset()
		w.body.WriteString(w.err.Error() + "\n")
	}
	close(w.ready)
}

// fill gives a body to a reply that has none, since a streaming URL would never finish that.
func (w *reply) fill() error {
	if !w.head {
		if w.status < http.StatusMultipleChoices || w.status == http.StatusNotModified { // a body would pass for the file's content
			return errors.New("this address cannot send an empty reply; use the gateway's own address")
		}
		w.sent.Del("Content-Length")
	}
	w.body.WriteString(http.StatusText(w.status) + "\n")
	return nil
}

// joined returns the headers with one value each, and the cookies, which cannot be joined.
func (w *reply) joined() (headers map[string]string, cookies []string) {
	headers = make(map[string]string, len(w.sent))
	for name, values := range w.sent {
		if name != "Set-Cookie" {
			headers[name] = strings.Join(values, ", ")
		}
	}
	return headers, w.sent["Set-Cookie"]
}

func (w *reply) encode(in *incoming) (io.Reader, error) {
	headers, cookies := w.joined()
	if w.door == StreamingURL {
		var body io.Reader = &w.body
		if w.stream != nil {
			body = struct {
				io.Reader
				io.Closer
			}{io.MultiReader(body, w.stream), w.stream}
		}
		return &events.LambdaFunctionURLStreamingResponse{StatusCode: w.status, Headers: headers, Cookies: cookies, Body: body}, nil
	}
	body := base64.StdEncoding.EncodeToString(w.body.Bytes())
	switch w.door {
	case HTTPAPI, FunctionURL:
		if challenge := headers["Www-Authenticate"]; challenge != "" && w.door == HTTPAPI {
			headers["Bucketdav-Challenge"] = challenge // for the template's parameter mapping
		}
		return marshal(events.APIGatewayV2HTTPResponse{StatusCode: w.status, Headers: headers, Cookies: cookies, Body: body, IsBase64Encoded: true})
	case REST:
		return marshal(events.APIGatewayProxyResponse{StatusCode: w.status, MultiValueHeaders: w.sent, Body: body, IsBase64Encoded: true})
	}
	response := events.ALBTargetGroupResponse{
		StatusCode: w.status, StatusDescription: strconv.Itoa(w.status) + " " + http.StatusText(w.status), Body: body, IsBase64Encoded: true,
	}
	// An ALB reads only the form of headers that it sends.
	if in.MultiValueHeaders != nil {
		response.MultiValueHeaders = w.sent
	} else if response.Headers = headers; len(cookies) > 0 {
		headers["Set-Cookie"] = cookies[0]
	}
	return marshal(response)
}

// encoded is a reader that aws-lambda-go sends as it is.
type encoded struct{ *bytes.Reader }

func (encoded) ContentType() string { return "application/json" }

func marshal[T any](response T) (io.Reader, error) {
	raw, err := json.Marshal(response)
	return encoded{bytes.NewReader(raw)}, err
}
