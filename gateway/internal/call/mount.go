package call

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// Mount is a drive at an address. A login mounts the user's home; a feature may change
// the root, or replace the whole mount. All routes in it are escaped and end in a slash.
type Mount struct {
	Drive drive.Drive
	// Root is the route under which this request names the drive's files, and its reply does.
	Root string
	// RootFor, if set, is asked for each entry of a reply, where other routes take some paths under Root.
	// It returns the root under which the entry can be reached, or that it must not be listed.
	RootFor func(drive.Path) (root string, listed bool)
	// OtherRoots are further routes by which a Destination or an If header may name them.
	OtherRoots []string
	// TusRoot is the route under which TUS uploads are continued. Without it there are none.
	TusRoot string
	// Visitor is set if the client is not the user, but was let in by a link. It is a name for that link
	// that may be shown. A visitor's locks and uploads are their own, and they get no URL signed as the user.
	Visitor string
	// VisitorRights must be set with Visitor.
	VisitorRights drive.Rights
}

// Under returns what follows a route in a path. The route's last slash is optional.
func Under(path, route string) (rest string, found bool) {
	rest, found = strings.CutPrefix(path, strings.TrimSuffix(route, "/"))
	return strings.TrimPrefix(rest, "/"), found && (rest == "" || rest[0] == '/')
}

// underRoot is Under for a route that is escaped.
func underRoot(path, root string) (rest string, found bool) {
	root, err := url.PathUnescape(root)
	rest, found = Under(path, root)
	return rest, found && err == nil
}

// PathUnder returns what follows an escaped route in a decoded path, and refuses a path outside it.
func (c *Call) PathUnder(path, root string) (drive.Path, error) {
	rest, found := underRoot(path, root)
	if !found {
		return drive.Root, fmt.Errorf("%w: %.200q is outside your own %s", drive.ErrForbidden, path, root)
	}
	return drive.ParsePath(rest)
}

// Own returns what follows a route and the user's own name in a path.
func (c *Call) Own(path, route string) (drive.Path, error) {
	return c.PathUnder(path, c.UserRoute(route))
}

// rootOf returns the longest of the mount's roots that a path lies under, or nothing.
func (c *Call) rootOf(path string) (longest string) {
	for _, root := range append([]string{c.Root}, c.OtherRoots...) {
		if _, found := underRoot(path, root); found && len(root) > len(longest) {
			longest = root
		}
	}
	return longest
}

// Local returns the decoded path, under the base URL, of a URL or an absolute path in a header.
func (c *Call) Local(reference string) (string, error) {
	path, err := c.pathOf(reference)
	return c.underBase(path), err
}

// underBase takes the prefix off. A proxy may strip it from a request's path, but leaves headers as the client wrote them.
func (c *Call) underBase(path string) string {
	if rest, found := Under(path, c.Base.Path); found {
		return "/" + rest
	}
	return path
}

func (c *Call) pathOf(reference string) (string, error) {
	// Not url.Parse for the path: clients leave ?, # and spaces in it unescaped.
	host, escaped := "", strings.TrimSpace(reference)
	if _, rest, absolute := strings.Cut(escaped, "://"); absolute && !strings.HasPrefix(escaped, "/") {
		host, escaped, _ = strings.Cut(rest, "/")
		escaped = "/" + escaped
	}
	path, err := url.PathUnescape(escaped)
	if err != nil || !strings.HasPrefix(path, "/") {
		return "", fmt.Errorf("%w: %.200q is neither a URL nor an absolute path, with %% escaped", drive.ErrInvalid, reference)
	}
	// Without a public URL in the settings, a proxy may go by any name.
	if c.Pinned && host != "" && !sameHost(host, c.Base.Host) && !sameHost(host, c.R.Host) {
		return "", Refuse(http.StatusBadGateway, "%.200q is on another server", reference)
	}
	return CollapseSlashes(path), nil
}

// Resolve returns the path in the mounted drive that a URL or an absolute path in a header names.
func (c *Call) Resolve(reference string) (drive.Path, error) {
	path, err := c.pathOf(reference)
	if err != nil {
		return drive.Root, err
	}
	// A prefix such as /dav may have been read as the request's own root, and then it is here too.
	if local := c.underBase(path); c.rootOf(local) != "" || c.rootOf(path) != c.Root {
		path = local
	}
	root := c.rootOf(path)
	if root == "" {
		return drive.Root, fmt.Errorf("%w: it names something outside these files", drive.ErrForbidden)
	}
	return c.PathUnder(path, root)
}

func sameHost(a, b string) bool {
	return strings.EqualFold((&url.URL{Host: a[strings.LastIndex(a, "@")+1:]}).Hostname(), (&url.URL{Host: b}).Hostname())
}

// CollapseSlashes forgives the doubled slashes of clients that join URLs carelessly.
func CollapseSlashes(path string) string {
	for strings.Contains(path, "//") {
		path = strings.ReplaceAll(path, "//", "/")
	}
	return path
}
