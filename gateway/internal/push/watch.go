package push

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// A desktop polls every 30 s, so it hears of another instance's write, or loses its socket, no later than that.
const (
	lookEvery = 20 * time.Second
	lookTime  = 10 * time.Second
)

// watch follows one home for the audiences that see it, which the hub's mutex guards.
type watch struct {
	audiences map[*audience]bool
	// begun is closed once the home has been read.
	begun chan struct{}
	stop  context.CancelFunc
}

// watchOnly makes an audience follow some homes and no others, and returns their watches.
func (h *Hub) watchOnly(a *audience, homes []string) (watches []*watch) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, home := range a.homes {
		if w := h.watches[home]; w != nil && !slices.Contains(homes, home) {
			if delete(w.audiences, a); len(w.audiences) == 0 {
				delete(h.watches, home)
				w.stop()
			}
		}
	}
	a.homes = homes
	for _, home := range homes {
		w := h.watches[home]
		if w == nil {
			ctx, stop := context.WithCancel(context.Background())
			w = &watch{audiences: make(map[*audience]bool), begun: make(chan struct{}), stop: stop}
			h.watches[home] = w
			go func() { h.endWatch(home, w, h.keepWatch(ctx, h.Storage.Drive(home, 0), w)) }()
		}
		w.audiences[a], watches = true, append(watches, w)
	}
	return watches
}

// keepWatch wakes the audiences whenever this instance has seen more of a home, until it is stopped or cannot read that.
func (h *Hub) keepWatch(ctx context.Context, home drive.Drive, w *watch) error {
	look := func() error {
		ctx, cancel := context.WithTimeout(ctx, lookTime)
		defer cancel()
		_, err := home.Stat(ctx, drive.Root)
		return err
	}
	if err := look(); err != nil {
		return err
	}
	close(w.begun)
	looks := time.NewTicker(lookEvery)
	defer looks.Stop()
	for {
		changed := home.Changed() // before the audiences look, or a commit could slip between
		h.mu.Lock()
		for a := range w.audiences {
			signal(a.wake)
		}
		h.mu.Unlock()
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-changed:
		case <-looks.C:
			if err := look(); err != nil {
				return err
			}
		}
	}
}

func (h *Hub) endWatch(home string, w *watch, cause error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.watches[home] == w {
		delete(h.watches, home)
	}
	for a := range w.audiences {
		a.stop(fmt.Errorf("watch the home %q: %w", home, cause))
	}
}
