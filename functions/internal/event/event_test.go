package event

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-lambda-go/events"
)

// answer returns a reply of any of the four kinds, with its body decoded.
func answer(ctx context.Context, t *testing.T, raw string, handler http.HandlerFunc) (reply events.ALBTargetGroupResponse, bodyErr error) {
	t.Helper()
	result, err := Serve(ctx, []byte(raw), strings.Contains(raw, streamingURL), func(context.Context, Door) (http.Handler, error) { return handler, nil })
	if err != nil {
		t.Fatal(err)
	}
	encoded, bodyErr := io.ReadAll(result)
	prelude, body, streamed := bytes.Cut(encoded, make([]byte, 8))
	if err := json.Unmarshal(prelude, &reply); err != nil {
		t.Fatal(err)
	}
	if !streamed {
		body, _ = base64.StdEncoding.DecodeString(reply.Body)
	}
	reply.Body = string(body)
	return reply, bodyErr
}

const (
	httpAPI      = `"version":"2.0","requestContext":{"domainName":"x.execute-api.eu-west-1.amazonaws.com","stage":"%s","http":{"method":"%s","sourceIp":"192.0.2.1"}}`
	functionURL  = `"version":"2.0","requestContext":{"domainName":"x.lambda-url.eu-west-1.on.aws","stage":"$default","http":{"method":"PUT","sourceIp":"192.0.2.1"}}`
	streamingURL = `"version":"2.0","requestContext":{"domainName":"stream.lambda-url.eu-west-1.on.aws","http":{"method":`
	binary       = `"body":"AP8=","isBase64Encoded":true`
)

func TestEachKindOfEventBecomesTheRequestThatWasSent(t *testing.T) {
	for name, c := range map[string]struct{ event, want string }{
		"HTTP API": {
			fmt.Sprintf(httpAPI, "$default", "PUT") + `,"rawPath":"/a%2F b+é","rawQueryString":"q=1%2B1","cookies":["a=1","b=2"]`, "/a%2F b+é  a=1; b=2",
		},
		"HTTP API with a stage": {
			fmt.Sprintf(httpAPI, "prod", "PUT") + `,"rawPath":"/prod/a","rawQueryString":"q=1%2B1","headers":{"x-forwarded-prefix":"/forged"}`, "/prod/a /prod ",
		},
		"Function URL": {functionURL + `,"rawPath":"/a%252F%20b+%3F%FF","rawQueryString":"q=1%2B1"`, "/a%2F b+?\xff  "},
		"ALB": {
			`"httpMethod":"PUT","path":"/a%20b+","queryStringParameters":{"q":"1%2B1"},"headers":{"x-forwarded-for":"forged, 192.0.2.1"},"requestContext":{"elb":{}}`, "/a b+  ",
		},
		"REST": {
			`"httpMethod":"PUT","path":"/prod/a%20b","multiValueQueryStringParameters":{"q":["1+1"]},"multiValueHeaders":{"cookie":["a=1"]},` +
				`"requestContext":{"stage":"prod","path":"/prod/prod/a%20b","identity":{"sourceIp":"192.0.2.1"}}`, "/prod/a b /prod a=1",
		},
	} {
		reply, _ := answer(t.Context(), t, "{"+c.event+","+binary+"}", func(w http.ResponseWriter, r *http.Request) {
			if got := r.URL.Path + " " + r.Header.Get("X-Forwarded-Prefix") + " " + r.Header.Get("Cookie"); got != c.want {
				t.Errorf("%s: the path, prefix and cookies are %q, want %q", name, got, c.want)
			}
			if got := fmt.Sprintln(r.Method, r.URL.Query().Get("q"), r.RemoteAddr, r.ContentLength); got != "PUT 1+1 192.0.2.1:0 2\n" {
				t.Errorf("%s: the method, query, client and length are %q", name, got)
			}
			w.WriteHeader(http.StatusCreated)
			_, _ = io.Copy(w, r.Body)
		})
		if reply.StatusCode != http.StatusCreated || reply.Body != "\x00\xff" {
			t.Errorf("%s: the reply is %+v", name, reply)
		}
	}
}

