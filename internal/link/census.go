package link

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// releaseTime is the longest that the end of a link or an account waits for what it held to be freed.
const releaseTime = 10 * time.Second

// Census returns the census of a bucket's accounts and links.
func Census(storage drive.Storage, accounts *account.Directory) drive.Census {
	return func(ctx context.Context, inquiry drive.Inquiry) ([]string, error) {
		roll, err := accounts.Roll(ctx)
		if err != nil {
			return nil, err
		}
		return register{home: storage.Drive(inquiry.Home, 0)}.census(ctx, inquiry, roll, accounts.Now)
	}
}

// Releasing makes a change to an account, and then frees what has ended by that in the home that it had.
// No scan would, if that home is nobody's any more. It returns only the change's error.
func Releasing(ctx context.Context, storage drive.Storage, accounts *account.Directory, name string, change func() error) error {
	users, err := accounts.Users(ctx)
	if err == nil {
		err = change()
	}
	was, found := account.Named(users, name)
	if err != nil || !found {
		return err
	}
	// The change has been made, and may have ended the access of whoever made it. What a failure leaves here stops nobody.
	ctx = drive.WithCensus(drive.Unbound(context.WithoutCancel(ctx)), Census(storage, accounts))
	ctx, cancel := context.WithTimeout(ctx, releaseTime)
	defer cancel()
	r := register{home: storage.Drive(was.Home, 0)}
	var dropping sync.WaitGroup
	dropping.Go(func() {
		users, err := accounts.Users(ctx)
		if is, _ := account.Named(users, name); err == nil && (is.Principal() != was.Principal() || is.Tenure != was.Tenure) {
			_ = r.dropAllOf(ctx, was)
		}
	})
	_ = r.home.Release(ctx)
	dropping.Wait()
	return nil
}

// dropAllOf takes an account's links out of the record, and their marks off the files.
func (r register) dropAllOf(ctx context.Context, owner account.User) error {
	var ended []Link
	left, err := r.change(ctx, func(links []Link) ([]Link, error) {
		return slices.DeleteFunc(links, func(l Link) bool {
			if l.belongsTo(owner) {
				ended = append(ended, l)
			}
			return l.belongsTo(owner)
		}), nil
	})
	if err != nil || len(ended) == 0 {
		return err
	}
	s, err := r.survey(ctx, ended)
	for _, l := range s.found {
		r.updateMark(ctx, l.File, left)
	}
	return err
}

// release frees what the links that have ended hold in the home. It takes every account to live.
func (r register) release(ctx context.Context, now func() time.Time) error {
	return r.home.Release(drive.WithCensus(ctx, func(ctx context.Context, inquiry drive.Inquiry) ([]string, error) {
		return r.census(ctx, inquiry, account.Roll{}, now)
	}))
}

func isLink(principal string) bool { return drive.Holder{Name: principal}.IsLink() }

// ownerPrincipal names the link's account as a principal.
func (l Link) ownerPrincipal() string {
	owner := account.User{Name: l.Owner, Generation: l.Generation}
	if l.Mount != "" {
		return account.Mount{ID: l.Mount}.Principal(owner)
	}
	return owner.Principal()
}

func (r register) census(ctx context.Context, inquiry drive.Inquiry, roll account.Roll, now func() time.Time) (_ []string, err error) {
	var links []Link
	if slices.ContainsFunc(inquiry.Principals, isLink) {
		if links, _, err = r.read(ctx); err != nil {
			return nil, err
		}
	}
	writing := slices.DeleteFunc(slices.Clone(links), func(l Link) bool {
		return !slices.Contains(inquiry.Principals, l.Principal()) || l.expired(now()) || !l.Rights.Writes() ||
			roll.Retired(l.ownerPrincipal(), inquiry.Home) || roll.Moved(l.ownerPrincipal(), l.Tenure)
	})
	if !inquiry.InCommit {
		writing = without(writing, r.dead(ctx, r.missing(ctx, writing)))
	}
	return slices.DeleteFunc(slices.Clone(inquiry.Principals), func(principal string) bool {
		if !isLink(principal) {
			return !roll.Retired(principal, inquiry.Home) || inquiry.Reading && roll.Reads(principal)
		}
		return slices.ContainsFunc(writing, func(l Link) bool { return l.Principal() == principal })
	}), nil
}

// missing returns the links whose files are not found. In doubt it returns none.
func (r register) missing(ctx context.Context, links []Link) []Link {
	if len(links) == 0 {
		return nil
	}
	s, err := r.survey(ctx, links)
	if err != nil {
		return nil
	}
	return s.lost
}
