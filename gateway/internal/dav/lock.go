package dav

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/davxml"
	"github.com/bucketdav/bucketdav/gateway/internal/header"
	"github.com/bucketdav/bucketdav/internal/drive"
)

func lock(c *call.Call) error {
	timeout, err := header.Timeout(c.R.Header)
	if err != nil {
		return err
	}
	conditions, err := header.Conditions(c, c.Path)
	if err != nil {
		return err
	}
	body, err := parseBody(c, "lockinfo")
	if err != nil {
		return err
	}

	var granted drive.Lock
	var created bool
	switch {
	case body != nil:
		if granted, err = wantedLock(c, body); err == nil {
			granted, created, err = c.Drive.Lock(c.Context(), granted, timeout, conditions)
		}
	case len(conditions.If) > 0:
		granted, err = c.Drive.Refresh(c.Context(), c.Path, timeout, conditions)
	default:
		err = fmt.Errorf("%w: a LOCK needs a lockinfo or, to refresh a lock, an If header", drive.ErrInvalid)
	}
	if err != nil {
		return err
	}
	c.W.Header().Set("Content-Type", davxml.ContentType)
	if body != nil {
		c.W.Header().Set("Lock-Token", "<"+granted.Token+">")
	}
	if created {
		c.W.WriteHeader(http.StatusCreated)
	}
	reply := appendLock([]byte(davxml.Prolog+`<d:prop xmlns:d="DAV:"><d:lockdiscovery>`), c, granted)
	_, err = c.W.Write(append(reply, "</d:lockdiscovery></d:prop>\n"...))
	return err
}

func wantedLock(c *call.Call, body *davxml.Element) (drive.Lock, error) {
	depth, err := header.Depth(c.R.Header)
	if err != nil {
		return drive.Lock{}, err
	}
	scope := body.Child("lockscope")
	wanted := drive.Lock{Root: c.Path, Deep: depth == header.Infinity, Shared: scope.Child("shared") != nil}
	if depth == 1 || wanted.Shared == (scope.Child("exclusive") != nil) || body.Child("locktype").Child("write") == nil {
		return wanted, fmt.Errorf("%w: a lock has the type write, the scope exclusive or shared, and Depth 0 or infinity", drive.ErrInvalid)
	}
	if owner := body.Child("owner"); owner != nil {
		wanted.OwnerXML = owner.InnerXML()
	}
	return wanted, nil
}

func unlock(c *call.Call) error {
	token := header.LockToken(c.R.Header)
	if token == "" {
		return fmt.Errorf("%w: the Lock-Token header is missing", drive.ErrInvalid)
	}
	err := c.Drive.Unlock(c.Context(), c.Path, token, c.Principal())
	if errors.Is(err, drive.ErrNoLock) {
		return &call.Refusal{Status: http.StatusConflict, Err: err, Condition: "<d:lock-token-matches-request-uri/>"}
	}
	if err == nil {
		c.W.WriteHeader(http.StatusNoContent)
	}
	return err
}
