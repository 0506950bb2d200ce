// Package call holds what the gateway has settled about a request before one of
// its parts handles it: who asks, which drive is theirs, and how the outside
// world reaches the site.
package call

import (
	"net/url"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// Site is the gateway as one request's client sees it.
type Site struct {
	// Base is the public URL, with any path prefix and no trailing slash. The
	// request's own URL.Path no longer has that prefix.
	Base *url.URL
	// MaxRequestBody and MaxResponseBody are the front door's caps in bytes; 0 is none.
	MaxRequestBody  int64
	MaxResponseBody int64
	// ForbiddenChars are those that this request's route cannot carry in a new name.
	ForbiddenChars string
}

// Call is an authenticated request's setting.
type Call struct {
	Site
	User  account.User
	Drive drive.Drive
}
