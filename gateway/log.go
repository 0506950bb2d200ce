package gateway

import (
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
)

const maxLoggedPath = 2048

// log writes a request's one line. Secrets travel in headers, queries and signed paths, and it shows none of those.
func (g *gateway) log(c *call.Call, err error, storeCalls int64, took time.Duration) {
	if g.OnRequest != nil {
		g.OnRequest(c.R.Method, c.W.Status, took)
	}
	path := c.R.URL.Path
	if r, _ := g.findRoute(path); r.secret {
		path = r.path
	} else if r.path == bareRoute {
		path = g.withoutSecrets(path)
	}
	attributes := []slog.Attr{
		slog.String("method", c.R.Method), slog.String("path", path[:min(len(path), maxLoggedPath)]), slog.Int("status", c.W.Status),
		slog.String("user", c.User.Name), slog.String("client", c.Client),
		slog.Int64("bytes", c.W.Bytes), slog.Int64("ms", took.Milliseconds()), slog.Int64("s3_calls", storeCalls),
	}
	level := slog.LevelInfo
	if err != nil {
		attributes = append(attributes, slog.String("error", err.Error()))
		if c.W.Status >= http.StatusInternalServerError || c.W.Status < http.StatusBadRequest {
			level = slog.LevelWarn
		}
	}
	g.Logger.LogAttrs(c.Context(), level, "request", attributes...)
}

// withoutSecrets cuts a path after any secret route in it, which a wrong prefix may have hidden.
func (g *gateway) withoutSecrets(path string) string {
	for _, r := range g.routes {
		if before, _, found := strings.Cut(path, r.path); found && r.secret {
			path = before + r.path
		}
	}
	return path
}
