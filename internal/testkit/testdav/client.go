// Package testdav is the WebDAV client of the tests and the benchmarks.
package testdav

import (
	"context"
	"encoding/xml"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// The login that tests use.
const (
	User     = "alice"
	Password = "correct horse battery"
)

// LockBody asks for an exclusive lock.
const LockBody = `<lockinfo xmlns="DAV:"><lockscope><exclusive/></lockscope><locktype><write/></locktype><owner>me</owner></lockinfo>`

var web = &http.Client{
	Transport:     &http.Transport{MaxIdleConnsPerHost: 64},
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// Client follows no redirect. Its methods report with Errorf, so any goroutine may call them.
type Client struct {
	T testing.TB
	// Server is the base URL.
	Server, User, Password string
	// Headers go with every request, as names and values in turn.
	Headers []string
}

// New returns a client with the tests' login.
func New(t testing.TB, server string) Client {
	return Client{T: t, Server: server, User: User, Password: Password}
}

// As returns the client with another login, or with none.
func (c Client) As(user, password string) Client {
	c.User, c.Password = user, password
	return c
}

// Route returns the route of a path in the user's home.
func (c Client) Route(path string) string {
	return "/remote.php/dav/files/" + c.User + "/" + drive.Path(path).URLEncoded()
}

// URL returns that of a path in the user's home.
func (c Client) URL(path string) string { return c.Server + c.Route(path) }

// Reply is a whole response. Its Status is 0 if there was none, or it broke off.
type Reply struct {
	Status int
	Header http.Header
	Body   string

	t    testing.TB
	what string
}

// Want checks the status, and that the body holds some texts.
func (r Reply) Want(status int, texts ...string) Reply {
	r.t.Helper()
	if r.Status != status {
		r.t.Errorf("%s gave %d, want %d: %.400s", r.what, r.Status, status, r.Body)
	}
	for _, text := range texts {
		if !strings.Contains(r.Body, text) {
			r.t.Errorf("%s lacks %q: %.1000s", r.what, text, r.Body)
		}
	}
	return r
}

// WantHeader checks one header.
func (r Reply) WantHeader(name, value string) Reply {
	r.t.Helper()
	if got := r.Header.Get(name); got != value {
		r.t.Errorf("%s has %s %q, want %q", r.what, name, got, value)
	}
	return r
}

// Stream sends a body of unknown length unless it is a standard in-memory reader. Target is a
// route or a URL, and headers are names and values in turn.
func (c Client) Stream(method, target string, body io.Reader, headers ...string) Reply {
	c.T.Helper()
	reply := Reply{t: c.T, what: method + " " + target}
	if strings.HasPrefix(target, "/") {
		target = c.Server + target
	}
	request, err := http.NewRequestWithContext(context.Background(), method, target, body)
	if err != nil {
		c.T.Error(err)
		return reply
	}
	if c.Password != "" {
		request.SetBasicAuth(c.User, c.Password)
	}
	headers = slices.Concat(c.Headers, headers)
	for i := 0; i < len(headers); i += 2 {
		request.Header.Add(headers[i], headers[i+1])
	}
	if host := request.Header.Get("Host"); host != "" {
		request.Host = host
	}
	response, err := web.Do(request)
	if err != nil {
		reply.Body = err.Error()
		return reply
	}
	defer func() { _ = response.Body.Close() }()
	var content strings.Builder
	if _, err := io.Copy(&content, response.Body); err != nil {
		reply.Body = err.Error()
		return reply
	}
	reply.Status, reply.Header, reply.Body = response.StatusCode, response.Header, content.String()
	return reply
}

// Send is Stream for a body in memory.
func (c Client) Send(method, target, body string, headers ...string) Reply {
	c.T.Helper()
	return c.Stream(method, target, strings.NewReader(body), headers...)
}

// Do is Send to a path in the user's home.
func (c Client) Do(method, path, body string, headers ...string) Reply {
	c.T.Helper()
	return c.Send(method, c.Route(path), body, headers...)
}

// Put must succeed.
func (c Client) Put(path, content string, headers ...string) Reply {
	c.T.Helper()
	reply := c.Do(http.MethodPut, path, content, headers...)
	if reply.Status != http.StatusNoContent {
		reply.Want(http.StatusCreated)
	}
	return reply
}

// Mkdir must make each folder.
func (c Client) Mkdir(paths ...string) {
	c.T.Helper()
	for _, path := range paths {
		c.Do("MKCOL", path, "").Want(http.StatusCreated)
	}
}

// WantFile checks a file's content.
func (c Client) WantFile(path, content string) {
	c.T.Helper()
	if got := c.Do(http.MethodGet, path, "").Want(http.StatusOK).Body; got != content {
		c.T.Errorf("%q holds %d bytes %.40q, want %d bytes %.40q", path, len(got), got, len(content), content)
	}
}

// Entry is one response of a listing.
type Entry struct {
	// Path is in the user's home.
	Path        string
	Href        string `xml:"href"`
	ETag        string `xml:"propstat>prop>getetag"`
	ID          string `xml:"propstat>prop>id"`
	Size        string `xml:"propstat>prop>size"`
	Mtime       string `xml:"propstat>prop>lastmodified"`
	Permissions string `xml:"propstat>prop>permissions"`
	Checksums   string `xml:"propstat>prop>checksums>checksum"`
}

// List returns a folder's own entry, and then those in it.
func (c Client) List(path string) []Entry {
	c.T.Helper()
	return c.propfind(path, "1")
}

// Stat returns one entry.
func (c Client) Stat(path string) Entry {
	c.T.Helper()
	return c.propfind(path, "0")[0]
}

func (c Client) propfind(path, depth string) []Entry {
	c.T.Helper()
	return c.Entries(c.Do("PROPFIND", path, "", "Depth", depth).Want(http.StatusMultiStatus))
}

// Entries reads the reply to a PROPFIND in the user's home. It returns at least one entry.
func (c Client) Entries(reply Reply) []Entry {
	c.T.Helper()
	var listing struct {
		Entries []Entry `xml:"response"`
	}
	if err := xml.NewDecoder(strings.NewReader(reply.Body)).Decode(&listing); err != nil || len(listing.Entries) == 0 {
		c.T.Errorf("%s gave an empty or malformed listing: %v", reply.what, err)
		return []Entry{{}}
	}
	for i, entry := range listing.Entries {
		_, escaped, _ := strings.Cut(entry.Href, c.Route(""))
		listing.Entries[i].Path, _ = url.PathUnescape(strings.TrimSuffix(escaped, "/"))
	}
	return listing.Entries
}
