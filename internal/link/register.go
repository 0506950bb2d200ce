package link

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/follow"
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
	home drive.Drive
	// prefix is the home's. Only a visit needs it.
	prefix string
	// copy is nil in maintenance, which ends only links that no longer work.
	copy *recordCopy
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
			// No write checks the home now, though the answer rests on a link's absence, or on what an earlier try may have stored.
			if errors.Is(err, drive.ErrNotFound) || try > 0 {
				err = cmp.Or(r.checkOpen(ctx), err)
			}
			return links, err
		}
		raw, err := record.Encode(&stored{Links: links})
		if err != nil {
			return nil, err
		}
		_, err = r.home.Shelf().Swap(ctx, recordName, raw, revision)
		if r.copy != nil { // even after a failure, which may have stored it
			r.copy.forget()
		}
		if !errors.Is(err, drive.ErrPrecondition) {
			return links, err
		}
		sleep.For(ctx, sleep.Jitter(time.Duration(try+1)*20*time.Millisecond))
	}
	return nil, fmt.Errorf("%w: others keep changing the links; try again", drive.ErrBusy)
}

// checkOpen fails if the home has been closed for a move. The record that it has left behind then lacks later changes, and its own count for nothing.
func (r register) checkOpen(ctx context.Context) error {
	_, err := r.home.Jobs(ctx) // which reads the head, and unlike a Stat has nothing indexed
	return err
}

// fileOf returns a link's file, or drive.ErrNotFound if that is not in the home now.
func (r register) fileOf(ctx context.Context, l Link) (drive.Info, error) {
	// The path is quicker, and needs no index of ids.
	file, err := r.home.Stat(ctx, l.LastPath)
	if err != nil || file.FileID() != l.FileID {
		file, err = drive.Find(ctx, r.home, l.FileID)
	}
	if err != nil {
		return drive.Info{}, err
	}
	if named, err := r.names(ctx, l, file); !named {
		return drive.Info{}, cmp.Or(err, drive.ErrNotFound)
	}
	return file, nil
}

// drop takes links out of the record. Only that ends them for good, since a rebuilt index no longer knows which files were deleted.
func (r register) drop(ctx context.Context, dead []Link) error {
	_, err := r.change(ctx, func(links []Link) ([]Link, error) { return without(links, dead), nil })
	return err
}

func without(links, unwanted []Link) []Link {
	return slices.DeleteFunc(links, func(l Link) bool {
		return slices.ContainsFunc(unwanted, func(u Link) bool { return u.Token == l.Token })
	})
}

// survey sorts links by what has become of their files. One whose file may lie in an unlistable folder is left out.
type survey struct {
	// The file of a doubted link has its id, but cannot be told from a later one just now.
	found, doubted []Located
	lost           []Link
}

func (r register) survey(ctx context.Context, links []Link) (s survey, err error) {
	ids := make([]int64, len(links))
	for i, l := range links {
		ids[i] = l.FileID
	}
	files, err := r.home.Locate(ctx, ids...)
	// A file that is not found may lie in that folder.
	searched := !errors.Is(err, drive.ErrUnlistable)
	if err != nil && searched {
		return s, err
	}
	for _, l := range links {
		file, exists := files[l.FileID]
		named, err := r.names(ctx, l, file)
		switch {
		case errors.Is(err, drive.ErrUnlistable) || errors.Is(err, drive.ErrBusy) || errors.Is(err, drive.ErrNotFound):
			s.doubted = append(s.doubted, Located{Link: l, File: file})
		case err != nil:
			return s, err
		case named:
			s.found = append(s.found, Located{Link: l, File: file})
		case exists || searched:
			s.lost = append(s.lost, l)
		}
	}
	return s, nil
}

// dead returns those of the lost links that are still lost in a home at rest. In doubt it returns none.
func (r register) dead(ctx context.Context, lost []Link) []Link {
	var again survey
	look := func() (err error) {
		again, err = r.survey(ctx, lost)
		return err
	}
	if len(lost) == 0 || !follow.AtRest(ctx, r.home, look) {
		return nil
	}
	return again.lost
}

// live returns the links that work or may work, oldest first. It takes the expired and dead ones out of the record, and notes what the others' files are now.
func (r register) live(ctx context.Context, clock func() time.Time) ([]Located, error) {
	links, _, err := r.read(ctx)
	if err != nil || len(links) == 0 {
		return nil, err
	}
	s, err := r.survey(ctx, links)
	if err != nil {
		return nil, err
	}
	now := clock() // the store's time is known only once it has answered
	dead, seen := r.dead(ctx, s.lost), make(map[string]follow.Sighting, len(s.found))
	for _, l := range s.found {
		seen[l.Token] = follow.Sight(l.File)
	}
	tidy := func(links []Link) ([]Link, error) {
		for i, l := range links {
			links[i].Sighting = cmp.Or(seen[l.Token], l.Sighting)
		}
		return slices.DeleteFunc(without(links, dead), func(l Link) bool { return l.expired(now) }), nil
	}
	if tidied, _ := tidy(slices.Clone(links)); !slices.Equal(tidied, links) {
		// A full bucket must not keep the owner from seeing the links.
		if tidied, err = r.change(ctx, tidy); err == nil {
			links = tidied
		} else if !errors.Is(err, drive.ErrFull) {
			return nil, err
		}
	}
	for _, l := range s.found {
		r.updateMark(ctx, l.File, links)
	}
	working := slices.DeleteFunc(append(s.found, s.doubted...), func(l Located) bool { return l.expired(now) })
	slices.SortStableFunc(working, func(a, b Located) int { return a.Made.Compare(b.Made) })
	return working, nil
}