func TestAHeadKeepsItsLength(t *testing.T) {
	reply, _ := answer(t.Context(), t, "{"+fmt.Sprintf(httpAPI, "$default", "HEAD")+"}", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Length", "123456789")
	})
	if reply.StatusCode != http.StatusOK || reply.Headers["Content-Length"] != "123456789" || reply.Body != "" {
		t.Errorf("the reply is %+v", reply)
	}
}

func TestAReplyThatIsCutShortNeverPassesForWhole(t *testing.T) {
	large := strings.Repeat("x", 5<<20)
	sending := func(body string, declared int) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Length", fmt.Sprint(declared))
			_, _ = io.WriteString(w, body)
		}
	}
	buffered, streamed := "{"+fmt.Sprintf(httpAPI, "$default", "GET")+"}", "{"+streamingURL+`"GET"}}}`
	for name, handler := range map[string]http.HandlerFunc{
		"short": sending("half", 8), "too large": sending(large, len(large)), "panic": func(http.ResponseWriter, *http.Request) { panic("bug") },
	} {
		if reply, _ := answer(t.Context(), t, buffered, handler); reply.StatusCode != http.StatusBadGateway {
			t.Errorf("%s gave %d", name, reply.StatusCode)
		}
	}
	if reply, err := answer(t.Context(), t, streamed, sending(large, len(large))); err != nil || reply.Body != large {
		t.Errorf("a stream gave %d bytes, %v", len(reply.Body), err)
	}
	if _, err := answer(t.Context(), t, streamed, sending(large, len(large)+1)); err == nil {
		t.Error("a short stream ended without an error")
	}
}

func TestOnlyTheStreamingURLStreamsAndNeverWithoutABody(t *testing.T) {
	empty := func(status int) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			if r.Header.Get("If-None-Match") != "" {
				status = http.StatusNotModified
			}
			w.WriteHeader(status)
		}
	}
	result, err := Serve(t.Context(), []byte("{"+functionURL+"}"), false, func(context.Context, Door) (http.Handler, error) { return empty(201), nil })
	if raw, _ := io.ReadAll(result); err != nil || !json.Valid(raw) {
		t.Errorf("a buffered URL's reply is %q, %v", raw, err)
	}
	for _, c := range []struct {
		method     string
		sent, want int
	}{{"HEAD", 200, 200}, {"GET", 302, 302}, {"GET", 412, 412}, {"GET", 200, 502}, {"OPTIONS", 204, 502}} {
		raw := fmt.Sprintf(`{%s%q}},"headers":{"if-none-match":"*"}}`, streamingURL, c.method)
		if reply, _ := answer(t.Context(), t, raw, empty(c.sent)); reply.StatusCode != c.want || reply.Body == "" {
			t.Errorf("an empty %d to a %s became %+v", c.sent, c.method, reply)
		}
	}
}

func TestEveryChallengeIsCopiedForTheHTTPAPI(t *testing.T) {
	reply, _ := answer(t.Context(), t, "{"+fmt.Sprintf(httpAPI, "$default", "GET")+"}", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Add("WWW-Authenticate", "Basic")
		w.Header().Add("WWW-Authenticate", "Bearer")
	})
	if got := reply.Headers["Bucketdav-Challenge"]; got != "Basic, Bearer" {
		t.Errorf("the copy is %q", got)
	}
}

func TestAHandlerHasLessTimeThanTheInvocationAndTheDoor(t *testing.T) {
	for invocation, most := range map[time.Duration]time.Duration{10 * time.Second: 9100 * time.Millisecond, time.Hour: 29 * time.Second} {
		ctx, cancel := context.WithTimeout(t.Context(), invocation)
		_, _ = answer(ctx, t, "{"+fmt.Sprintf(httpAPI, "$default", "GET")+"}", func(_ http.ResponseWriter, r *http.Request) {
			if deadline, ok := r.Context().Deadline(); !ok || time.Until(deadline) > most {
				t.Errorf("of %s, the handler has %s", invocation, time.Until(deadline))
			}
		})
		cancel()
	}
}
