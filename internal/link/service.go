package link

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"
	"weak"

	"golang.org/x/sync/errgroup"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/follow"
	"github.com/bucketdav/bucketdav/internal/localtime"
	"github.com/bucketdav/bucketdav/internal/share"
)

// parallelSites is how many homes are asked for their links at once.
const parallelSites = 16

// Accounts is what links need of an *account.Directory.
type Accounts interface {
	Users(ctx context.Context) ([]account.User, error)
	Recent(ctx context.Context, name string) (account.User, error)
	HashPassword(ctx context.Context, password string) (string, error)
	CheckPassword(ctx context.Context, hash, password, client string) error
	Now() time.Time
}

// Service makes, changes and opens links. It is safe for concurrent use.
type Service struct {
	storage  drive.Storage
	accounts Accounts
	copies   *copies
	// shares is nil where links are made only in the accounts' own homes.
	shares *share.Service
}

// New makes no request.
func New(storage drive.Storage, accounts Accounts) *Service {
	return NewWithClocks(storage, accounts, localtime.System())
}

// NewWithClocks is New on a simulated machine.
func NewWithClocks(storage drive.Storage, accounts Accounts, clocks localtime.Clocks) *Service {
	return &Service{storage: storage, accounts: accounts, copies: &copies{clocks: clocks, byHome: make(map[string]weak.Pointer[recordCopy])}}
}

// List returns an account's links, oldest first in each home. Unless it can only read, it also gets those
// that others have made in its home, some of them without a token.
func (s *Service) List(ctx context.Context, user account.User) ([]Located, error) {
	sites, err := s.sites(ctx, user)
	if err != nil {
		return nil, err
	}
	listed := make([][]Located, len(sites))
	var listing errgroup.Group
	listing.SetLimit(parallelSites)
	for i, at := range sites {
		listing.Go(func() (err error) {
			listed[i], err = s.listAt(ctx, at)
			return err
		})
	}
	err = listing.Wait()
	return slices.Concat(listed...), err
}

// ListAround is List for only the home or the mount in which a path lies.
func (s *Service) ListAround(ctx context.Context, user account.User, path drive.Path) ([]Located, error) {
	at, _, err := s.siteAt(ctx, user, path)
	if err != nil {
		return nil, err
	}
	return s.listAt(ctx, at)
}

// Get returns one of the links that List does, or drive.ErrNotFound.
func (s *Service) Get(ctx context.Context, user account.User, id int32) (Located, error) {
	_, found, err := s.get(ctx, user, id)
	return found, err
}

func (s *Service) get(ctx context.Context, user account.User, id int32) (site, Located, error) {
	at, err := s.siteOf(ctx, user, id)
	if err != nil {
		return at, Located{}, err
	}
	shown, err := s.listAt(ctx, at)
	if i := slices.IndexFunc(shown, func(l Located) bool { return l.ID == id }); i >= 0 {
		return at, shown[i], err
	}
	return at, Located{}, cmp.Or(err, noSuchLink(id))
}

func noSuchLink(id int32) error { return fmt.Errorf("%w: there is no link %d", drive.ErrNotFound, id) }

// Create makes a link, which is read-only unless the settings say otherwise.
func (s *Service) Create(ctx context.Context, owner account.User, path drive.Path, settings Settings) (Located, error) {
	if path == drive.Root {
		return Located{}, fmt.Errorf("%w: the whole home cannot be shared; name a file or a folder in it", drive.ErrForbidden)
	}
	at, inHome, err := s.siteAt(ctx, owner, path)
	if err != nil {
		return Located{}, err
	}
	made, err := s.create(ctx, at, inHome, settings)
	if err != nil || at.mount == nil {
		return made, at.fail(err)
	}
	made.File = drive.Info{Path: path, ID: made.File.ID, IsFolder: made.File.IsFolder, Share: &drive.Share{Owner: at.mount.OwnerName()}}
	return made, nil
}

