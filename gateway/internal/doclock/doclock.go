// Package doclock serves Nextcloud's locks on open documents. They are the drive's own locks, of
// the kinds that need no token. So they hold against every other client, and WebDAV's locks are shown like them.
package doclock

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/davxml"
	"github.com/bucketdav/bucketdav/gateway/internal/header"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// The values of X-User-Lock-Type and of nc:lock-owner-type.
const byHand, whileOpen = "0", "2"

// Wanted reports whether a LOCK or an UNLOCK is about a document.
func Wanted(c *call.Call) bool { return c.R.Header.Get("X-User-Lock") != "" }

// lockOn returns the lock that is shown for a file, or nil.
func lockOn(file *drive.Info) *drive.Lock {
	if i := slices.IndexFunc(file.Locks, func(l drive.Lock) bool { return l.Root == file.Path }); i >= 0 && !file.IsFolder {
		return &file.Locks[i]
	}
	return nil
}

func holder(l *drive.Lock) string { return cmp.Or(account.NameOf(l.Principal), "a link's visitor") }

// since is a moment ago for a WebDAV lock, which does not record when it began.
func since(l *drive.Lock) time.Time { return cmp.Or(l.Since, time.Now()) }

// details are the properties that only a locked file has.
var details = []struct {
	name  string
	value func(*drive.Lock) string
}{
	{"lock-owner", holder},
	{"lock-owner-displayname", holder},
	{"lock-owner-type", func(l *drive.Lock) string {
		if l.Kind == drive.ByHand {
			return byHand
		}
		return whileOpen
	}},
	{"lock-time", func(l *drive.Lock) string { return strconv.FormatInt(since(l).Unix(), 10) }},
	{"lock-timeout", func(l *drive.Lock) string { return strconv.FormatInt(max(l.Expires.Unix()-since(l).Unix(), 1), 10) }},
	{"lock-token", func(l *drive.Lock) string { return strings.TrimPrefix(l.Token, drive.LockScheme) }}, // the desktop adds the scheme
}

func flag(file *drive.Info) string {
	if lockOn(file) == nil {
		return "0"
	}
	return "1"
}

// Properties returns those that describe a file's lock.
func Properties() []call.Property {
	all := []call.Property{
		call.PlainProperty(xml.Name{Space: davxml.Nextcloud, Local: "lock"}, func(_ *call.Call, file *drive.Info) (string, bool) { return flag(file), true }),
	}
	for _, detail := range details {
		all = append(all, call.PlainProperty(xml.Name{Space: davxml.Nextcloud, Local: detail.name}, func(_ *call.Call, file *drive.Info) (string, bool) {
			if lock := lockOn(file); lock != nil {
				return detail.value(lock), true
			}
			return "", false
		}))
	}
	return all
}

// reply describes a file's lock as it is now.
func reply(c *call.Call, status int) error {
	file, err := c.Drive.Stat(c.Context(), c.Path)
	if err != nil {
		return err
	}
	var body strings.Builder
	fmt.Fprintf(&body, `%s<d:prop xmlns:d="DAV:" xmlns:nc="%s"><d:getetag>%s</d:getetag><nc:lock>%s</nc:lock>`, davxml.Prolog, davxml.Nextcloud, file.ETag, flag(&file))
	if lock := lockOn(&file); lock != nil {
		for _, detail := range details {
			fmt.Fprintf(&body, "<nc:%[1]s>%[2]s</nc:%[1]s>", detail.name, davxml.Escape(detail.value(lock)))
		}
	}
	c.W.Header().Set("Content-Type", davxml.ContentType)
	c.W.WriteHeader(status)
	_, err = fmt.Fprintln(c.W, body.String()+"</d:prop>")
	return err
}

func findDocument(c *call.Call) (drive.Info, error) {
	file, err := c.Drive.Stat(c.Context(), c.Path)
	if err == nil && file.IsFolder {
		err = fmt.Errorf("%w: only a file can be locked as a document", drive.ErrForbidden)
	}
	return file, err
}

// Lock locks a file for the user, or renews their lock.
func Lock(c *call.Call) error {
	lock := drive.Lock{Root: c.Path, Kind: drive.ByHand, OwnerXML: davxml.Escape(c.User.Name)}
	switch kind := c.R.Header.Get("X-User-Lock-Type"); kind {
	case "", byHand:
	case whileOpen:
		lock.Kind = drive.WhileOpen
	default:
		return fmt.Errorf("%w: X-User-Lock-Type must be %s or %s, and not %.20q", drive.ErrInvalid, byHand, whileOpen, kind)
	}
	conditions, err := header.Conditions(c, c.Path)
	if err != nil {
		return err
	}
	file, err := findDocument(c)
	if err != nil {
		return err
	}
	if len(conditions.IfMatch) == 0 || slices.Contains(conditions.IfMatch, drive.AnyETag) {
		conditions.IfMatch = []string{file.ETag} // or a lock on a name that has just become free would make a file
	}
	_, _, err = c.Drive.Lock(c.Context(), lock, 0, conditions)
	if _, locked := errors.AsType[*drive.LockedError](err); locked {
		return reply(c, http.StatusLocked)
	}
	if err != nil {
		return err
	}
	return reply(c, http.StatusOK)
}

// Unlock ends the user's lock on a file. Its owner can break anybody's, and so can whoever may change a file in a team folder.
func Unlock(c *call.Call) error {
	file, err := findDocument(c)
	if err != nil {
		return err
	}
	lock := lockOn(&file)
	switch {
	case lock == nil:
		return reply(c, http.StatusPreconditionFailed)
	case lock.Principal != c.Principal() && file.Share != nil && !file.Share.Team:
		return reply(c, http.StatusLocked)
	}
	if err := c.Drive.Unlock(c.Context(), c.Path, lock.Token, lock.Principal); err != nil && !errors.Is(err, drive.ErrNoLock) {
		return err
	}
	return reply(c, http.StatusOK)
}
