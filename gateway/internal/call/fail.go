package call

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"strconv"

	"github.com/bucketdav/bucketdav/gateway/internal/agent"
	"github.com/bucketdav/bucketdav/gateway/internal/davxml"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/checksum"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/record"
)

// statusClientGone is nginx's code for a client that hung up; only the log sees it.
const statusClientGone = 499

// BasicChallenge asks a client for a password.
const BasicChallenge = `Basic realm="bucketdav", charset="UTF-8"`

// Refusal is an error with the status to answer it with. Its text is for the user.
type Refusal struct {
	Status int
	Err    error
	// Condition is RFC 4918's element for the refusal, as XML, if it has one.
	Condition string
}

func (r *Refusal) Error() string { return r.Err.Error() }
func (r *Refusal) Unwrap() error { return r.Err }

// Refuse returns a Refusal with a message.
func Refuse(status int, format string, args ...any) error {
	return &Refusal{Status: status, Err: fmt.Errorf(format, args...)}
}

// NotAllowed refuses a method, and names those that are allowed.
func (c *Call) NotAllowed(allowed string) error {
	c.W.Header().Set("Allow", allowed)
	return Refuse(http.StatusMethodNotAllowed, "%.40s is not allowed here", c.R.Method)
}

// The first kind that an error wraps gives its status.
var statuses = []struct {
	kind   error
	status int
}{
	{os.ErrDeadlineExceeded, http.StatusRequestTimeout},
	{account.ErrDenied, http.StatusUnauthorized},
	{account.ErrThrottled, http.StatusTooManyRequests},
	{account.ErrChanged, http.StatusServiceUnavailable},
	{drive.ErrEnded, http.StatusForbidden},
	{account.ErrToken, http.StatusForbidden},
	{drive.ErrNotFound, http.StatusNotFound},
	{drive.ErrNoParent, http.StatusConflict},
	{drive.ErrExists, http.StatusMethodNotAllowed},
	{drive.ErrIsFolder, http.StatusMethodNotAllowed},
	{drive.ErrInvalid, http.StatusBadRequest},
	{drive.ErrIncomplete, http.StatusBadRequest},
	{drive.ErrForbidden, http.StatusForbidden},
	{drive.ErrPrecondition, http.StatusPreconditionFailed},
	{drive.ErrNoLock, http.StatusConflict},
	{drive.ErrOffset, http.StatusConflict},
	{drive.ErrNoHistory, http.StatusConflict},
	{drive.ErrTooLarge, http.StatusRequestEntityTooLarge},
	{drive.ErrQuota, http.StatusInsufficientStorage},
	{drive.ErrLimit, http.StatusInsufficientStorage},
	{drive.ErrBusy, http.StatusServiceUnavailable},
	{drive.ErrDeferred, http.StatusServiceUnavailable},
	{record.ErrNewer, http.StatusInternalServerError},
}

// Explain returns how to answer an error. A failure of the store is a 5xx, and shows none of its detail.
func (c *Call) Explain(err error) *Refusal {
	if refusal, ok := errors.AsType[*Refusal](err); ok {
		return &Refusal{Status: refusal.Status, Err: err, Condition: refusal.Condition}
	}
	if tooLarge, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return &Refusal{Status: http.StatusRequestEntityTooLarge, Err: c.BodyTooLarge(tooLarge.Limit)}
	}
	if _, ok := errors.AsType[*checksum.MismatchError](err); ok {
		return &Refusal{Status: http.StatusBadRequest, Err: err}
	}
	if locked, ok := errors.AsType[*drive.LockedError](err); ok {
		condition := "d:lock-token-submitted"
		if locked.Conflict {
			condition = "d:no-conflicting-lock"
		}
		href := davxml.Escape(c.Href(c.Root) + locked.Root.URLEncoded())
		return &Refusal{Status: http.StatusLocked, Err: err, Condition: fmt.Sprintf("<%[1]s><d:href>%[2]s</d:href></%[1]s>", condition, href)}
	}
	if refusal := c.explainStore(err); refusal != nil {
		return refusal
	}
	for _, known := range statuses {
		// Only a client's body times out as the client's fault.
		if errors.Is(err, known.kind) && (known.status != http.StatusRequestTimeout || errors.Is(err, drive.ErrIncomplete)) {
			return &Refusal{Status: known.status, Err: err}
		}
	}
	if errors.Is(err, drive.ErrUnlistable) {
		return &Refusal{Status: http.StatusBadGateway, Err: errors.New("the storage behind this server refuses to list a folder that this needs; the server's log names it")}
	}
	if errors.Is(err, drive.ErrUnsettled) {
		return &Refusal{Status: http.StatusBadGateway, Err: fmt.Errorf("%w; the server's log has the cause", drive.ErrUnsettled)}
	}
	if errors.Is(c.Context().Err(), context.Canceled) {
		return &Refusal{Status: statusClientGone, Err: errors.New("the request was cancelled")}
	}
	return &Refusal{Status: http.StatusBadGateway, Err: errors.New("the storage behind this server failed or did not answer in time; try again, and see the server's log")}
}

