package home

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// Tree implements drive.Reader.
func (h *Home) Tree(ctx context.Context, asked drive.Path) (found drive.Tree, err error) {
	err = h.readTree(ctx, asked, func(state *manifest.State) error {
		path, err := state.Spell(asked)
		if err = cmp.Or(h.checkBegun(state), err); err == nil {
			_, err = whole(state, path)
		}
		found = h.tree(ctx, state)
		return err
	})
	return found, err
}

func (h *Home) tree(ctx context.Context, state *manifest.State) tree {
	return tree{home: h, state: state, repair: func(err error) error { return h.repair(ctx, err) }}
}

// tree implements drive.Tree.
type tree struct {
	home   *Home
	state  *manifest.State
	repair func(error) error
}

func (t tree) Stat(asked drive.Path) (drive.Info, error) {
	path, entry, err := t.home.lookUp(t.state, asked)
	if err != nil {
		return drive.Info{}, t.repair(err)
	}
	return t.home.info(t.state, path, entry), nil
}

func (t tree) Children(asked drive.Path) ([]drive.Info, error) {
	path, entry, err := t.home.lookUp(t.state, asked)
	if err != nil {
		return nil, t.repair(err)
	}
	listing, err := t.home.list(t.state, path, entry)
	return slices.Collect(listing.Entries), t.repair(err)
}

// repair has a damaged page rebuilt that a Tree has met. That Tree stays as it is, so its caller must ask again.
func (h *Home) repair(ctx context.Context, err error) error {
	damage, damaged := errors.AsType[*manifest.DamagedError](err)
	if !damaged {
		return err
	}
	if err := h.reconciler.Forget(ctx, damage); err != nil {
		return err
	}
	return fmt.Errorf("%w: the index of %q is being rebuilt; try again", drive.ErrBusy, "/"+damage.Folder)
}
