package link

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/confine"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/follow"
)

var errEnded = fmt.Errorf("%w: this link has just been ended or changed", drive.ErrEnded)

// Principal returns the name under which the link's visitors hold locks and uploads.
func (l Link) Principal() string { return drive.LinkPrefix + strconv.Itoa(int(l.ID)) }

// grants returns what a link allows just now, which is nothing unless the account is its owner's. Mount is the one in which it was made, if that still exists.
func (l Link) grants(owner account.User, mount *account.Mount, now time.Time) drive.Rights {
	switch {
	case !l.belongsTo(owner) || owner.Disabled || l.expired(now) || l.Mount != "" && mount == nil:
		return 0
	case mount != nil:
		return l.Rights & mount.Rights
	case owner.ReadOnly:
		return l.Rights & drive.CanRead
	}
	return l.Rights
}

// Principal returns on whose behalf the visit's request runs.
func (v *Visit) Principal() drive.Principal {
	return drive.Principal{Name: v.Link.Principal(), Owner: v.ownerPrincipal(), Check: v.check}
}

// check fails unless the link still gives all that it gave, for the same password. It runs inside commits, so it must not read the home.
func (v *Visit) check(ctx context.Context) error {
	owner, err := v.accounts.Recent(ctx, v.Owner)
	if err != nil {
		return err
	}
	links, err := v.register.copy.current(ctx, v.register)
	if err != nil {
		return err
	}
	var mount *account.Mount
	if v.mount != nil {
		view, err := v.shares.Accounts.View(ctx, v.Owner, 0)
		if err != nil {
			return err
		}
		mount = view.Mount(v.Mount)
	}
	i := slices.IndexFunc(links, func(l Link) bool { return l.ID == v.ID && l.Token == v.Token })
	if i < 0 || owner.Home != v.Account.Home || links[i].PasswordHash != v.PasswordHash || !links[i].grants(owner, mount, v.accounts.Now()).Has(v.Rights) {
		return errEnded
	}
	return nil
}

// checkFile fails within account.MaxAge of the deletion of the link's file. It is for a download, which the store would go on sending.
func (v *Visit) checkFile(ctx context.Context) error {
	if v.register.copy.sightedLately(v.ID) {
		return nil
	}
	_, err := v.findFile(ctx)
	if errors.Is(err, ErrNoLink) {
		return errEnded
	}
	return err
}

// findFile returns the link's file as it is now, or ErrNoLink.
func (v *Visit) findFile(ctx context.Context) (file drive.Info, err error) {
	r := v.register
	err = r.copy.sight(v.ID, func() (err error) {
		if file, err = r.fileOf(ctx, v.Link); errors.Is(err, drive.ErrNotFound) {
			// The delete may be under way, or may just have been undone.
			if err = follow.Idle(ctx, r.home, drive.Root); err == nil {
				file, err = r.fileOf(ctx, v.Link)
			}
		}
		if err == nil && v.mount != nil {
			err = v.checkShared(ctx, file)
		}
		return err
	})
	if errors.Is(err, drive.ErrNotFound) {
		return drive.Info{}, ErrNoLink
	}
	return file, confine.WithoutPaths(err)
}

// checkShared fails with drive.ErrNotFound if a file has left the share in which the link was made.
func (v *Visit) checkShared(ctx context.Context, file drive.Info) error {
	entrance, err := v.shares.Enter(drive.Unbound(ctx), v.Account, v.Mount)
	if err == nil && !entrance.Item.Path.Contains(file.Path) {
		return drive.ErrNotFound
	}
	return err
}
