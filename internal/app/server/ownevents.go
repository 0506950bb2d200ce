package server

import (
	"bufio"
	"bytes"
	"cmp"
	"io"
	"net/http"

	"github.com/aws/aws-sdk-go-v2/aws"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// maxEventBytes is as much as minio-go takes of one event.
const maxEventBytes = 4 << 20

// eventTransport sends minio-go's requests through the store's HTTP client, and takes the events of bucketdav's own
// requests out of the stream. Their jobs account for those writes, and decoding them would add to every upload's cost.
type eventTransport struct {
	client aws.HTTPClient
	// onOwnWrite is called for each write that is left out.
	onOwnWrite func()
}

func (t eventTransport) RoundTrip(request *http.Request) (*http.Response, error) {
	request = request.Clone(request.Context())
	request.Header.Set("Accept-Encoding", "identity") // compressed, a nudge would be too short to push anything out
	reply, err := t.client.Do(request)
	if err == nil && reply.StatusCode == http.StatusOK && request.URL.Query().Has("events") {
		lines := bufio.NewScanner(reply.Body)
		lines.Buffer(nil, maxEventBytes)
		reply.Body = &foreignEvents{Closer: reply.Body, lines: lines, onOwnWrite: t.onOwnWrite}
	}
	return reply, err
}

// foreignEvents reads the lines of a stream that are not about bucketdav's own requests. MinIO sends one event a line.
type foreignEvents struct {
	io.Closer
	lines      *bufio.Scanner
	onOwnWrite func()
	unread     bytes.Buffer
}

func (e *foreignEvents) Read(p []byte) (int, error) {
	for e.unread.Len() == 0 {
		if !e.lines.Scan() {
			return 0, cmp.Or(e.lines.Err(), io.EOF)
		}
		switch line := e.lines.Bytes(); {
		case !isOwnEvent(line):
			e.unread.Write(line)
			e.unread.WriteByte('\n')
		case !bytes.Contains(line, []byte(`"eventName":"`+nudgeEvent+`"`)):
			e.onOwnWrite()
		}
	}
	return e.unread.Read(p)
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
