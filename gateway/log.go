package gateway

import (
	"log/slog"
	"net/http"
	"regexp"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/internal/link"
)

const maxLoggedPath = 2048

// log writes a request's one line. Secrets travel in headers, queries and signed paths, and it shows none of those.
func (g *gateway) log(c *call.Call, err error, storeCalls int64, took time.Duration) {
	if g.OnRequest != nil {
		g.OnRequest(c.R.Method, c.W.Status, took)
	}
	path := g.withoutSecrets(c.R.URL.Path)
	attributes := []slog.Attr{
		slog.String("method", loggable(c.R.Method)), slog.String("path", loggable(path)), slog.Int("status", c.W.Status),
		slog.String("user", c.User.Name), slog.String("client", c.Client),
		slog.Int64("bytes", c.W.Bytes), slog.Int64("ms", took.Milliseconds()), slog.Int64("s3_calls", storeCalls),
	}
	level := slog.LevelInfo
	if err != nil {
		attributes = append(attributes, slog.String("error", withoutTokens(err.Error())))
		if c.W.Status >= http.StatusInternalServerError || c.W.Status < http.StatusBadRequest {
			level = slog.LevelWarn
		}
	}
	if g.Logger.Enabled(c.Context(), level) {
		// The Logger's own methods would walk the stack for a source line that is always this one.
		line := slog.NewRecord(time.Now(), level, "request", 0)
		line.AddAttrs(attributes...)
		_ = g.Logger.Handler().Handle(c.Context(), line)
	}
}

func loggable(text string) string {
	text = withoutTokens(text)
	return text[:min(len(text), maxLoggedPath)]
}

// signedToken finds one after its route. That of a visitor's ZIP holds the link's token.
var signedToken = regexp.MustCompile(`(` + call.SignedRoute + `([a-z-]+/)?|` + directRoute + `)[\w-]{40,}`)

// withoutTokens goes by their shape, since a client can put one into any path or header, and an error may quote that.
func withoutTokens(text string) string {
	if strings.Contains(text, call.SignedRoute) || strings.Contains(text, directRoute) {
		text = signedToken.ReplaceAllString(text, "${1}TOKEN")
	}
	return link.Redact(text)
}

// withoutSecrets cuts a path after its route if that is secret, or after any secret route that a wrong prefix has hidden.
func (g *gateway) withoutSecrets(path string) string {
	switch r, _ := g.findRoute(path); {
	case r.secret:
		return r.path
	case r.path != bareRoute:
		return path
	}
	for _, r := range g.routes {
		if before, _, found := strings.Cut(path, r.path); found && r.secret {
			path = before + r.path
		}
	}
	return path
}
