package server

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"sync/atomic"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"

	"github.com/bucketdav/bucketdav/internal/drive"
)

const (
	// maxEventBytes is as much as minio-go takes of one event.
	maxEventBytes = 4 << 20
	// replyWithin bounds the wait for a reply's header. The stream that may follow it has no end.
	replyWithin = time.Minute
)

var errNoReply = fmt.Errorf("the store gave no answer in %s", replyWithin)

// eventTransport sends minio-go's requests through an HTTP client of the SDK's, and takes the events of bucketdav's own
// requests out of the stream. Their jobs account for those writes, and decoding them would add to every upload's cost.
type eventTransport struct {
	client aws.HTTPClient
	state  *streamState
}

// streamState is what is known of the stream of events.
type streamState struct {
	// open is set once MinIO has answered the current request for events.
	open atomic.Bool
	// heard is set by each event about a change, also by one that is left out.
	heard atomic.Bool
}

func (t eventTransport) RoundTrip(request *http.Request) (*http.Response, error) {
	ctx, cancel := context.WithCancelCause(request.Context())
	defer time.AfterFunc(replyWithin, func() { cancel(errNoReply) }).Stop()
	request = request.Clone(ctx)
	request.Header.Set("Accept-Encoding", "identity") // compressed, a nudge would be too short to push anything out
	reply, err := t.client.Do(request)
	if err != nil {
		cancel(nil)
		if named, ok := errors.AsType[*url.Error](err); ok {
			err = named.Err // the caller names the request again
		}
		return nil, err
	}
	reply.Body = cancelOnClose{reply.Body, cancel}
	if reply.StatusCode == http.StatusOK && request.URL.Query().Has("events") {
		t.state.open.Store(true)
		lines := bufio.NewScanner(reply.Body)
		lines.Buffer(nil, maxEventBytes)
		lines.Split(wholeLines)
		reply.Body = &foreignEvents{Closer: reply.Body, lines: lines, state: t.state}
	}
	return reply, nil
}

type cancelOnClose struct {
	io.ReadCloser
	cancel context.CancelCauseFunc
}

func (c cancelOnClose) Close() error {
	defer c.cancel(nil)
	return c.ReadCloser.Close()
}

// foreignEvents reads the lines of a stream that are not about bucketdav's own requests. MinIO sends one event a line.
type foreignEvents struct {
	io.Closer
	lines  *bufio.Scanner
	state  *streamState
	unread bytes.Buffer
}

func (e *foreignEvents) Read(p []byte) (int, error) {
	for e.unread.Len() == 0 {
		if !e.lines.Scan() {
			// After a plain EOF, minio-go would reconnect by itself, slowly and without a word.
			return 0, cmp.Or(e.lines.Err(), io.ErrUnexpectedEOF)
		}
		switch line := e.lines.Bytes(); {
		case !isOwnEvent(line):
			e.unread.Write(line)
			e.unread.WriteByte('\n')
		case !bytes.Contains(line, []byte(`"eventName":"`+nudgeEvent+`"`)):
			e.state.heard.Store(true)
		}
	}
	return e.unread.Read(p)
}

// wholeLines drops an event that the end of a stream has cut, so that the error tells of the end and not of bad JSON.
func wholeLines(data []byte, _ bool) (advance int, line []byte, err error) {
	return bufio.ScanLines(data, false)
}

// isOwnEvent goes by the request's User-Agent, which ends an event. No key can pass for it, as JSON escapes quotes.
func isOwnEvent(line []byte) bool {
	const field = `"userAgent":"`
	at := bytes.LastIndex(line, []byte(field))
	if at < 0 {
		return false
	}
	agent, _, _ := bytes.Cut(line[at+len(field):], []byte(`"`))
	return bytes.Contains(agent, []byte("app/"+drive.AppID))
}
