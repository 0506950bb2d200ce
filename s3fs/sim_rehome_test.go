package s3fs

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/link"
	"github.com/bucketdav/bucketdav/internal/record"
	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
	"github.com/bucketdav/bucketdav/internal/testkit/sim"
	"github.com/bucketdav/bucketdav/s3fs/internal/keys"
	"github.com/bucketdav/bucketdav/s3fs/internal/ledger"
)

const (
	linksGoAlong   = "a move keeps each link as it is"
	historyFollows = "a move keeps the trash and the old versions"
	oldHomeIsShut  = "6, the prefix that a home has left is closed, and not empty"

	simMover = "mover"
)

// simHousehold is the account whose home is moved, with its links and its history.
type simHousehold struct {
	*sim.World
	from string
	// single is set until the servers of a single user are restarted with accounts.
	single   atomic.Bool
	relocate account.Relocation
	links    []*simMovedLink

	mu    sync.Mutex
	hosts map[simHostKey]simHost
}

type simHostKey struct {
	storage sim.Storage
	single  bool
}

// simHost is what one process has above the file system.
type simHost struct {
	accounts *account.Directory
	links    *link.Service
}

type simMovedLink struct {
	link.Located
	revocations int // that were sent
	revoked     bool
}

func simulateMove(w *sim.World) sim.Household {
	h := &simHousehold{World: w, from: w.Home, relocate: account.Relocation{From: w.Home}, hosts: map[simHostKey]simHost{}}
	w.Store.Delete(w.StateBucket, drive.StateFolder+"/records/accounts") // the first run's have homes that would nest
	// A single user's password must be hashed, which takes longer than the rest of a seed.
	if w.Chance(0.03) {
		h.single.Store(true)
		h.relocate.Single, h.relocate.Password = simMover, "a long enough password"
	} else {
		user := account.User{Name: simMover, Home: h.from, Identity: account.Identity{Issuer: "https://id.example.org", Subject: simMover}}
		h.must(&sim.Op{Text: "ADD the account", Run: func(ctx context.Context, i *sim.Instance) error { return h.host(i).accounts.Add(ctx, user, "") }})
	}
	h.must(&sim.Op{Text: "SWEEP the first run's links", Run: func(ctx context.Context, i *sim.Instance) error {
		return link.Sweep(ctx, i.Drive, h.host(i).accounts.Now) // or else the command would bring back the marks that a rebuild has lost
	}})
	if w.Chance(0.4) {
		h.shareSome()
	}
	if w.Versioned() {
		h.noteHistory()
	}
	w.AtEnd(h.checkOldHome)
	return h
}

func (h *simHousehold) must(op *sim.Op) {
	if err := h.Do(op); err != nil {
		h.Failf("7, trouble ends", "%s fails without a fault: %v", op.Text, err)
	}
}

func (h *simHousehold) host(i *sim.Instance) simHost { return h.hostAs(i, h.single.Load()) }

func (h *simHousehold) hostAs(i *sim.Instance, single bool) simHost {
	h.mu.Lock()
	defer h.mu.Unlock()
	key := simHostKey{i.Storage, single}
	if _, started := h.hosts[key]; !started {
		var user *account.Single
		if single {
			user = &account.Single{Name: simMover, Home: h.from}
		}
		accounts := account.NewWithClocks(i.Storage.Records(), user, i.Clocks)
		h.hosts[key] = simHost{accounts, link.NewWithClocks(i.Storage, accounts, i.Clocks)}
	}
	return h.hosts[key]
}

func (h *simHousehold) user(ctx context.Context, i *sim.Instance) (account.User, error) {
	user, err := h.host(i).accounts.Recent(ctx, simMover)
	if err == nil && user.Name == "" {
		panic("the account is gone")
	}
	return user, err
}

func (h *simHousehold) HomeOf(ctx context.Context, i *sim.Instance) (string, error) {
	user, err := h.user(ctx, i)
	return user.Home, err
}

// Command does what `bucketdav user move` does once it has found the home.
func (h *simHousehold) Command(ctx context.Context, i *sim.Instance, to string) (drive.MoveReport, error) {
	relocation, accounts := h.relocate, h.hostAs(i, false).accounts
	relocation.To = to
	report, err := i.Storage.Mover().MoveHome(ctx, drive.MovePlan{
		From: h.from, To: to, Single: relocation.Single,
		Switch: func(ctx context.Context) error { return accounts.Relocate(ctx, relocation) },
	})
	if err == nil {
		_ = link.Sweep(ctx, i.Storage.Drive(to, 0), accounts.Now) // the command only warns of a failure
		h.single.Store(false)
	}
	return report, err
}

func (*simHousehold) Stage(change memstore.Change) (to string, ended bool) {
	if change.Key != ledgerKey || change.New == nil {
		return "", false
	}
	l, err := record.Decode[ledger.Ledger](change.New.Body)
	if err != nil {
		panic(err)
	}
	if len(l.Moves) == 0 || l.Moves[0].Began.IsZero() {
		return "", false
	}
	return string(l.Moves[0].To), !l.Moves[0].Ended.IsZero()
}

// checkOldHome asks as a server does that still has the old prefix.
func (h *simHousehold) checkOldHome() {
	if !h.Moved() {
		return
	}
	err := h.Do(&sim.Op{Text: "LIST the old home", Run: func(ctx context.Context, i *sim.Instance) error {
		return failure(i.Storage.Drive(h.from, 0).List(ctx, drive.Root))
	}})
	if !errors.Is(err, drive.ErrHomeMoved) {
		h.Failf(oldHomeIsShut, "its listing ends with %v", err)
	}
}

