package account

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/record"
)

const (
	// rotationFolder is on the shelf of the device's home, whose old versions are pruned. Those of the accounts never are.
	rotationFolder = "devices/"
	// sameSuccessorFor is how long repeats of a refresh get the very same successor, as an app's parallel ones must.
	// Later repeats get another, or two who hold one token could go on side by side for ever.
	sameSuccessorFor = 2 * time.Minute
)

var (
	// ErrReplayed refuses a code or a refresh token that somebody has used before. Its device has been ended.
	ErrReplayed = errors.New("it has been used before, so it may have been stolen; its device has been signed out")
	// ErrNotRotated says that a refresh token is good, but has to stay because its use could not be recorded.
	ErrNotRotated = errors.New("the refresh token was not rotated")
)

// Serial tells the refresh tokens of one device apart. Its first has the zero Serial, as have those from before tokens were rotated.
type Serial struct {
	// Generation counts the tokens that led to this one.
	Generation int64 `json:"gen,omitempty"`
	Issued     int64 `json:"iat,omitempty"` // Unix seconds
}

// rotation is the newest refresh token that a device has used. It names none that is still to be used,
// so a record that is missing or old lets more tokens in, and never signs anybody out.
type rotation struct {
	Used     Serial    `json:"used"`
	FirstUse time.Time `json:"firstUse"`
}

func (r *rotation) successor(now time.Time) Serial {
	if now.Sub(r.FirstUse) < sameSuccessorFor {
		now = r.FirstUse
	}
	return Serial{Generation: r.Used.Generation + 1, Issued: now.Unix()}
}

// WithHomes gives a new directory the homes. It needs their shelves to rotate refresh tokens, and their heads to announce changes to shares.
func (d *Directory) WithHomes(storage drive.Storage) *Directory {
	d.homes = storage
	return d
}

func (d *Directory) shelf(home string) drive.Shelf { return d.homes.Drive(home, 0).Shelf() }

// Rotate notes that a device has shown a refresh token whose signature is good, and returns the token to give it.
// A token works until one of its successors has been used, however long that takes, so a lost reply does no harm.
// After that it is ErrReplayed, and so is any other successor. With ErrNotRotated, next is the token that was shown.
func (d *Directory) Rotate(ctx context.Context, c Credential, shown Serial) (next Serial, err error) {
	shelf, name := d.shelf(c.User.Home), rotationFolder+c.Device
	for range maxTries {
		last, revision, err := readRotation(ctx, shelf, name)
		switch {
		case err != nil:
			return Serial{}, fmt.Errorf("read the device's last refresh: %w", err)
		case last != nil && last.Used == shown:
			return last.successor(d.Now()), nil
		case last != nil && last.Used.Generation >= shown.Generation:
			return Serial{}, d.endReplayed(ctx, c.User.Name, c.Device)
		}
		if last == nil { // it may have gone with its device, which this instance's copy of the accounts still has
			if err := d.checkLatest(ctx, c); err != nil {
				return Serial{}, err
			}
		}
		last = &rotation{Used: shown, FirstUse: d.stamp()}
		raw, err := record.Encode(last)
		if err == nil {
			_, err = shelf.Swap(ctx, name, raw, revision)
		}
		if err == nil {
			return last.successor(last.FirstUse), nil
		}
		// Apps sign out after a few failed refreshes, and somebody has to be signed in to make room in a full bucket.
		if !errors.Is(err, drive.ErrPrecondition) {
			return shown, fmt.Errorf("%w: %w", ErrNotRotated, err)
		}
	}
	return shown, fmt.Errorf("%w: its record keeps changing", ErrNotRotated)
}

// checkLatest fails with ErrToken if a device has ended.
func (d *Directory) checkLatest(ctx context.Context, c Credential) error {
	r, err := d.latest(ctx)
	if err != nil {
		return err
	}
	if _, live := d.resume(r, c.User.Name, c.Device, ""); !live {
		return ErrToken
	}
	return nil
}

// readRotation returns nil for a record that is missing or damaged.
func readRotation(ctx context.Context, shelf drive.Shelf, name string) (last *rotation, revision string, err error) {
	raw, revision, err := shelf.Get(ctx, name)
	if err == nil {
		last, err = record.Decode[rotation](raw)
	}
	if errors.Is(err, drive.ErrNotFound) || errors.Is(err, record.ErrDamaged) {
		return nil, revision, nil
	}
	return last, revision, err
}

// endReplayed returns ErrReplayed only once the device is gone. After any other error the app tries again, and so does this.
func (d *Directory) endReplayed(ctx context.Context, name, id string) error {
	if err := d.Revoke(ctx, name, id); err != nil && !errors.Is(err, drive.ErrNotFound) {
		return fmt.Errorf("sign out the device %s, whose code or token was used again: %w", id, err)
	}
	return ErrReplayed
}

// shelved is where a device has its rotation.
type shelved struct{ home, id string }

func (d *Directory) rotations(r *roster) map[shelved]bool {
	all := make(map[shelved]bool)
	for _, dev := range r.Devices {
		switch {
		case dev.Client == "":
		case dev.Home != nil:
			all[shelved{*dev.Home, dev.ID}] = true
		case d.single != nil:
			all[shelved{d.single.Home, dev.ID}] = true
		}
	}
	return all
}

// dropRotations tidies each home that a device has left by a change of the accounts. That change holds
// whatever happens here: a record without its device opens nothing, and goes when the next one leaves.
func (d *Directory) dropRotations(ctx context.Context, before map[shelved]bool, after *roster) {
	var homes []string
	kept := d.rotations(after)
	for was := range before {
		if !kept[was] && d.homes != nil {
			homes = append(homes, was.home)
		}
	}
	slices.Sort(homes)
	for _, home := range slices.Compact(homes) {
		_ = d.tidyRotations(ctx, home)
	}
}

// tidyRotations reads the accounts after the listing, so that it knows every device whose record it has seen.
func (d *Directory) tidyRotations(ctx context.Context, home string) error {
	shelf := d.shelf(home)
	listed, err := shelf.List(ctx, rotationFolder)
	if err != nil || len(listed) == 0 {
		return err
	}
	r, err := d.latest(ctx)
	if err != nil {
		return err
	}
	var spent []string
	for _, found := range listed {
		id := strings.TrimPrefix(found.Name, rotationFolder)
		if !slices.ContainsFunc(r.Devices, func(dev device) bool { return dev.ID == id && (dev.Home == nil || *dev.Home == home) }) {
			spent = append(spent, found.Name)
		}
	}
	return shelf.Delete(ctx, spent...)
}
