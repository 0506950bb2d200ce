package push

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/sleep"
)

const (
	// leastGap merges a burst of changes, since each notice makes a desktop sync.
	leastGap = 500 * time.Millisecond
	// checkEvery is how often the logins are checked against the instance's copy of the accounts.
	checkEvery = 2 * time.Second
)

var errCrowded = errors.New("the account has too many sockets")

// listener is one socket that has logged in.
type listener struct {
	credential account.Credential
	end        context.CancelCauseFunc
	// ready is closed once no later change can be missed.
	ready  chan struct{}
	notice chan struct{}
}

// audience is the listeners of one account. The hub's mutex guards its fields, but for the channel.
type audience struct {
	user account.User
	// listeners says of each whether it has been told that it is ready.
	listeners map[*listener]bool
	// homes are those that it watches.
	homes []string
	wake  chan struct{}
	stop  context.CancelCauseFunc
}

// signal never waits. One signal that is pending stands for any number.
func signal(pending chan<- struct{}) {
	select {
	case pending <- struct{}{}:
	default:
	}
}

func (h *Hub) join(l *listener) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	user := l.credential.User
	a := h.audiences[user]
	if a == nil {
		ctx, stop := context.WithCancelCause(context.Background())
		a = &audience{user: user, listeners: make(map[*listener]bool), wake: make(chan struct{}, 1), stop: stop}
		h.audiences[user] = a
		go func() { h.dissolve(a, h.follow(ctx, a)) }()
	}
	if len(a.listeners) >= maxOfAccount {
		return errCrowded
	}
	a.listeners[l], h.sockets = false, h.sockets+1
	signal(a.wake)
	return nil
}

func (h *Hub) leave(l *listener) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.sockets--
	if a := h.audiences[l.credential.User]; a != nil {
		if delete(a.listeners, l); len(a.listeners) == 0 {
			delete(h.audiences, a.user)
			a.stop(nil)
		}
	}
}

// dissolve closes an audience's sockets, and gives up its watches.
func (h *Hub) dissolve(a *audience, cause error) {
	h.watchOnly(a, nil)
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.audiences[a.user] == a {
		delete(h.audiences, a.user)
	}
	for l := range a.listeners {
		l.end(cause)
	}
}

// follow sends an audience its notices, until it is stopped or cannot be sure of them.
func (h *Hub) follow(ctx context.Context, a *audience) error {
	checks := time.NewTicker(checkEvery)
	defer checks.Stop()
	var last string
	for {
		etag, err := h.rootETag(ctx, a)
		if err != nil {
			return cmp.Or(context.Cause(ctx), err)
		}
		changed := last != "" && etag != last
		if last = etag; h.tell(ctx, a, changed) {
			sleep.For(ctx, leastGap)
		}
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-a.wake:
		case <-checks.C:
		}
	}
}

// rootETag returns what a poll would, as far as this instance has seen. It first makes sure that every home concerned is watched.
func (h *Hub) rootETag(ctx context.Context, a *audience) (string, error) {
	view, err := h.Accounts.View(ctx, a.user.Name, 0)
	if err != nil {
		return "", err
	}
	homes := []string{a.user.Home}
	for _, mount := range view.Mounts {
		homes = append(homes, mount.Home)
	}
	for _, w := range h.watchOnly(a, homes) {
		select {
		case <-w.begun:
		case <-ctx.Done():
			return "", context.Cause(ctx)
		}
	}
	ctx, cancel := context.WithTimeout(ctx, lookTime)
	defer cancel()
	root, err := h.Files(a.user).Stat(drive.AsLastSeen(ctx), drive.Root)
	return root.ETag, err
}

// tell ends the listeners whose logins have ended, and passes news on to the others. It reports whether it has sent a notice.
func (h *Hub) tell(ctx context.Context, a *audience, changed bool) bool {
	h.mu.Lock()
	listeners := slices.Collect(maps.Keys(a.listeners))
	h.mu.Unlock()
	listeners = slices.DeleteFunc(listeners, func(l *listener) bool {
		err := h.Accounts.Check(ctx, l.credential)
		if err != nil {
			l.end(err)
		}
		return err != nil
	})
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, l := range listeners {
		if ready, present := a.listeners[l]; present && !ready {
			a.listeners[l] = true
			close(l.ready)
		} else if changed {
			signal(l.notice)
		}
	}
	return changed
}
