package link

import (
	"context"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// Census returns the census of a bucket's accounts and links.
func Census(storage drive.Storage, accounts *account.Directory) drive.Census {
	return func(ctx context.Context, home string, principals []string) ([]string, error) {
		ended, working, err := register{home: storage.Drive(home, 0)}.census(ctx, principals, accounts.Now)
		if err != nil {
			return nil, err
		}
		asked := slices.DeleteFunc(slices.Clone(principals), isLink)
		for _, l := range working {
			asked = append(asked, l.holder().Owner)
		}
		retired, err := accounts.Retired(ctx, home, asked)
		for _, l := range working {
			if slices.Contains(retired, l.holder().Owner) {
				ended = append(ended, l.holder().Name)
			}
		}
		return append(ended, retired...), err
	}
}

func isLink(principal string) bool { return strings.HasPrefix(principal, drive.LinkPrefix) }

func (l Link) holder() drive.Holder {
	return drive.Holder{Name: drive.LinkPrefix + strconv.Itoa(int(l.ID)), Owner: account.User{Name: l.Owner, Generation: l.Generation}.Principal()}
}

// census sorts the links among some principals into those that can write no more, and those that can if their accounts can.
func (r register) census(ctx context.Context, principals []string, now func() time.Time) (ended []string, working []Link, err error) {
	if !slices.ContainsFunc(principals, isLink) {
		return nil, nil, nil
	}
	links, _, err := r.read(ctx)
	if err != nil {
		return nil, nil, err
	}
	working = slices.DeleteFunc(links, func(l Link) bool {
		return !slices.Contains(principals, l.holder().Name) || l.expired(now()) || l.Rights&(Create|Update) == 0
	})
	// Most files are where they were last seen, and only the others are worth a search.
	moved := slices.DeleteFunc(slices.Clone(working), func(l Link) bool {
		file, err := r.home.Stat(ctx, l.LastPath)
		return err == nil && file.FileID() == l.FileID && file.Marks.Has(drive.Linked)
	})
	working = without(working, r.dead(ctx, moved))
	return slices.DeleteFunc(slices.Clone(principals), func(principal string) bool {
		return !isLink(principal) || slices.ContainsFunc(working, func(l Link) bool { return l.holder().Name == principal })
	}), working, nil
}

// release frees what the links that have ended hold in the home. It does not judge accounts.
func (r register) release(ctx context.Context, now func() time.Time) error {
	return r.home.Release(drive.WithCensus(ctx, func(ctx context.Context, _ string, principals []string) ([]string, error) {
		ended, _, err := r.census(ctx, principals, now)
		return ended, err
	}))
}
