package share

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// Move implements drive.Writer. At a mount itself it renames that for the user alone.
func (d *Drive) Move(ctx context.Context, from, to drive.Path, how drive.Transfer) (drive.Result, error) {
	renamed := false
	result, err := answer(ctx, d, func(ctx context.Context, t *try) (drive.Result, error) {
		mount := t.mountAt(from)
		if renamed = mount != nil && from == topOf(from); !renamed {
			return t.transfer(ctx, drive.Crossing{Move: true, From: from, To: to, Transfer: how})
		}
		if err := t.checkTop(ctx, mount, how.Conditions); err != nil {
			return drive.Result{}, err
		}
		return drive.Result{Created: true}, d.rename(ctx, mount, to, how.Overwrite)
	})
	if renamed && err == nil {
		result.Info, _ = d.Stat(ctx, to) // it has its new name even if its owner's home cannot be read
	}
	return result, err
}

// Copy implements drive.Writer.
func (d *Drive) Copy(ctx context.Context, from, to drive.Path, how drive.Transfer) (drive.Result, error) {
	return answer(ctx, d, func(ctx context.Context, t *try) (drive.Result, error) {
		return t.transfer(ctx, drive.Crossing{From: from, To: to, Transfer: how})
	})
}

// within moves or copies inside one home.
func within(ctx context.Context, home drive.Writer, c drive.Crossing) (drive.Result, error) {
	if c.Move {
		return home.Move(ctx, c.From, c.To, c.Transfer)
	}
	return home.Copy(ctx, c.From, c.To, c.Transfer)
}

// transfer takes a crossing with the user's paths and conditions.
func (t *try) transfer(ctx context.Context, c drive.Crossing) (drive.Result, error) {
	source, err := t.place(c.From)
	if err != nil {
		return drive.Result{}, err
	}
	target, err := t.place(c.To)
	if err != nil {
		return drive.Result{}, cannotCreate(err, c.To)
	}
	if c.From == drive.Root && target.mount != nil || c.To == drive.Root && source.mount != nil {
		return drive.Result{}, fmt.Errorf("%w: %q and %q are the same, or one holds the other", drive.ErrForbidden, "/"+c.From, "/"+c.To)
	}
	var result drive.Result
	if source.mount == target.mount && (source.mount == nil || topOf(c.From) == topOf(c.To)) {
		c.Conditions = source.conditions(c.Conditions)
		result, err = within(ctx, source, c)
	} else {
		result, err = t.between(ctx, source, target, c)
	}
	if target.mount == nil {
		t.followItems(ctx, err, c.To)
	}
	if source.mount == nil && c.Move {
		t.followItems(ctx, err, c.From)
	}
	return result, err
}

// between moves or copies from one place to another, which may lie in the same home.
func (t *try) between(ctx context.Context, source, target place, asked drive.Crossing) (drive.Result, error) {
	c, err := translate(ctx, source, target, asked)
	if err != nil {
		return drive.Result{}, err
	}
	var result drive.Result
	if home := source.home(); source.mount != nil && source.mount.Home == c.Home {
		c.Conditions.If = slices.Concat(c.Conditions.If, c.Into.If)
		result, err = within(source.guest.Anchored(ctx), home, c)
	} else {
		t.mu.Lock()
		t.inSteps, t.checked = true, false
		t.mu.Unlock()
		result, err = home.Cross(ctx, c)
	}
	if target.mount != nil && result.ID != "" {
		result.Info = target.guest.Info(result.Info)
	}
	blamed := source
	if errors.Is(err, drive.ErrAtDestination) {
		blamed = target
	}
	if blamed.mount != nil {
		err = blamed.guest.Fail(err)
	}
	return result, err
}

func (p place) home() drive.Drive {
	if p.mount == nil {
		return p.Drive
	}
	return p.guest.Home
}

// translate checks the rights, and returns the crossing with the paths and the conditions of the two homes.
func translate(ctx context.Context, source, target place, asked drive.Crossing) (c drive.Crossing, err error) {
	c = asked
	c.Home, c.Quota = target.user.Home, target.user.Quota
	// Each list of an If header goes to the home of the path that it is about.
	concernsTarget := func(list drive.IfList) bool { return !list.Foreign && topOf(list.Path) == topOf(asked.To) }
	c.Into = drive.Conditions{Principal: asked.Conditions.Principal}
	c.Into.If = slices.DeleteFunc(slices.Clone(asked.Conditions.If), func(list drive.IfList) bool { return !concernsTarget(list) })
	c.Conditions.If = slices.DeleteFunc(slices.Clone(asked.Conditions.If), concernsTarget)
	c.Conditions, c.Into = source.conditions(c.Conditions), target.conditions(c.Into)
	if source.mount != nil {
		needed := drive.CanRead
		if c.Move {
			needed |= drive.CanDelete
		}
		if c.From, err = source.guest.Writable(asked.From, needed); err != nil {
			return c, err
		}
		c.Conditions = source.guest.Conditions(c.Conditions)
	}
	if target.mount == nil {
		return c, nil
	}
	c.Home, c.Quota, c.Into = target.mount.Home, target.mount.Quota, target.guest.Conditions(c.Into)
	if asked.To == topOf(asked.To) {
		return ontoTop(ctx, source, target, asked, c)
	}
	c.Overwrite = c.Overwrite && target.mount.Rights.Has(drive.CanUpdate|drive.CanDelete)
	c.To, err = target.guest.Writable(asked.To, drive.CanCreate)
	return c, err
}

// ontoTop finishes translate where the destination is a mount itself. An editor may save a shared file in that way, but nothing else replaces a mount.
func ontoTop(ctx context.Context, source, target place, asked, c drive.Crossing) (_ drive.Crossing, err error) {
	_, err = target.Stat(ctx, asked.To) // the share may have ended, and left the name free
	if err != nil || !c.Overwrite {
		return c, cmp.Or(err, drive.ErrExists)
	}
	file, err := source.Stat(ctx, asked.From)
	switch {
	case err != nil:
		return c, err
	case file.IsFolder || target.guest.Item.IsFolder:
		return c, fmt.Errorf("%w: %q is shared with you, and cannot be replaced", drive.ErrForbidden, "/"+asked.To)
	case len(c.Conditions.IfMatch) == 0 || slices.Contains(c.Conditions.IfMatch, drive.AnyETag):
		c.Conditions.IfMatch = []string{file.ETag}
	}
	c.To, err = target.guest.Writable(asked.To, drive.CanUpdate)
	return c, err
}
