// Package share lets accounts share files and folders with each other.
//
// Nothing is copied to a recipient. Their Drive is composed of their own home and, at its top, a mount for
// each item: the owner's home, confined as for a link. So a write costs the same however many can see it.
//
// Shares are part of the accounts, of which an instance may have an old copy. A change to them is therefore
// announced in the heads of the homes concerned, which each request reads anyway. See drive.Reviser.
//
// A share names its item by id and by a mark, as a link does. The path at which it was last seen is only where to try first.
package share

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/follow"
	"github.com/bucketdav/bucketdav/internal/localtime"
)

// Service makes, changes and opens shares. It holds no state, and is safe for concurrent use.
type Service struct {
	Storage  drive.Storage
	Accounts *account.Directory
	Clocks   localtime.Clocks
}

// New returns a service on this machine's clocks.
func New(storage drive.Storage, accounts *account.Directory) Service {
	return Service{Storage: storage, Accounts: accounts, Clocks: localtime.System()}
}

// Located is a share with its file or folder as one account sees that now.
type Located struct {
	account.Share
	File drive.Info
}

var errResharing = fmt.Errorf("%w: what is shared with you cannot be shared on; ask its owner, or make a link", drive.ErrForbidden)

// Create shares a file or a folder of the owner's own.
func (s Service) Create(ctx context.Context, owner account.User, path drive.Path, to account.Recipient, rights drive.Rights) (Located, error) {
	if path == drive.Root {
		return Located{}, fmt.Errorf("%w: the whole home cannot be shared; name a file or a folder in it", drive.ErrForbidden)
	}
	file, err := s.Drive(owner).Stat(ctx, path)
	if err != nil {
		return Located{}, err
	}
	if file.Share != nil {
		return Located{}, errResharing
	}
	made := account.Share{Item: itemOf(file), To: to, Rights: rights}
	if err := s.Accounts.CheckShare(ctx, owner, made); err != nil {
		return Located{}, err
	}
	home := s.Storage.Drive(owner.Home, owner.Quota)
	if made.Item.Since, err = storeTime(ctx, home.Shelf()); err != nil {
		return Located{}, err
	}
	if err := s.claim(ctx, owner.Home, file); err != nil {
		return Located{}, err
	}
	if made, err = s.Accounts.AddShare(ctx, owner, made); err != nil {
		return Located{}, err
	}
	_ = mark(ctx, home, file) // another share may have ended meanwhile, and taken the mark away; tidy sets it after a failure
	return Located{Share: made, File: file}, nil
}

func itemOf(file drive.Info) account.Item {
	item := account.Item{ID: file.ID, Folder: file.IsFolder, Sighting: follow.Sight(file)}
	if !file.IsFolder {
		item.Size, item.ModTime = file.Size, file.ModTime
	}
	return item
}

// storeTime returns the date that the store gives an object now. Unlike the time in its replies, that orders versions within a second.
func storeTime(ctx context.Context, shelf drive.Shelf) (time.Time, error) {
	folder := probeFolder + rand.Text() + "/"
	if err := put(ctx, shelf, folder+"now", &struct{}{}); err != nil {
		return time.Time{}, err
	}
	listed, err := shelf.List(ctx, folder)
	_ = shelf.Delete(ctx, folder+"now") // or else Sweep does
	if len(listed) == 0 {
		return time.Time{}, errors.Join(errors.New("the store does not list an object that it has just stored"), err)
	}
	return listed[0].Stored, nil
}

// Given returns the shares that a user has made, oldest first. Unless they can only read, it adds those of their home's other accounts.
func (s Service) Given(ctx context.Context, user account.User) ([]Located, error) {
	view, err := s.Accounts.LatestView(ctx, user.Name)
	if err != nil {
		return nil, err
	}
	found, err := s.tidy(ctx, user.Home, view.Given)
	var given []Located
	for _, f := range found {
		if f.state == present {
			given = append(given, f.Located)
		}
	}
	return given, err
}

// Received returns one share for each of a user's mounts, with the rights that the user has there.
func (s Service) Received(ctx context.Context, user account.User) (received []Located, err error) {
	d := s.newDrive(user)
	err = d.run(ctx, func(ctx context.Context, t *try) error {
		tops, err := t.withTops(ctx, func() error {
			_, err := d.Drive.Stat(ctx, drive.Root)
			return err
		})
		received = nil
		for _, top := range tops {
			share := top.mount.Share
			share.Rights = top.mount.Rights
			received = append(received, Located{Share: share, File: top.Info})
		}
		return err
	})
	return received, err
}

// SetRights changes one of the shares that Given returns.
func (s Service) SetRights(ctx context.Context, user account.User, id int32, rights drive.Rights) error {
	return s.Accounts.SetShareRights(ctx, user, id, rights)
}

// End revokes one of the shares that Given returns, or leaves one that Received does. No trouble with the files holds it up.
func (s Service) End(ctx context.Context, user account.User, id int32) error {
	view, err := s.Accounts.LatestView(ctx, user.Name)
	if err != nil {
		return err
	}
	if i := slices.IndexFunc(view.Mounts, func(m account.Mount) bool { return m.Share.ID == id }); i >= 0 {
		return s.Accounts.Leave(ctx, user, view.Mounts[i].ID)
	}
	ended, err := s.Accounts.RemoveShare(ctx, user, id)
	if err != nil {
		return err
	}
	// The share has ended all the same, and a write in their way or a scan frees the rest.
	ctx, cancel := bookkeeping(ctx)
	defer cancel()
	_ = s.unmark(ctx, user.Home, ended)
	_ = s.Storage.Drive(user.Home, 0).Release(ctx)
	return nil
}

// CreateTeam makes a team folder for a group.
func (s Service) CreateTeam(ctx context.Context, team account.Team, group string, rights drive.Rights) (err error) {
	if team.Home, err = account.CleanHome(team.Home); err != nil {
		return err
	}
	made := account.Share{Team: &team, To: account.Recipient{Name: group, Group: true}, Rights: rights}
	if err := s.Accounts.CheckTeam(ctx, made); err != nil {
		return err
	}
	root, err := s.Storage.Drive(team.Home, 0).Stat(ctx, drive.Root)
	if err != nil {
		return err
	}
	made.Item = account.Item{ID: root.ID, Folder: true}
	return s.Accounts.AddTeam(ctx, made)
}