// explainStore returns how to answer one of the store's lasting refusals, and nil for any other error.
func (c *Call) explainStore(err error) *Refusal {
	refusal := &Refusal{Err: err}
	partial, isPartial := errors.AsType[*drive.PartialError](err)
	switch {
	case isPartial:
		refusal.Status, refusal.Err = http.StatusConflict, fmt.Errorf("%d of the files stay as they were; the first is %q: %w",
			partial.Count, "/"+partial.Stayed[0].Path, c.Explain(partial.Stayed[0].Err))
	case errors.Is(err, drive.ErrFull):
		return &Refusal{Status: http.StatusInsufficientStorage, Err: drive.ErrFull}
	case errors.Is(err, drive.ErrArchived):
		refusal.Status = http.StatusConflict
	case errors.Is(err, drive.ErrRefused):
		refusal.Status = http.StatusForbidden
	default:
		return nil
	}
	// A sync client may take a 4xx for a listing to mean that the files are gone.
	if c.Reads() && !c.Gets() {
		refusal.Status = http.StatusBadGateway
	}
	return refusal
}

// BodyTooLarge names the limit on request bodies, and the ways round it.
func (c *Call) BodyTooLarge(limit int64) error {
	advice := "upload in smaller chunks, or "
	if c.Agent().Device == agent.Phone {
		advice = "this app sends more at once, so "
	}
	return fmt.Errorf("%w: a request's body may have %d bytes here; %s%s", drive.ErrTooLarge, limit, advice, c.WayRound())
}

// Fail answers with an error in the form that ownCloud's clients show to their users.
func (c *Call) Fail(err error) {
	refusal := c.Explain(err)
	header := c.W.Header()
	for _, stale := range []string{"Content-Length", "Content-Encoding", "Content-Disposition", "Content-Range", "Last-Modified", "ETag", "OC-ETag"} {
		header.Del(stale)
	}
	header.Set("Content-Type", davxml.ContentType)
	switch refusal.Status {
	case http.StatusUnauthorized:
		header.Set("WWW-Authenticate", BasicChallenge)
		for _, challenge := range c.Challenges {
			if challenge != "" {
				header.Add("WWW-Authenticate", challenge)
			}
		}
	case http.StatusServiceUnavailable:
		header.Set("Retry-After", "5")
	}
	body := fmt.Sprintf(`%s<d:error xmlns:d="DAV:" xmlns:s="http://sabredav.org/ns">%s<s:exception>%s</s:exception><s:message>%s</s:message></d:error>`+"\n",
		davxml.Prolog, refusal.Condition, exception(refusal.Status), davxml.Escape(refusal.Error()))
	// With a length, the client has the whole reply while the rest of its own body is still being read.
	header.Set("Content-Length", strconv.Itoa(len(body)))
	c.W.WriteHeader(refusal.Status)
	if c.R.Method != http.MethodHead {
		_, _ = io.WriteString(c.W, body)
	}
}

// exception returns the class that Sabre would name. Clients act on few of them, and on none of these.
func exception(status int) string {
	name, known := map[int]string{
		http.StatusBadRequest: "BadRequest", http.StatusUnauthorized: "NotAuthenticated", http.StatusForbidden: "Forbidden",
		http.StatusNotFound: "NotFound", http.StatusMethodNotAllowed: "MethodNotAllowed", http.StatusConflict: "Conflict",
		http.StatusPreconditionFailed: "PreconditionFailed", http.StatusLocked: "Locked", http.StatusInsufficientStorage: "InsufficientStorage",
	}[status]
	if !known {
		return `Sabre\DAV\Exception`
	}
	return `Sabre\DAV\Exception\` + name
}

// Aftermath is an error that came after a complete reply, and so is only for the log.
type Aftermath struct{ Err error }

func (a *Aftermath) Error() string { return a.Err.Error() }
