package share

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/follow"
)

const (
	marks = drive.Shared | drive.ShareInUse
	// bookkeepingTime is the longest that a request waits for work which a later one can do as well.
	bookkeepingTime = 10 * time.Second
)

func bookkeeping(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(drive.Unbound(ctx), bookkeepingTime)
}

// state says what has become of a share's item.
type state int

const (
	// unknown is no absence: the home, or a folder that may hold the item, cannot be read.
	unknown state = iota
	present
	absent
)

// finding is a share with its item as the owner's home has it.
type finding struct {
	Located
	state state
	// cause says why the state is unknown.
	cause error
}

// survey looks for the items of some shares of one home, with one request.
func survey(ctx context.Context, home drive.Drive, shares []account.Share) []finding {
	ids := make([]int64, len(shares))
	for i, share := range shares {
		ids[i] = share.Item.FileID()
	}
	files, err := home.Locate(ctx, ids...)
	return judge(ctx, home, shares, files, err)
}

// judge takes what Locate has returned.
func judge(ctx context.Context, home drive.Drive, shares []account.Share, files map[int64]drive.Info, failure error) []finding {
	found := make([]finding, len(shares))
	for i, share := range shares {
		file, exists := files[share.Item.FileID()]
		named, err := false, failure
		if exists {
			named, err = names(ctx, home, share, file)
		}
		switch found[i] = (finding{Located: Located{Share: share}, cause: err}); {
		case named:
			found[i].File, found[i].state = file, present
		case err == nil:
			found[i].state = absent
		}
	}
	return found
}

// names reports whether a share is one of this very file, and not of an earlier one whose id has come back.
func names(ctx context.Context, home drive.Drive, share account.Share, file drive.Info) (bool, error) {
	switch {
	case share.Team != nil || file.Marks.Has(drive.Shared):
		return true, nil
	case !file.Marks.Has(drive.Recovered):
		return false, nil
	case !file.Foreign: // its id was in its metadata, and has not followed from its name
		return true, nil
	}
	return share.Item.Recognises(ctx, home, file, share.Made)
}

// untidy reports whether tidy has more to do for a share than to note a new version of its item.
func (f finding) untidy() bool {
	return f.Team == nil && (f.state == absent || f.state == present && (f.File.Path != f.Item.LastPath || !f.File.Marks.Has(marks)))
}

// tidy surveys some shares of a home, and records what it finds. It fails only if an item's state is unknown.
func (s Service) tidy(ctx context.Context, prefix string, shares []account.Share) ([]finding, error) {
	if len(shares) == 0 {
		return nil, nil
	}
	found := survey(drive.Unbound(ctx), s.Storage.Drive(prefix, 0), shares)
	s.record(ctx, prefix, found)
	if i := slices.IndexFunc(found, func(f finding) bool { return f.state == unknown }); i >= 0 {
		return found, found[i].cause
	}
	return found, nil
}

// record notes where items are, brings back the marks that a rebuild has lost, and ends the shares whose items have gone.
// Only that ends them for good, since a rebuilt index no longer knows which files were deleted. Whatever fails is done the next time.
func (s Service) record(ctx context.Context, prefix string, found []finding) {
	ctx, cancel := bookkeeping(ctx)
	defer cancel()
	home, news := s.Storage.Drive(prefix, 0), make(map[int32]*account.Item)
	var lost []account.Share
	for _, f := range found {
		switch {
		case f.Team != nil || f.state == unknown:
		case f.state == absent:
			lost = append(lost, f.Share)
		default:
			if !f.File.Marks.Has(marks) {
				_ = mark(ctx, home, f.File)
			}
			if item := itemOf(f.File); item.Sighting != f.Item.Sighting {
				item.Since, news[f.ID] = f.Item.Since, &item
			}
		}
	}
	var again []finding
	if len(lost) > 0 && follow.AtRest(ctx, home, func() error { again = survey(ctx, home, lost); return nil }) {
		for _, f := range again {
			if f.state == absent {
				news[f.ID] = nil
			}
		}
	}
	if len(news) > 0 {
		_ = s.Accounts.NoteItems(ctx, news)
	}
}

// claim marks a file for a new share. That would give it the shares of an earlier file with its id, so it ends those first.
func (s Service) claim(ctx context.Context, prefix string, file drive.Info) error {
	if file.Marks.Has(marks) {
		return nil
	}
	home := s.Storage.Drive(prefix, 0)
	earlier, err := s.sharesOf(ctx, prefix, file.ID)
	dead := make(map[int32]*account.Item)
	if len(earlier) > 0 {
		// Looked for again, since these may have been made after the caller found the file.
		for _, f := range survey(ctx, home, earlier) {
			if err = cmp.Or(err, f.cause); f.state == absent {
				dead[f.ID] = nil
			}
		}
	}
	if err == nil && len(dead) > 0 {
		err = s.Accounts.NoteItems(ctx, dead)
	}
	if err != nil {
		return err
	}
	return mark(ctx, home, file)
}

func (s Service) sharesOf(ctx context.Context, prefix, item string) ([]account.Share, error) {
	shares, err := s.Accounts.SharesIn(ctx, prefix)
	return slices.DeleteFunc(shares, func(share account.Share) bool { return share.Item.ID != item }), err
}

func mark(ctx context.Context, home drive.Drive, file drive.Info) error {
	return patchMarks(ctx, home, file, drive.Patch{Mark: marks})
}

// unmark says that the item of an ended share has none any more, unless it has another.
func (s Service) unmark(ctx context.Context, prefix string, ended account.Share) error {
	if others, err := s.sharesOf(ctx, prefix, ended.Item.ID); err != nil || len(others) > 0 {
		return err
	}
	home := s.Storage.Drive(prefix, 0)
	file, err := drive.Find(ctx, home, ended.Item.FileID())
	if err != nil || !file.Marks.Has(marks) {
		return err
	}
	if err := patchMarks(ctx, home, file, drive.Patch{Unmark: drive.ShareInUse}); err != nil {
		return err
	}
	if others, err := s.sharesOf(ctx, prefix, ended.Item.ID); err != nil || len(others) == 0 {
		return err
	}
	return mark(ctx, home, file) // one has been made meanwhile
}

func patchMarks(ctx context.Context, home drive.Drive, file drive.Info, patch drive.Patch) error {
	_, err := home.Patch(ctx, file.Path, patch, drive.Conditions{Found: file.Found()})
	if errors.Is(err, drive.ErrPrecondition) {
		return fmt.Errorf("%w: %q has just been replaced", drive.ErrBusy, "/"+file.Path)
	}
	return err
}
