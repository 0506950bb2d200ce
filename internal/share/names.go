package share

import (
	"context"
	"fmt"
	"iter"
	"slices"
	"strconv"
	"strings"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// A mount's name is stored, so that a request beneath it need not read the user's own home. The user's drive refuses
// to make anything of that name. What gets there all the same, as by another tool, keeps it, and the mount gets another.

// ownNames are those at the top of the user's own home.
type ownNames struct {
	// exact has them in one Unicode form, and folded in one case too, as the disks of macOS and Windows see them.
	exact, folded map[string]bool
}

func fold(name drive.Path) string { return strings.ToLower(normal(name)) }

func namesOf(entries iter.Seq[drive.Info]) ownNames {
	own := ownNames{exact: make(map[string]bool), folded: make(map[string]bool)}
	for entry := range entries {
		own.exact[normal(entry.Path)], own.folded[fold(entry.Path)] = true, true
	}
	return own
}

func (own ownNames) displace(mount account.Mount) bool {
	return mount.Name == drive.Root || own.exact[normal(mount.Name)]
}

// free reports whether one of some mounts can take a name.
func (own ownNames) free(name drive.Path, mounts []account.Mount, id string) bool {
	return !own.folded[fold(name)] && !slices.ContainsFunc(mounts, func(m account.Mount) bool { return m.ID != id && fold(m.Name) == fold(name) })
}

// settle names the mounts that have no name, or whose name is taken.
func (own ownNames) settle(mounts []account.Mount) error {
	for i, mount := range mounts {
		if !own.displace(mount) {
			continue
		}
		wanted := mount.Name
		if team := mount.Share.Team; wanted == drive.Root && team != nil {
			wanted = drive.Path(team.Name)
		} else if wanted == drive.Root {
			wanted = drive.Path(mount.Share.Item.LastPath.Name())
		}
		name := wanted
		for n := 2; !own.free(name, mounts, mount.ID); n++ { // there are only so many names
			name = wanted.Tagged(strconv.Itoa(n))
		}
		mounts[i].Name = name
	}
	return nil
}

func unnamed(mount account.Mount) bool { return mount.Name == drive.Root }

// namedView returns the user's view, after naming any new mounts.
func (d *Drive) namedView(ctx context.Context) (*account.View, error) {
	view, err := d.Accounts.View(ctx, d.user.Name, 0)
	if err != nil || !slices.ContainsFunc(view.Mounts, unnamed) {
		return view, err
	}
	if d.settleNames(ctx) == nil {
		return d.Accounts.View(ctx, d.user.Name, 0)
	}
	// The accounts cannot be written, as in a full bucket. Until they can, each request works the names out again.
	top, err := d.Drive.List(ctx, drive.Root)
	if err != nil {
		return nil, err
	}
	named := *view
	named.Mounts = slices.Clone(view.Mounts)
	return &named, namesOf(top.Entries).settle(named.Mounts)
}

// settleNames gives each mount a name that hides nothing. It looks again afterwards, since the user may have made something of that name meanwhile.
func (d *Drive) settleNames(ctx context.Context) error {
	ctx, cancel := bookkeeping(ctx)
	defer cancel()
	for range maxTries {
		view, err := d.Accounts.View(ctx, d.user.Name, 0)
		if err != nil || len(view.Mounts) == 0 {
			return err
		}
		top, err := d.Drive.List(ctx, drive.Root)
		if err != nil {
			return err
		}
		own := namesOf(top.Entries)
		if !slices.ContainsFunc(view.Mounts, own.displace) {
			return nil
		}
		if err := d.Accounts.NameMounts(ctx, d.user, own.settle); err != nil {
			return err
		}
	}
	return errOutdated
}

// rename gives a mount another name at the top of the home. It touches no file.
func (d *Drive) rename(ctx context.Context, mount *account.Mount, name drive.Path, overwrite bool) error {
	if name.Parent() != drive.Root || name == drive.Root {
		return fmt.Errorf("%w: a share stays at the top of your files, where you can rename it; you can move what is in it", drive.ErrForbidden)
	}
	if mount.Share.Team != nil {
		return fmt.Errorf("%w: a team folder cannot be renamed", drive.ErrForbidden)
	}
	if err := account.CheckMountName(string(name)); err != nil {
		return err
	}
	top, err := d.Drive.List(ctx, drive.Root)
	if err != nil {
		return err
	}
	own := namesOf(top.Entries)
	return d.Accounts.NameMounts(ctx, d.user, func(mounts []account.Mount) error {
		i := slices.IndexFunc(mounts, func(m account.Mount) bool { return m.ID == mount.ID })
		switch free := own.free(name, mounts, mount.ID); {
		case i < 0:
			return account.ErrUnshared
		case !free && overwrite:
			return fmt.Errorf("%w: %q is taken, and a share replaces nothing", drive.ErrForbidden, "/"+name)
		case !free:
			return fmt.Errorf("%q: %w", "/"+name, drive.ErrExists)
		}
		mounts[i].Name = name
		return nil
	})
}
