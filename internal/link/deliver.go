package link

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
)

const (
	// maxOvertaken is how often a visitor's file looks for another name because the one that it had found has just been taken.
	maxOvertaken = 8
	// tidyingTime bounds the removal of folders, which outlasts a visitor who has hung up.
	tidyingTime = 10 * time.Second
)

// deliver makes the folders of a visitor's file, and has it stored under a free name.
func (d dropBox) deliver(ctx context.Context, asked drive.Path, seed, principal string, store func(drive.Path) (drive.Result, error)) (result drive.Result, err error) {
	err = d.inFolder(ctx, asked.Parent(), principal, func(folder drive.Path, try int) error {
		place, err := d.freeName(ctx, folder.Join(asked.Name()), seed, try)
		if err == nil {
			result, err = store(place)
		}
		return err
	})
	return result, err
}

// inFolder makes a visitor's folder and fills it, and starts again if it is overtaken. If it fails, the folders that it has made go again.
func (d dropBox) inFolder(ctx context.Context, asked drive.Path, principal string, fill func(folder drive.Path, try int) error) (err error) {
	var made []drive.Path
	attempt := func(try int) error {
		folder, missing, err := d.findFolder(ctx, asked)
		if err != nil {
			return err
		}
		for _, path := range missing {
			if _, err := d.Drive.Mkdir(ctx, path, time.Time{}, drive.Conditions{Principal: principal}); err == nil {
				made = append(made, path)
			} else if !errors.Is(err, drive.ErrExists) { // a parallel upload has made it
				return err
			}
		}
		return fill(folder, try)
	}
	for try := range maxOvertaken {
		if err = attempt(try); !overtaken(err) {
			break
		}
	}
	if err != nil && !errors.Is(err, drive.ErrDeferred) {
		d.removeEmpty(ctx, made)
	}
	return err
}

// decided returns the context for work that only completes or takes back a change, and so goes on if the link has ended or the visitor has gone.
func decided(ctx context.Context, limit time.Duration) (context.Context, context.CancelFunc) {
	principal := drive.PrincipalOf(ctx)
	principal.Check = nil
	if deadline, has := ctx.Deadline(); has {
		limit = min(limit, time.Until(deadline))
	}
	return context.WithTimeout(drive.WithPrincipal(context.WithoutCancel(ctx), principal), limit)
}

// removeEmpty removes nested folders from the innermost on, until one holds something.
func (d dropBox) removeEmpty(ctx context.Context, folders []drive.Path) {
	ctx, cancel := decided(ctx, tidyingTime)
	defer cancel()
	for _, path := range slices.Backward(folders) {
		folder, err := d.Home.List(d.Anchored(ctx), d.beneath(path))
		if err != nil || !folder.IsFolder {
			return
		}
		for range folder.Entries {
			return
		}
		// Whatever lands in it meanwhile changes its ETag.
		if d.Home.Remove(ctx, folder.Path, d.Conditions(drive.Conditions{IfMatch: []string{folder.ETag}})) != nil {
			return
		}
	}
}

// movingTime leaves a move its first turn, after which the rest of it is left to maintenance.
const movingTime = time.Minute

// moveIn moves a file that is stored aside to the place that was asked for. The upload has succeeded, whether or not this does.
func (d dropBox) moveIn(ctx context.Context, file drive.Info, asked drive.Path, principal string) {
	ctx, cancel := decided(ctx, movingTime)
	defer cancel()
	from := d.beneath(file.Path)
	if there, err := d.Home.Stat(d.Anchored(ctx), from); err != nil || there.ETag != file.ETag {
		return // an earlier request has moved it
	}
	how := drive.Transfer{Conditions: d.Conditions(drive.Conditions{IfMatch: []string{file.ETag}, Principal: principal})}
	_, _ = d.deliver(ctx, asked, file.ID, principal, func(place drive.Path) (drive.Result, error) {
		result, err := d.Home.Move(ctx, from, d.beneath(place), how)
		if errors.Is(err, drive.ErrExists) {
			err = drive.ErrPrecondition
		}
		return result, err
	})
}
