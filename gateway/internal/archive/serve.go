package archive

import (
	"cmp"
	"fmt"
	"mime"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// Routes under the base URL.
const (
	// Route serves a user's files. See Ticket.Serve for the request.
	Route = "/web/zip"
	// SignedRoute is the route of users' tickets.
	SignedRoute = call.SignedRoute + "zip/"
)

const (
	signedFor = 15 * time.Minute
	// maxSigned keeps a signed URL within the 8 KB that front doors take.
	maxSigned = 5000
)

// Ticket says how a client gets at the same files through the streaming function, which takes no
// passwords and no cookies. A ZIP that is too large for the front door is a redirect to there.
type Ticket struct {
	// Route leads to ServeSigned. It lies under call.SignedRoute, and goes on with a token.
	Route string
	// Credential is the login that the token stands for, if any.
	Credential account.Credential
	// Claim is whatever else opens the files. It has no line break, and the client can read it.
	Claim string
}

// purposeAt keeps a token that was made for one route from passing at another.
func purposeAt(route string) account.Purpose { return account.Purpose("zip at " + route) }

// Serve answers a GET or a posted form with a ZIP of paths in c.Drive.
//
// The field "paths" lists them, each URL-escaped, with commas between. Without it the ZIP
// holds everything. With the field "check", Serve only says whether it would succeed.
// The file is named after the one path or the folder of several, and topName at the top.
func (t Ticket) Serve(c *call.Call, topName string) error {
	if c.R.Method != http.MethodGet && c.R.Method != http.MethodHead && c.R.Method != http.MethodPost {
		return c.NotAllowed("GET, HEAD, POST")
	}
	release, err := readForm(c)
	if err != nil {
		return err
	}
	defer release()
	return serve(c, request{list: c.R.Form.Get("paths"), topName: topName, checkOnly: c.R.Form.Has("check"), ticket: &t})
}

// ServePaths is Serve for a GET whose paths have been named in another way.
func (t Ticket) ServePaths(c *call.Call, topName string, paths []drive.Path) error {
	return serve(c, request{list: formatPaths(paths), topName: topName, ticket: &t})
}

// ServeSigned serves what a ticket with this route has redirected to. It calls enter to mount the ticket's files.
func ServeSigned(c *call.Call, route string, enter func(Ticket) (topName string, err error)) error {
	if c.R.Method != http.MethodGet && c.R.Method != http.MethodHead {
		return c.NotAllowed("GET, HEAD")
	}
	credential, payload, err := c.Accounts.Verify(c.Context(), purposeAt(route), c.Rest)
	if err != nil {
		return err
	}
	claim, list, _ := strings.Cut(payload, "\n")
	topName, err := enter(Ticket{Route: route, Credential: credential, Claim: claim})
	if err != nil {
		return err
	}
	return serve(c, request{list: list, topName: topName})
}

type request struct {
	list, topName string
	checkOnly     bool
	// ticket is nil for a client that has been sent on to the streaming function already.
	ticket *Ticket
}

func serve(c *call.Call, r request) error {
	paths, err := parsePaths(r.list)
	if err != nil {
		return err
	}
	p, err := newPlan(c.Context(), c.Drive, paths)
	if err != nil {
		return err
	}
	defer p.release()
	// The reply to a POST starts unchecked, and the plan may have waited long for its memory.
	if err := drive.Authorize(c.Context()); err != nil {
		return err
	}
	length, err := p.length()
	if err != nil {
		return err
	}
	if limit := max(c.MaxResponseBody, c.MaxStream); c.MaxResponseBody > 0 && length > limit {
		return fmt.Errorf("%w: this ZIP would have %s, and this server can send one of %s; download fewer files at once",
			drive.ErrLimit, humanize.Bytes(uint64(length)), humanize.Bytes(uint64(limit)))
	}
	redirects := r.ticket != nil && c.StreamBase != nil && length > c.MaxResponseBody
	if redirects && len(r.list) > maxSigned {
		return fmt.Errorf("%w: too many files are selected for a ZIP of more than %s; select fewer, or their folder",
			drive.ErrLimit, humanize.Bytes(uint64(c.MaxResponseBody)))
	}
	c.W.Header().Set("Cache-Control", "no-store, no-transform")
	switch {
	case r.checkOnly:
		c.W.WriteHeader(http.StatusNoContent)
		return nil
	case redirects:
		return r.ticket.redirect(c, r.list)
	}
	name := p.base.Name()
	if len(paths) == 1 {
		name = paths[0].Name()
	}
	h := c.W.Header()
	h.Set("Content-Type", "application/zip")
	h.Set("Content-Length", strconv.FormatInt(length, 10))
	h.Set("Content-Disposition", cmp.Or(mime.FormatMediaType("attachment", map[string]string{"filename": cmp.Or(name, r.topName) + ".zip"}), "attachment"))
	if c.R.Method == http.MethodHead {
		return nil
	}
	return p.write(c.Context(), c.Drive, c.W)
}

func (t Ticket) redirect(c *call.Call, list string) error {
	signer, err := c.Accounts.Signer(c.Context(), t.Credential)
	if err != nil {
		return err
	}
	c.W.Header().Set("Location", c.StreamBase.String()+t.Route+signer.Sign(purposeAt(t.Route), t.Claim+"\n"+list, signedFor))
	c.W.WriteHeader(http.StatusSeeOther)
	return nil
}