// someFile returns a path that the bucket has, or the root.
func (h *simHousehold) someFile() drive.Path {
	paths := []drive.Path{drive.Root}
	for _, object := range h.Store.Objects(sim.FilesBucket, h.Home) {
		if !strings.HasPrefix(object.Key, drive.StateFolder) && !strings.HasSuffix(object.Key, keys.Probe) {
			paths = append(paths, drive.Path(strings.TrimSuffix(strings.TrimPrefix(object.Key, h.Home), "/")))
		}
	}
	return sim.Pick(h.World, paths...)
}

// shareSome makes links and favourites before the move. In some seeds, clients make and revoke links meanwhile too.
func (h *simHousehold) shareSome() {
	for range 2 {
		_ = h.Do(h.link())
		path := h.someFile()
		_ = h.Do(&sim.Op{Text: "FAVOUR /" + string(path), Marks: []drive.Path{path}, Run: func(ctx context.Context, i *sim.Instance) error {
			return failure(i.Drive.Patch(ctx, path, drive.Patch{Mark: drive.Favourite, Props: []drive.PropChange{{Prop: drive.Prop{Name: "own"}}}}, none))
		}})
	}
	onSome := func(op func(*simMovedLink) *sim.Op) func() *sim.Op {
		return func() *sim.Op {
			if len(h.links) == 0 {
				return nil
			}
			return op(sim.Pick(h.World, h.links...))
		}
	}
	h.Offer(15, onSome(h.visit))
	if h.Chance(0.5) {
		h.Offer(15, h.link)
		h.Offer(15, onSome(h.revoke))
	}
	h.AtEnd(func() {
		for _, l := range h.links {
			if err := h.Do(h.visit(l)); err != nil && !errors.Is(err, link.ErrNoLink) {
				h.Failf(linksGoAlong, "the link %d cannot be opened: %v", l.ID, err)
			}
		}
	})
}

func (h *simHousehold) link() *sim.Op {
	path, made := h.someFile(), new(simMovedLink)
	return &sim.Op{
		Text: "SHARE /" + string(path), Marks: []drive.Path{path},
		Run: func(ctx context.Context, i *sim.Instance) error {
			owner, err := h.user(ctx, i)
			if err == nil {
				made.Located, err = h.host(i).links.Create(ctx, owner, path, link.Settings{})
			}
			return err
		},
		Then: func(err error) {
			if err == nil {
				h.links = append(h.links, made)
			}
		},
	}
}

func (h *simHousehold) revoke(l *simMovedLink) *sim.Op {
	l.revocations++
	return &sim.Op{
		Text: fmt.Sprintf("REVOKE the link %d", l.ID), Marks: []drive.Path{l.File.Path},
		Run: func(ctx context.Context, i *sim.Instance) error {
			owner, err := h.user(ctx, i)
			if err != nil {
				return err
			}
			return h.host(i).links.Revoke(ctx, owner, l.ID)
		},
		Then: func(err error) {
			if l.revoked = l.revoked || err == nil; l.revocations == 1 && errors.Is(err, drive.ErrNotFound) && h.Kept(l.File.Path) {
				h.Failf(linksGoAlong, "the link %d cannot be revoked: %v", l.ID, err)
			}
		},
	}
}

func (h *simHousehold) visit(l *simMovedLink) *sim.Op {
	revoked := l.revoked
	var visit *link.Visit
	return &sim.Op{
		Text: fmt.Sprintf("VISIT the link %d to /%s", l.ID, l.File.Path),
		Run: func(ctx context.Context, i *sim.Instance) (err error) {
			visit, err = h.host(i).links.Open(ctx, l.Token, link.Credentials{})
			return err
		},
		Then: func(err error) {
			switch {
			case errors.Is(err, drive.ErrNotFound) && l.revocations == 0 && h.Kept(l.File.Path):
				h.Failf(linksGoAlong, "the link %d to /%s is gone: %v", l.ID, l.File.Path, err)
			case err != nil:
			case revoked:
				h.Failf(linkStaysDead, "the link %d shows /%s", l.ID, visit.File.Path)
			case visit.File.ID != l.File.ID:
				h.Failf(linkStaysPut, "the link %d shows /%s", l.ID, visit.File.Path)
			}
		},
	}
}

// noteHistory reads the trash and the revisions of a file, and does so again at the end.
func (h *simHousehold) noteHistory() {
	path := h.someFile()
	type history struct{ trash, revisions []string }
	read := func(into *history) *sim.Op {
		return &sim.Op{Text: "READ the trash, and the revisions of /" + string(path), Run: func(ctx context.Context, i *sim.Instance) error {
			// What cannot be read is left out. That excuses it only if it was so before the move.
			_, items, _ := i.Drive.ListTrash(ctx, drive.Root)
			for _, item := range items {
				if err := checkTrashed(ctx, i.Drive, item); err == nil || errors.Is(err, drive.ErrIsFolder) {
					into.trash = append(into.trash, fmt.Sprint(item.Path, "@", item.ETag))
				}
			}
			revisions, _ := i.Drive.Revisions(ctx, path)
			for _, revision := range revisions {
				into.revisions = append(into.revisions, fmt.Sprint(revision.Size, " bytes of ", revision.ModTime.Unix()))
			}
			return nil
		}}
	}
	var before, after history
	h.must(read(&before))
	h.AtEnd(func() {
		h.must(read(&after))
		for _, item := range before.trash {
			if !slices.Contains(after.trash, item) {
				h.Failf(historyFollows, "the trash has lost %s", item)
			}
		}
		// The copy in parts of an object that has no room for a label shows as one more revision of the same content.
		if h.Kept(path) && !slices.Equal(slices.Compact(before.revisions), slices.Compact(after.revisions)) {
			h.Failf(historyFollows, "/%s had the revisions %v, and has %v", path, before.revisions, after.revisions)
		}
	})
}
