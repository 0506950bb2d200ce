package share

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/confine"
	"github.com/bucketdav/bucketdav/internal/drive"
)

const (
	// patience is how long the top of a home waits for another's, before it shows that one's shares as unreadable.
	patience = 8 * time.Second
	// unreadableETag is no ETag of any item, so a sync client looks into the share, gets an error, and keeps what it has.
	unreadableETag = "0000000000000000"
)

// top is a mount's item as the user sees it.
type top struct {
	drive.Info
	mount *account.Mount
	// cause is set if it cannot be read, and Info is then made up.
	cause error
}

// byHome returns the named mounts by the prefixes of their homes.
func byHome(view *account.View) map[string][]*account.Mount {
	homes := make(map[string][]*account.Mount)
	for i := range view.Mounts {
		if mount := &view.Mounts[i]; !unnamed(*mount) {
			homes[mount.Home] = append(homes[mount.Home], mount)
		}
	}
	return homes
}

func sharesOf(mounts []*account.Mount) (shares []account.Share) {
	for _, mount := range mounts {
		shares = append(shares, mount.Share)
	}
	return shares
}

// withTops reads the user's own root and, beside that, each other home once. It returns the mounts by name, without those whose items have gone.
func (t *try) withTops(ctx context.Context, readOwn func() error) (tops []top, err error) {
	if t.view.Revision == 0 {
		return nil, readOwn()
	}
	var reading sync.WaitGroup
	var mu sync.Mutex
	for prefix, mounts := range byHome(t.view) {
		reading.Go(func() {
			found := t.topsIn(ctx, prefix, mounts)
			mu.Lock()
			defer mu.Unlock()
			tops = append(tops, found...)
		})
	}
	err = readOwn()
	reading.Wait()
	if err == nil && t.isOutdated() {
		err = errOutdated
	}
	if err == nil && t.ownRevision < t.view.Revision && !drive.IsLastSeen(ctx) {
		// The change has not been announced, and no instance must hide again what this one shows.
		_ = t.d.Revise(ctx, t.view.Revision)
	}
	slices.SortFunc(tops, func(a, b top) int { return cmp.Compare(a.Path, b.Path) })
	return tops, err
}

func (t *try) topsIn(ctx context.Context, prefix string, mounts []*account.Mount) (tops []top) {
	waiting, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	found := survey(waiting, t.d.Storage.Drive(prefix, 0), sharesOf(mounts))
	if slices.ContainsFunc(found, finding.untidy) && !drive.IsLastSeen(ctx) {
		t.d.record(ctx, prefix, found)
	}
	for i, f := range found {
		shown := top{mount: mounts[i], cause: confine.WithoutPaths(f.cause)}
		if shown.mount.Rights == 0 {
			shown.cause = drive.ErrSuspended
		}
		switch guest := t.d.confined(shown.mount, f.File, shown.mount.Name); {
		case f.state == absent:
			continue
		case shown.cause == nil:
			shown.Info = guest.Info(f.File)
		default:
			shown.Info = guest.Show(drive.Info{
				Path: shown.mount.Name, ID: f.Item.ID, IsFolder: f.Item.Folder, ETag: unreadableETag,
				Size: f.Item.Size, SizeUnknown: f.Item.Folder, ModTime: cmp.Or(f.Item.ModTime, f.Made), Created: f.Made,
			})
		}
		tops = append(tops, shown)
	}
	return tops
}

// root gives the user's own root an ETag that follows the mounts too.
func (t *try) root(own drive.Info, tops []top) drive.Info {
	if t.view.Revision == 0 {
		return own
	}
	sum := sha256.New()
	fmt.Fprintln(sum, t.view.Revision)
	for _, top := range tops {
		fmt.Fprintln(sum, top.mount.ID, top.ETag, lockTokens(top.Info))
	}
	own.ETag, own.Marked = fmt.Sprintf("%s%x", own.ETag, sum.Sum(nil)[:8]), 0
	return own
}

// lockTokens names the locks on a document that is shared by itself. Those change no ETag that the user sees.
func lockTokens(file drive.Info) (tokens []string) {
	for _, lock := range file.Locks {
		if lock.OnDocument() {
			tokens = append(tokens, lock.Token)
		}
	}
	return tokens
}

// merge returns the entries of the user's own root with the mounts among them. It first renames any mount that would hide one.
func (t *try) merge(ctx context.Context, entries []drive.Info, tops []top) ([]drive.Info, error) {
	own := namesOf(slices.Values(entries))
	for _, top := range tops {
		if own.displace(*top.mount) {
			t.mu.Lock()
			t.outdated = true
			t.mu.Unlock()
			return nil, cmp.Or(t.d.settleNames(ctx), errOutdated)
		}
		entries = append(entries, top.Info)
	}
	slices.SortFunc(entries, func(a, b drive.Info) int { return cmp.Compare(a.Path, b.Path) })
	return entries, nil
}

// rootTree is the user's own tree with the mounts at its top. It reads each of those only if it is asked about it.
type rootTree struct {
	own     drive.Tree
	root    drive.Info
	entries []drive.Info
	// mounts go by their names in one Unicode form.
	mounts map[string]mountTree
}

type mountTree struct {
	top
	open func() (drive.Tree, error)
}

func (t *try) rootTree(ctx, outer context.Context) (_ drive.Tree, err error) {
	tree := rootTree{mounts: make(map[string]mountTree)}
	tops, err := t.withTops(ctx, func() (err error) {
		tree.own, err = t.d.Drive.Tree(ctx, drive.Root)
		return err
	})
	if err != nil || t.view.Revision == 0 {
		return tree.own, err
	}
	own, err := tree.own.Stat(drive.Root)
	if err == nil {
		tree.entries, err = tree.own.Children(drive.Root)
	}
	if err == nil {
		tree.entries, err = t.merge(ctx, tree.entries, tops)
	}
	tree.root = t.root(own, tops)
	for _, top := range tops {
		tree.mounts[normal(top.Path)] = mountTree{top: top, open: sync.OnceValues(func() (drive.Tree, error) {
			if top.cause != nil {
				return nil, top.cause
			}
			return t.d.Tree(drive.AsLastSeen(outer), top.Path) // its home has just been read
		})}
	}
	return tree, err
}

func (t rootTree) Stat(path drive.Path) (drive.Info, error) {
	mount, mounted := t.mounts[normal(topOf(path))]
	switch {
	case path == drive.Root:
		return t.root, nil
	case !mounted:
		return t.own.Stat(path)
	case path == topOf(path):
		return mount.Info, nil
	}
	tree, err := mount.open()
	if err != nil {
		return drive.Info{}, err
	}
	return tree.Stat(path.Rebase(topOf(path), mount.Path))
}

func (t rootTree) Children(path drive.Path) ([]drive.Info, error) {
	mount, mounted := t.mounts[normal(topOf(path))]
	switch {
	case path == drive.Root:
		return slices.Clone(t.entries), nil
	case !mounted:
		return t.own.Children(path)
	}
	tree, err := mount.open()
	if err != nil {
		return nil, err
	}
	return tree.Children(path.Rebase(topOf(path), mount.Path))
}
