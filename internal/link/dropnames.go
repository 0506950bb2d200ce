package link

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"

	"github.com/bucketdav/bucketdav/internal/drive"
)

const (
	// maxNames is how many names are tried for one file or folder. Only the first seededNames
	// can be foreseen, or a visitor could take them all, and learn from a refusal that the plain name is taken too.
	maxNames    = 20
	seededNames = 4
)

// tagged returns another name beside a path. The same seed gives the same name.
func tagged(path drive.Path, seed string) drive.Path {
	sum := sha256.Sum256([]byte(seed))
	return path.Tagged(hex.EncodeToString(sum[:3]))
}

// aside returns where a file waits for its place.
func aside(asked drive.Path, seed string) drive.Path {
	return tagged(drive.Path(asked.Name()), "aside "+seed)
}

// nameBytes returns what a path's last name takes in a key.
func nameBytes(path drive.Path) int { return len(drive.Path(path.Name()).Escaped()) }

// widest returns the most that a path's last name can take in a key, whether or not it is taken.
func widest(path drive.Path) int { return max(nameBytes(path), nameBytes(tagged(path, ""))) }

// beneath returns the path in the home that a visitor's path stands for.
func (d dropBox) beneath(path drive.Path) drive.Path { return d.Item.Path.Join(string(path)) }

// admit refuses a path that would not do if all its names were taken. So no answer depends on which of them are.
func (d dropBox) admit(path drive.Path) error {
	if path == drive.Root {
		return errNotAllowed
	}
	key := len(d.prefix) + len(d.Item.Path.Escaped()) + len("/")
	for _, name := range path.Segments() {
		width := widest(drive.Path(name))
		if width > drive.MaxNameBytes {
			return fmt.Errorf("%w: a name is too long; shorten it", drive.ErrInvalid)
		}
		key += width + len("/")
	}
	switch {
	case key > drive.MaxKeyBytes || len(d.beneath(path).Segments()) > drive.MaxDepth:
		return fmt.Errorf("%w: the path is too long or too deep; shorten it", drive.ErrInvalid)
	case len(d.Item.Locks) > 0: // that of the folder alone would refuse new folders, and let files into those that exist
		return errUnsettled
	}
	return nil
}

// findFolder returns the path that a visitor's folder gets, and the folders on the way there that are still to be made.
func (d dropBox) findFolder(ctx context.Context, asked drive.Path) (folder drive.Path, missing []drive.Path, err error) {
	for _, name := range asked.Segments() {
		wanted, exists := folder.Join(name), false
		if folder = wanted; len(missing) == 0 {
			folder, exists, err = d.firstFit(ctx, wanted, "", 0, func(found drive.Info) bool {
				// A lock, or a longer Unicode form of the name, could lead to a refusal that a new folder would not.
				return found.IsFolder && len(found.Locks) == 0 && nameBytes(found.Path) <= widest(wanted)
			})
		}
		if err != nil {
			return drive.Root, nil, err
		}
		if !exists {
			missing = append(missing, folder)
		}
	}
	return folder, missing, nil
}

// freeName returns a path at which nothing is, and skips some names that have been tried already.
func (d dropBox) freeName(ctx context.Context, wanted drive.Path, seed string, skip int) (drive.Path, error) {
	path, _, err := d.firstFit(ctx, wanted, seed, skip, func(drive.Info) bool { return false })
	return path, err
}

// firstFit returns the wanted path if it is free or what is there will do, and otherwise another name beside it.
func (d dropBox) firstFit(ctx context.Context, wanted drive.Path, seed string, skip int, willDo func(drive.Info) bool) (_ drive.Path, exists bool, _ error) {
	for try := skip; try < skip+maxNames; try++ {
		path := wanted
		if try > seededNames {
			path = tagged(wanted, rand.Text())
		} else if try > 0 {
			path = tagged(wanted, fmt.Sprint(seed, try-1))
		}
		switch found, err := d.Home.Stat(d.Anchored(ctx), d.beneath(path)); {
		case errors.Is(err, drive.ErrNotFound):
			return path, false, nil
		case errors.Is(err, drive.ErrUnlistable): // taken, and of no use
		case err != nil:
			return path, false, d.FailRead(err)
		case willDo(found):
			return path, true, nil
		}
	}
	return wanted, false, errUnsettled
}

// overtaken reports a refusal that came because a name or its folder has changed since it was looked at.
func overtaken(err error) bool {
	_, locked := errors.AsType[*drive.LockedError](err)
	return locked || slices.ContainsFunc([]error{drive.ErrPrecondition, drive.ErrIsFolder, drive.ErrNoParent}, func(kind error) bool { return errors.Is(err, kind) })
}
