package gateway

import (
	"net/http"
	"slices"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/internal/account"
)

// Untried returns the routes and the intercepts of a gateway that none of some requests reaches.
func Untried(handler http.Handler, requests []*http.Request) (untried []string) {
	g := handler.(*gateway)
	for i := range g.routes {
		if !slices.ContainsFunc(requests, func(r *http.Request) bool {
			found, _ := g.findRoute(r.URL.Path)
			return found == &g.routes[i]
		}) {
			untried = append(untried, g.routes[i].path)
		}
	}
	for _, i := range g.intercepts {
		if !slices.ContainsFunc(requests, func(r *http.Request) bool { return r.Method == i.method && (i.when == nil || i.when(&call.Call{R: r})) }) {
			untried = append(untried, "an intercept of "+i.method)
		}
	}
	return untried
}

// AccountsOf returns a gateway's own directory. The gateway sees a change that is made through it at once.
func AccountsOf(handler http.Handler) *account.Directory { return handler.(*gateway).accounts }
