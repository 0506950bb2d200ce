package link

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/fileid"
	"github.com/bucketdav/bucketdav/internal/record"
	"github.com/bucketdav/bucketdav/internal/sleep"
)

const (
	recordName = "links/all"
	// maxSwaps is how often a change to the record is tried while other writers come first.
	maxSwaps = 20
)

// stored is a home's record.
type stored struct {
	Links []Link `json:"links"`
}

// register is the links of one home, whoever owns them.
type register struct {
	home   drive.Drive
	prefix string
	ids    *fileid.Index
}

func (r register) read(ctx context.Context) (links []Link, revision string, err error) {
	raw, revision, err := r.home.Shelf().Get(ctx, recordName)
	if errors.Is(err, drive.ErrNotFound) {
		return nil, "", nil
	}
	if err != nil {
		return nil, "", err
	}
	decoded, err := record.Decode[stored](raw)
	if err != nil {
		return nil, "", fmt.Errorf("the record of links: %w", err)
	}
	return decoded.Links, revision, nil
}

// change replaces the links with what edit makes of them, and returns that.
func (r register) change(ctx context.Context, edit func([]Link) ([]Link, error)) ([]Link, error) {
	for try := range maxSwaps {
		old, revision, err := r.read(ctx)
		if err != nil {
			return nil, err
		}
		links, err := edit(slices.Clone(old))
		if err != nil || slices.Equal(links, old) {
			return links, err
		}
		raw, err := record.Encode(&stored{Links: links})
		if err != nil {
			return nil, err
		}
		if _, err = r.home.Shelf().Swap(ctx, recordName, raw, revision); !errors.Is(err, drive.ErrPrecondition) {
			return links, err
		}
		sleep.For(ctx, sleep.Jitter(time.Duration(try+1)*20*time.Millisecond))
	}
	return nil, fmt.Errorf("%w: others keep changing the links; try again", drive.ErrBusy)
}

// fileOf returns a link's file, or drive.ErrNotFound if that has been deleted.
// The tree must be newer than the record that the link was read from.
func (r register) fileOf(ctx context.Context, tree drive.Tree, l Link) (drive.Info, error) {
	file, err := tree.Stat(l.LastPath)
	if err != nil || file.FileID() != l.FileID {
		file, err = r.ids.FindIn(ctx, r.prefix, r.home.Shelf(), tree, l.FileID)
	}
	if err == nil && !wasShared(file) {
		return drive.Info{}, drive.ErrNotFound
	}
	return file, err
}

// live returns the links that work. It takes the others out of the record, and notes where files have moved.
func (r register) live(ctx context.Context, clock func() time.Time) ([]Shared, error) {
	links, _, err := r.read(ctx)
	if err != nil || len(links) == 0 {
		return nil, err
	}
	tree, err := r.home.Tree(ctx, drive.Root)
	if err != nil {
		return nil, err
	}
	now := clock() // the store's time is known only once it has answered
	var working []Shared
	files, dead := make(map[int64]drive.Info), make(map[string]bool)
	for _, l := range links {
		file, err := r.fileOf(ctx, tree, l)
		if dead[l.Token] = errors.Is(err, drive.ErrNotFound); dead[l.Token] {
			continue
		} else if err != nil {
			return nil, err
		}
		if files[l.FileID] = file; !l.expired(now) {
			working = append(working, Shared{Link: l, File: file})
		}
	}
	tidy := func(links []Link) ([]Link, error) {
		for i, l := range links {
			if file, found := files[l.FileID]; found {
				links[i].LastPath = file.Path
			}
		}
		return slices.DeleteFunc(links, func(l Link) bool { return dead[l.Token] || l.expired(now) }), nil
	}
	if tidied, _ := tidy(slices.Clone(links)); !slices.Equal(tidied, links) {
		if links, err = r.change(ctx, tidy); err != nil {
			return nil, err
		}
	}
	for _, file := range files {
		r.updateMark(ctx, file, links)
	}
	return working, nil
}

// updateMark makes a file's mark say whether it has any of the links. A failure
// only leaves a wrong icon in the apps, until the links are next listed.
func (r register) updateMark(ctx context.Context, file drive.Info, links []Link) {
	_ = setMark(ctx, r.home, file, slices.ContainsFunc(links, func(l Link) bool { return l.FileID == file.FileID() }))
}
