package frontdoor

import (
	"cmp"
	"encoding/base64"
	"encoding/json"
	"net"
	"net/http"
	"strings"

	"github.com/aws/aws-lambda-go/events"
)

// received is a request as a door has read it.
type received struct {
	*http.Request
	body  []byte
	stage string
}

func (r *received) client() string {
	host, _, _ := net.SplitHostPort(r.RemoteAddr)
	return host
}

// escapedPath is the path exactly as it was sent.
func (r *received) escapedPath() string {
	path, _, _ := strings.Cut(r.RequestURI, "?")
	return path
}

// headers have lower-case names, and say that this door has no TLS.
func (r *received) headers() map[string][]string {
	headers := map[string][]string{"host": {r.Host}}
	for name, values := range r.Header {
		headers[strings.ToLower(name)] = values
	}
	headers["x-forwarded-proto"] = []string{"http"}
	headers["x-forwarded-for"] = []string{strings.Join(append(r.Header.Values("X-Forwarded-For"), r.client()), ", ")}
	return headers
}

// encodedBody passes what claims to be text as text, which spoils any bytes that are not UTF-8.
func (r *received) encodedBody() (body string, isBase64 bool) {
	kind := r.Header.Get("Content-Type")
	for _, text := range []string{"text/", "application/json", "application/xml", "application/javascript"} {
		if strings.HasPrefix(kind, text) {
			return string(r.body), false
		}
	}
	return base64.StdEncoding.EncodeToString(r.body), len(r.body) > 0
}

func (r *received) version2(domain, path, query string) ([]byte, error) {
	event := events.APIGatewayV2HTTPRequest{Version: "2.0", RouteKey: "$default", RawPath: path, RawQueryString: query, Headers: map[string]string{}}
	for name, values := range r.headers() {
		if name == "cookie" {
			event.Cookies = strings.Split(strings.Join(values, "; "), "; ")
		} else {
			event.Headers[name] = strings.Join(values, ",")
		}
	}
	event.Body, event.IsBase64Encoded = r.encodedBody()
	event.RequestContext = events.APIGatewayV2HTTPRequestContext{
		DomainName: domain, Stage: cmp.Or(r.stage, "$default"),
		HTTP: events.APIGatewayV2HTTPRequestContextHTTPDescription{Method: r.Method, Path: path, SourceIP: r.client()},
	}
	return json.Marshal(event)
}

// httpAPIEvent decodes the path, collapses its slashes and cuts it at a question mark. What follows that becomes the query.
func httpAPIEvent(r *received) ([]byte, error) {
	path, rest, _ := strings.Cut(r.URL.Path, "?")
	for strings.Contains(path, "//") {
		path = strings.ReplaceAll(path, "//", "/")
	}
	return r.version2("localdev.execute-api.us-east-1.amazonaws.com", path, cmp.Or(rest, r.URL.RawQuery))
}

func functionURLEvent(r *received) ([]byte, error) {
	return r.version2("localdev.lambda-url.us-east-1.on.aws", r.escapedPath(), r.URL.RawQuery)
}

// albEvent is that of a target group with multi-value headers, as in the template.
func albEvent(r *received) ([]byte, error) {
	event := events.ALBTargetGroupRequest{HTTPMethod: r.Method, Path: r.escapedPath(), MultiValueHeaders: r.headers(), MultiValueQueryStringParameters: map[string][]string{}}
	for pair := range strings.FieldsFuncSeq(r.URL.RawQuery, func(c rune) bool { return c == '&' }) {
		name, value, _ := strings.Cut(pair, "=")
		event.MultiValueQueryStringParameters[name] = append(event.MultiValueQueryStringParameters[name], value)
	}
	event.RequestContext.ELB.TargetGroupArn = "localdev"
	event.Body, event.IsBase64Encoded = r.encodedBody()
	return json.Marshal(event)
}

// restEvent is that of an API whose binary media types are */*.
func restEvent(r *received) ([]byte, error) {
	headers, path := r.headers(), r.escapedPath()
	for _, taken := range []string{"expect", "content-md5", "x-http-method-override"} {
		delete(headers, taken)
	}
	event := events.APIGatewayProxyRequest{
		HTTPMethod: cmp.Or(r.Header.Get("X-HTTP-Method-Override"), r.Method), Path: path,
		MultiValueHeaders: headers, MultiValueQueryStringParameters: r.URL.Query(),
		Body: base64.StdEncoding.EncodeToString(r.body), IsBase64Encoded: true,
	}
	if r.stage != "" {
		event.Path = cmp.Or(strings.TrimPrefix(path, "/"+r.stage), "/")
	}
	event.RequestContext.Stage, event.RequestContext.Path, event.RequestContext.Identity.SourceIP = cmp.Or(r.stage, "prod"), path, r.client()
	return json.Marshal(event)
}
