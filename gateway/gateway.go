// Package gateway serves a bucket over WebDAV, with the dialect and the uploads of
// ownCloud and Nextcloud, and as a web page. It keeps nothing of its own, so any
// number of gateways can serve one bucket, and a client may meet another with each request.
//
// A user's files are at /remote.php/dav/files/USER/, /remote.php/webdav/ and /dav/, and also
// directly under the base URL, but for the names that other routes have.
package gateway

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/link"
)

// Storage is a bucket as the gateway uses it: an *s3fs.Store, or something that wraps one.
type Storage = drive.Storage

// Drive is one home in a Storage.
type Drive = drive.Drive

// Records are the objects that a Storage keeps beside the files.
type Records = drive.Records

// Config describes a gateway. Only Storage is required.
type Config struct {
	Storage Storage
	// User and Password, if set, are the only login, and Home is the key prefix of its
	// files. Otherwise the accounts are those stored in the bucket.
	User, Password, Home string

	// PublicURL is the gateway's URL as clients know it, with any path prefix. Without
	// it, each request's Host and X-Forwarded-Proto, -Host and -Prefix give that.
	PublicURL string
	// TrustProxy takes a client's address from the end of X-Forwarded-For.
	TrustProxy bool
	Limits     Limits
	// CORSOrigins are the web apps, such as https://app.example.org, that may call the gateway with a password or a token.
	CORSOrigins []string
	// NoLinks turns public links off.
	NoLinks bool
	OIDC    OIDC

	Logger *slog.Logger
	// OnRequest is told of every request when it has been answered.
	OnRequest func(method string, status int, took time.Duration)
}

// Limits are those of whatever stands in front of the gateway. The zero value is none.
type Limits struct {
	// RequestBody is the largest body that gets through. Clients are told to keep under it.
	RequestBody int64
	// ResponseBody is the largest ordinary reply. A larger file is served by a redirect.
	ResponseBody int64
	// Stream is the largest file that can be streamed past ResponseBody, for clients that
	// follow no redirect to the store: by the gateway at StreamURL or, without one, by this one.
	Stream    int64
	StreamURL string
	// CutsPaths says that a request's path arrives cut at its first question mark, even an escaped one.
	CutsPaths bool
	// RefusesWebDAV says that methods such as PROPFIND never arrive. Apps are then told so when they connect.
	RefusesWebDAV bool
}

type gateway struct {
	Config
	site      call.Site
	accounts  *account.Directory
	forgeries *http.CrossOriginProtection
	// hiddenAddress warns of a proxy that does not pass the public address on.
	hiddenAddress sync.Once

	features   []feature
	routes     []route
	intercepts []intercept
}

// New returns the gateway's handler, and makes no request to the store. It refuses any setting that it cannot honour.
func New(config Config) (http.Handler, error) {
	g, err := newGateway(config)
	if err != nil {
		return nil, err
	}
	return g, nil
}

func newGateway(config Config) (*gateway, error) {
	if config.Storage == nil {
		return nil, errors.New("the gateway has no storage")
	}
	single, err := account.NewSingle(config.User, config.Password, config.Home)
	if err != nil {
		return nil, err
	}
	config.Logger = cmp.Or(config.Logger, slog.Default())
	if err := config.checkOIDC(); err != nil {
		return nil, err
	}
	if config.CORSOrigins, err = parseOrigins(config.CORSOrigins); err != nil {
		return nil, err
	}
	limits := config.Limits
	g := &gateway{
		Config:   config,
		accounts: account.New(config.Storage.Records(), single).WithHomes(config.Storage), forgeries: http.NewCrossOriginProtection(),
		site: call.Site{
			MaxRequestBody: limits.RequestBody, MaxResponseBody: limits.ResponseBody, MaxStream: limits.Stream,
			CutsPaths: limits.CutsPaths, RefusesWebDAV: limits.RefusesWebDAV,
		},
	}
	if g.site.StreamBase, err = parseBase(limits.StreamURL); err != nil {
		return nil, fmt.Errorf("the stream URL: %w", err)
	}
	if g.site.Base, err = parseBase(config.PublicURL); err != nil {
		return nil, fmt.Errorf("the public URL: %w", err)
	}
	if g.site.Pinned = g.site.Base != nil; g.site.Pinned {
		err = g.forgeries.AddTrustedOrigin(g.site.Base.Scheme + "://" + g.site.Base.Host)
	}
	g.wire()
	return g, err
}

// parseBase returns nil for no text.
func parseBase(text string) (*url.URL, error) {
	if text == "" {
		return nil, nil
	}
	base, err := url.Parse(strings.TrimRight(text, "/"))
	if err != nil || base.Scheme != "http" && base.Scheme != "https" || base.Host == "" || base.User != nil || base.RawQuery != "" || base.Fragment != "" {
		return nil, fmt.Errorf("%.200q must look like https://host or https://host/prefix", text)
	}
	return base, nil
}

func (g *gateway) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	began := time.Now()
	ctx, calls := drive.WithTally(account.WithSender(r.Context(), lastHop(r), r.UserAgent()))
	ctx = drive.WithCensus(ctx, link.Census(g.Storage, g.accounts))
	reply := &call.Reply{ResponseWriter: w}
	c := &call.Call{Site: g.site, W: reply, R: r.Clone(ctx), Accounts: g.accounts, Client: g.clientAddress(r)}
	w.Header().Set("X-Content-Type-Options", "nosniff")

	body := watchBody(c)
	err := g.arrive(c)
	arrival := w.Header().Clone()
	if err == nil && reply.Status == 0 {
		err = g.route(c)
	}
	if err == nil {
		reply.WriteHeader(http.StatusOK)
	}
	if cause := reply.Interruption(); cause != nil {
		if reply.Status == 0 {
			keepOnly(w.Header(), arrival)
		}
		c.Credential = account.Credential{}
		err = g.showError(c, cause)
	}
	_, harmless := errors.AsType[*call.Aftermath](err)
	brokenOff := err != nil && reply.Status != 0 && !harmless
	if err != nil && reply.Status == 0 {
		c.Fail(err)
	}
	g.log(c, err, calls.Load(), time.Since(began))
	if brokenOff && ctx.Value(http.ServerContextKey) != nil {
		panic(http.ErrAbortHandler) // or a reply without a length would pass for whole
	}
	body.drain(c)
}

// keepOnly takes back the headers that a handler has set. They may hold a signed address, or describe a file.
func keepOnly(header, earlier http.Header) {
	clear(header)
	maps.Copy(header, earlier)
}
