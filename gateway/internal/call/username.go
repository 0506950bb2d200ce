package call

import (
	"net/http"
	"regexp"
	"strings"

	"github.com/bucketdav/bucketdav/internal/drive"
)

var (
	// A path may hold an @ as it is, and that is how the apps' own servers write it.
	usualSpelling = strings.NewReplacer("%40", "@")
	// literalSpelling is that of an app that looks for the name in an href without decoding it.
	literalSpelling = strings.NewReplacer("%40", "@", "%2B", "+", "%21", "!", "%28", "(", "%29", ")", "%2A", "*")
	// unmatchable finds what makes a name a regular expression that cannot match, or would match far into a file's path.
	unmatchable = regexp.MustCompile(`[()*]|^\+|\.\+|\+\+`)
)

// userName returns the user's name in the case that the request's path has it.
// Somebody who logs in as Alice has put that into the address too, and their client expects it back.
func (c *Call) userName() string {
	if rest, found := strings.CutPrefix(c.R.URL.Path, "/remote.php/dav/"); found {
		_, rest, _ = strings.Cut(rest, "/")
		if name, _, _ := strings.Cut(rest, "/"); strings.EqualFold(name, c.User.Name) {
			return name
		}
	}
	return c.User.Name
}

// UserRoute returns a route with the user's name and a slash after it.
func (c *Call) UserRoute(route string) string {
	typed := c.userName()
	name, spelling := drive.Path(typed).URLEncoded(), usualSpelling
	if name != typed && c.Agent().CutsHrefsAtName {
		spelling = literalSpelling
	}
	return route + spelling.Replace(name) + "/"
}

// ListedRoot returns the route under which a listing's hrefs name the mount's files.
//
// To an app that cuts them at a regular expression, the + in kim+work repeats the m, so its
// hrefs say kimwork. It only reads what follows the cut, and sends its requests to the real name.
func (c *Call) ListedRoot() (string, error) {
	if !strings.ContainsAny(c.User.Name, "+()*") || !c.Agent().CutsHrefsAtName || c.Root != c.UserRoute(FilesRoute) {
		return c.Root, nil
	}
	if found := unmatchable.FindString(c.User.Name); found != "" {
		return "", Refuse(http.StatusForbidden, "this app cannot list the files of an account that has %q in its name; "+
			"use another app, or an account with another name and the same home", found)
	}
	return strings.ReplaceAll(c.Root, "+", ""), nil
}
