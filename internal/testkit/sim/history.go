package sim

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"regexp"
	"strings"
	"sync"
	"time"

	"github.com/aws/smithy-go"
	smithyhttp "github.com/aws/smithy-go/transport/http"
)

// history is what happened in a run. Lines are formatted only if somebody asks for them.
type history struct {
	mu     sync.Mutex // instances log from their own goroutines
	lines  []line
	closed bool
	// manyHomes keeps the homes' state prefixes apart.
	manyHomes bool
}

type line struct {
	at     time.Duration
	read   bool // an S3 call that changed nothing
	format string
	args   []any
}

// Logf adds a line to the history. The arguments must not change afterwards.
func (w *World) Logf(format string, args ...any) { w.log(false, format, args...) }

func (w *World) log(read bool, format string, args ...any) {
	w.history.mu.Lock()
	defer w.history.mu.Unlock()
	if !w.history.closed {
		w.history.lines = append(w.history.lines, line{w.Now().Sub(w.scheduler.began), read, format, args})
	}
}

func (h *history) close() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.closed = true
}

var homeState = regexp.MustCompile(`\.bucketdav/homes/([0-9a-f]{4})[0-9a-f]*/`)

func (h *history) text(withReads bool) string {
	var out strings.Builder
	for _, l := range h.lines {
		if withReads || !l.read {
			fmt.Fprintf(&out, "%9.3f %s\n", l.at.Seconds(), fmt.Sprintf(l.format, l.args...))
		}
	}
	if h.manyHomes {
		return homeState.ReplaceAllString(out.String(), "~$1/")
	}
	return homeState.ReplaceAllString(out.String(), "~")
}

// reply prints the store's answer to a call.
type reply struct{ err error }

func (r reply) String() string {
	response, answered := errors.AsType[*smithyhttp.ResponseError](r.err)
	api, _ := errors.AsType[smithy.APIError](r.err)
	switch {
	case r.err == nil:
		return "ok"
	case answered && api != nil:
		return fmt.Sprint(response.HTTPStatusCode(), " ", api.ErrorCode())
	}
	return r.err.Error()
}

// logHandler puts an instance's warnings into the history.
type logHandler struct {
	world    *World
	instance *Instance
}

func (h logHandler) Enabled(_ context.Context, level slog.Level) bool {
	return level >= slog.LevelInfo && !h.instance.dead.Load()
}

func (h logHandler) WithAttrs([]slog.Attr) slog.Handler { return h }
func (h logHandler) WithGroup(string) slog.Handler      { return h }

func (h logHandler) Handle(_ context.Context, record slog.Record) error {
	text := record.Message
	for attr := range record.Attrs {
		text += "; " + attr.String()
	}
	h.world.Logf("    %s logs: %s", h.instance, text)
	return nil
}
