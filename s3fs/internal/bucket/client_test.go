package bucket

import (
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/credentials"
	smithyhttp "github.com/aws/smithy-go/transport/http"
)

// onAWS returns a bucket at AWS's own endpoints, whose requests never leave the process.
func onAWS(name string, answer func(*http.Request) string) *Bucket {
	client := smithyhttp.ClientDoFunc(func(r *http.Request) (*http.Response, error) {
		body := answer(r)
		header := http.Header{"Etag": {`"e"`}, "Date": {time.Now().UTC().Format(http.TimeFormat)}}
		return &http.Response{StatusCode: http.StatusOK, Header: header, Body: io.NopCloser(strings.NewReader(body)), ContentLength: int64(len(body))}, nil
	})
	return New(aws.Config{Region: "eu-west-1", Credentials: credentials.NewStaticCredentialsProvider("key", "secret", ""), HTTPClient: client}, name, known)
}

func TestEachBucketIsReachedAndSignedForInItsOwnWay(t *testing.T) {
	t.Parallel()
	var last *http.Request
	files := onAWS("files", func(r *http.Request) string {
		if last = r; !r.URL.Query().Has("session") {
			return ""
		}
		return `<CreateSessionResult><Credentials><SessionToken>token</SessionToken><SecretAccessKey>s</SecretAccessKey>
			<AccessKeyId>session</AccessKeyId><Expiration>2100-01-01T00:00:00Z</Expiration></Credentials></CreateSessionResult>`
	})
	for range 2 {
		for name, want := range map[string]struct{ host, scope string }{
			"files":                 {"files.s3.eu-west-1.amazonaws.com", "/eu-west-1/s3/"},
			"other":                 {"other.s3.eu-west-1.amazonaws.com", "/eu-west-1/s3/"},
			"state--euw1-az1--x-s3": {"state--euw1-az1--x-s3.s3express-euw1-az1.eu-west-1.amazonaws.com", "/eu-west-1/s3express/"},
		} {
			b := files.Sibling(name)
			for _, call := range []func() error{
				func() error { return failure(b.Put(t.Context(), "a b", text("x"), Condition{})) },
				func() error { return b.Delete(t.Context(), Source{Key: "a"}, Source{Key: "b"}) },
			} {
				must(t, call())
				if signature := last.Header.Get("Authorization"); last.URL.Host != want.host || !strings.Contains(signature, want.scope) || !strings.Contains(signature, "content-md5") {
					t.Errorf("%s %s was signed with %s", last.Method, last.URL, signature)
				}
			}
		}
	}
}

// BenchmarkCall gives the processor time of a call, without the network.
func BenchmarkCall(b *testing.B) {
	bucket := onAWS("files", func(*http.Request) string { return "" })
	content := Content{Body: make([]byte, 4096), Attributes: Attributes{Metadata: map[string]string{"mtime": "1", "id": "2"}}}
	b.ReportAllocs()
	for b.Loop() {
		for range 1000 {
			must(b, failure(bucket.Put(b.Context(), "a/b", content, Replacing("e"))))
			_, _, err := bucket.Read(b.Context(), "a/b", "")
			must(b, err)
		}
	}
	b.ReportMetric(float64(b.Elapsed().Microseconds())/float64(2000*b.N), "µs/call")
}
