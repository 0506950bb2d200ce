package frontdoor

import (
	"bytes"
	"cmp"
	"encoding/json"
	"encoding/xml"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// eventSource passes requests to a store, and publishes what S3 would send to EventBridge and the template's rule would match.
type eventSource struct {
	store          http.Handler
	bucket, prefix string
	publish        func(event []byte)
}

type s3Event struct {
	Source string    `json:"source"`
	Type   string    `json:"detail-type"`
	Time   time.Time `json:"time"`
	Detail struct {
		Object struct {
			Key  string `json:"key"`
			ETag string `json:"etag,omitempty"`
		} `json:"object"`
	} `json:"detail"`
}

// copied is a reply that is also kept.
type copied struct {
	http.ResponseWriter
	status int
	body   bytes.Buffer
}

func (c *copied) WriteHeader(status int) {
	c.status = status
	c.ResponseWriter.WriteHeader(status)
}

func (c *copied) Write(p []byte) (int, error) {
	c.body.Write(p)
	return c.ResponseWriter.Write(p)
}

func (s *eventSource) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	bucket, key, _ := strings.Cut(strings.TrimPrefix(r.URL.Path, "/"), "/")
	query := r.URL.Query()
	deletesMany := r.Method == http.MethodPost && query.Has("delete")
	deletes := r.Method == http.MethodDelete && !query.Has("uploadId") && !query.Has("tagging")
	creates := r.Method == http.MethodPut && !query.Has("uploadId") && !query.Has("tagging") || r.Method == http.MethodPost && query.Has("uploadId")
	if bucket != s.bucket || !deletesMany && !deletes && !creates {
		s.store.ServeHTTP(w, r)
		return
	}
	var request bytes.Buffer
	if deletesMany {
		body, _ := io.ReadAll(io.TeeReader(r.Body, &request)) // the store refuses a body that broke off
		r.Body = io.NopCloser(bytes.NewReader(body))
	}
	reply := &copied{ResponseWriter: w}
	if s.store.ServeHTTP(reply, r); reply.status >= http.StatusMultipleChoices {
		return
	}
	// Only some requests and replies have XML, and what is absent stays empty.
	var named struct {
		Keys []string `xml:"Object>Key"`
	}
	var result struct{ ETag string }
	_, _ = xml.Unmarshal(request.Bytes(), &named), xml.Unmarshal(reply.body.Bytes(), &result)
	if creates {
		s.announce("Object Created", key, cmp.Or(result.ETag, w.Header().Get("ETag")))
		return
	}
	for _, deleted := range append(named.Keys, key) {
		s.announce("Object Deleted", deleted, "")
	}
}

func (s *eventSource) announce(kind, key, etag string) {
	if key == "" || !strings.HasPrefix(key, s.prefix) || strings.HasPrefix(key, drive.StateFolder+"/") {
		return
	}
	event := s3Event{Source: "aws.s3", Type: kind, Time: time.Now().UTC().Truncate(time.Second)}
	event.Detail.Object.Key, event.Detail.Object.ETag = key, strings.Trim(etag, `"`)
	raw, _ := json.Marshal(event) // strings and a time always encode
	s.publish(raw)
}