func (s *Service) create(ctx context.Context, at site, path drive.Path, settings Settings) (Located, error) {
	r, owner := at.register, at.user
	// Read before the file: any of these with its id is dead if the file then has no mark.
	earlier, _, err := r.read(ctx)
	if err != nil {
		return Located{}, err
	}
	file, err := r.home.Stat(ctx, path)
	if err != nil {
		return Located{}, err
	}
	now := s.accounts.Now()
	made := Link{
		Token: newToken(owner, at.mountID()), Mount: at.mountID(), Owner: owner.Name, Generation: owner.Generation, Tenure: owner.Tenure,
		FileID: file.FileID(), Sighting: follow.Sight(file), Rights: drive.CanRead, Made: now.UTC().Truncate(time.Second),
	}
	if err := settings.apply(&made, at.most(), file.IsFolder, now); err != nil {
		return Located{}, err
	}
	if made.PasswordHash, err = s.hash(ctx, settings); err != nil {
		return Located{}, err
	}
	if err := s.makeRoom(ctx, at, earlier); err != nil {
		return Located{}, err
	}
	if err := r.claim(ctx, file, earlier); err != nil {
		return Located{}, err
	}
	_, err = r.change(ctx, func(links []Link) ([]Link, error) {
		if slices.ContainsFunc(links, func(l Link) bool { return l.Token == made.Token }) {
			return links, nil // a try whose reply was lost has stored it
		}
		made.ID = freeID(links)
		return append(links, made), nil
	})
	if err == nil {
		// Another link may have ended meanwhile, and taken the mark away. After a failure, the next listing of links sets it.
		_ = r.mark(ctx, file)
	}
	return Located{Link: made, File: file}, err
}

// makeRoom refuses a link too many, once those that no longer work are gone.
func (s *Service) makeRoom(ctx context.Context, at site, links []Link) error {
	if len(links) < MaxLinks {
		return nil
	}
	all, err := at.live(ctx, s.accounts.Now)
	if own := slices.DeleteFunc(all, func(l Located) bool { return !l.belongsTo(at.user) }); len(own) >= MaxLinks {
		return fmt.Errorf("%w: an account may have %d links; revoke some", drive.ErrLimit, MaxLinks)
	}
	return err
}

// freeID is random, so that a client which still knows a revoked link cannot change another by mistake.
func freeID(links []Link) int32 {
	var random [4]byte
	_, _ = rand.Read(random[:]) // never fails
	id := int32(binary.BigEndian.Uint32(random[:])>>2) + 1
	for slices.ContainsFunc(links, func(l Link) bool { return l.ID == id }) {
		id++
	}
	return id
}

// hash returns nothing unless the settings give a password.
func (s *Service) hash(ctx context.Context, settings Settings) (string, error) {
	if settings.Password == nil || *settings.Password == "" {
		return "", nil
	}
	return s.accounts.HashPassword(ctx, *settings.Password)
}

// Update changes one of an account's links. Its token stays.
func (s *Service) Update(ctx context.Context, owner account.User, id int32, settings Settings) (Located, error) {
	at, shared, err := s.get(ctx, owner, id)
	if err != nil {
		return Located{}, err
	}
	if !shared.belongsTo(owner) {
		return Located{}, fmt.Errorf("%w: only %s, who made this link, can change it; you can revoke it", drive.ErrForbidden, shared.Owner)
	}
	hash, err := s.hash(ctx, settings)
	if err != nil {
		return Located{}, err
	}
	_, err = at.change(ctx, func(links []Link) ([]Link, error) {
		i := slices.IndexFunc(links, func(l Link) bool { return l.Token == shared.Token })
		if i < 0 {
			return nil, noSuchLink(id)
		}
		if settings.Password != nil {
			links[i].PasswordHash = hash
		}
		err := settings.apply(&links[i], at.most(), shared.File.IsFolder, s.accounts.Now())
		shared.Link = links[i]
		return links, err
	})
	return shared, err
}

// Revoke ends one of the links that List returns. It needs only the record and an open home, so no trouble with the files holds it up.
func (s *Service) Revoke(ctx context.Context, user account.User, id int32) error {
	r, err := s.siteOf(ctx, user, id)
	if err != nil {
		return err
	}
	var revoked Link
	left, err := r.change(ctx, func(links []Link) ([]Link, error) {
		i := slices.IndexFunc(links, func(l Link) bool { return l.ID == id && r.oversees(l) })
		switch {
		case i >= 0:
			revoked = links[i]
			return slices.Delete(links, i, i+1), nil
		case revoked.ID == 0:
			return nil, noSuchLink(id)
		}
		return links, nil
	})
	if err != nil {
		return err
	}
	if file, err := r.fileOf(ctx, revoked); err == nil {
		r.updateMark(ctx, file, left)
	}
	ctx, cancel := context.WithTimeout(ctx, releaseTime)
	defer cancel()
	_ = r.release(ctx, s.accounts.Now) // the link has ended all the same, and a sweep or a write in their way frees the rest
	return nil
}

// Sweep takes a home's expired and dead links out of its record, frees what they held, and brings back the marks that a rebuild has lost.
func Sweep(ctx context.Context, home drive.Drive, now func() time.Time) error {
	r := register{home: home}
	_, err := r.live(ctx, now)
	return errors.Join(err, r.release(ctx, now))
}
