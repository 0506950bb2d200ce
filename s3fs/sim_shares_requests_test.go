package s3fs

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/share"
	"github.com/bucketdav/bucketdav/internal/testkit/sim"
)

type simOutcome int

const (
	// simUnsure is also that of a request which has not ended. It may have happened, or may happen yet.
	simUnsure simOutcome = iota
	simDone
	simRefused
)

// simDeed is one request as the checks see it.
type simDeed struct {
	text         string
	user         account.User
	begun, ended time.Time
	outcome      simOutcome
	err          error
	// uses has the rights that it needs in each share.
	uses []simUse

	// to is the place that it writes, and from the one that it moves or copies.
	from, to                drive.Path
	moves, replaces, folder bool
	// deferrable is set for an upload, whose last step maintenance may take.
	deferrable bool
	// before and after are all files, as read around a move or a copy. They are nil if they were not read.
	before, after simFiles
	// locked is the place of a document that it has kept locked from one time until another.
	locked                  drive.Path
	lockedFrom, lockedUntil time.Time
	// top has the names that a listing of the user's top has shown, and read is a share that it has tried to read.
	top  []drive.Path
	read *simSeat

	// rights are those that a grant leaves.
	rights      drive.Rights
	unannounced atomic.Bool
}

type simUse struct {
	seat   *simSeat
	rights drive.Rights
}

// simFiles has the size of each file by its place, and -1 for each folder.
type simFiles map[drive.Path]int64

func (d *simDeed) String() string {
	return fmt.Sprintf("%q from %s to %s", d.text, d.begun.Format("04:05.000"), d.ended.Format("04:05.000"))
}

func (d *simDeed) use(spot simSpot, rights drive.Rights) *simDeed {
	if spot.seat != nil {
		d.uses = append(d.uses, simUse{spot.seat, rights})
	}
	return d
}

func simOutcomeOf(err error) simOutcome {
	_, locked := errors.AsType[*drive.LockedError](err)
	refusals := []error{
		drive.ErrNotFound, drive.ErrNoParent, drive.ErrExists, drive.ErrIsFolder, drive.ErrInvalid, drive.ErrForbidden, drive.ErrEnded,
		drive.ErrPrecondition, drive.ErrIncomplete, drive.ErrQuota, drive.ErrLimit, drive.ErrBusy,
	}
	switch {
	case err == nil:
		return simDone
	case locked || slices.ContainsFunc(refusals, func(kind error) bool { return errors.Is(err, kind) }):
		return simRefused
	}
	return simUnsure
}

// start returns the request of a deed, which must begin at once. Then, if set, follows its success.
func (f *simFamily) start(d *simDeed, run func(context.Context, share.Service) error, then func()) *sim.Op {
	d.text, d.begun, f.deeds = d.user.Name+": "+d.text, f.Now(), append(f.deeds, d)
	op := &sim.Op{Text: d.text, Died: func() { d.ended = f.Now() }}
	if d.to != "" {
		op.Replaces = []drive.Path{d.to}
	}
	op.Run = func(ctx context.Context, i *sim.Instance) error {
		ctx = drive.WithPrincipal(context.WithValue(ctx, simUnannounced{}, &d.unannounced), drive.Principal{Name: d.user.Principal()})
		return run(ctx, f.service(i))
	}
	op.Then = func(err error) {
		d.ended, d.outcome, d.err = f.Now(), simOutcomeOf(err), err
		if err == nil && then != nil {
			then()
		}
	}
	return op
}

func simAs(user account.User) drive.Conditions { return drive.Conditions{Principal: user.Principal()} }

// Request implements sim.Scenario.
func (f *simFamily) Request() *sim.Op {
	user, seat := sim.Pick(f.World, f.users...), sim.Pick(f.World, f.seats...)
	switch roll := f.Rand.IntN(100); {
	case roll < 12:
		return f.put(user, f.someSpot(user, false))
	case roll < 15:
		return f.mkdir(user, f.someSpot(user, true))
	case roll < 19:
		return f.remove(user, f.usedSpot(user, f.Chance(0.4)))
	case roll < 23:
		return f.lockDocument(user, f.usedSpot(user, false))
	case roll < 58:
		return f.someTransfer(user)
	case roll < 64:
		return f.repeatTransfer(user)
	case roll < 72:
		return f.listTop(user)
	case roll < 79:
		return f.useSeat(seat)
	case roll < 90:
		return f.someGrant(seat)
	case roll < 92:
		return f.rename(seat)
	case roll < 98:
		return f.ownerActs(seat)
	}
	return f.Resume()
}

// Resume implements sim.Scenario.
func (f *simFamily) Resume() *sim.Op {
	return &sim.Op{Text: "RESUME in every home", Run: func(ctx context.Context, i *sim.Instance) (err error) {
		for _, home := range slices.Sorted(maps.Keys(f.quotas)) {
			err = errors.Join(err, i.Storage.Drive(home, f.quotas[home]).Resume(ctx))
		}
		return err
	}}
}

func (f *simFamily) put(user account.User, spot simSpot) *sim.Op {
	c, conditions := f.newContent("", true), simAs(user)
	if spot.area.isFile { // or else it would make a file of the user's own once the share has ended
		conditions.IfMatch = []string{drive.AnyETag}
	}
	d := &simDeed{text: fmt.Sprintf("PUT %s at /%s", c.name, spot.path), user: user, to: spot.place, replaces: true}
	send := c.put
	if f.Chance(0.25) {
		d.text, d.deferrable, send = d.text+" in a chunk", true, c.upload
		if f.Chance(0.5) {
			d.text, send = d.text+", naming its target last", c.uploadUntargeted
		}
	}
	return f.start(d.use(spot, drive.CanUpdate), func(ctx context.Context, s share.Service) error {
		return send(ctx, s.Drive(user), spot.path, conditions)
	}, nil)
}

func (c *simContent) upload(ctx context.Context, d drive.Drive, path drive.Path, conditions drive.Conditions) error {
	return c.uploadPlanned(ctx, d, path, path, conditions)
}

func (c *simContent) uploadUntargeted(ctx context.Context, d drive.Drive, path drive.Path, conditions drive.Conditions) error {
	return c.uploadPlanned(ctx, d, drive.Root, path, conditions)
}

func (c *simContent) uploadPlanned(ctx context.Context, d drive.Drive, planned, path drive.Path, conditions drive.Conditions) error {
	write := drive.Write{Size: int64(len(c.text)), Conditions: conditions}
	if _, err := d.BeginUpload(ctx, c.name, drive.Plan{Target: planned, Write: write}); err != nil {
		return err
	}
	if _, err := d.PutChunk(ctx, c.name, drive.Chunk{Name: "1", Size: write.Size, Offset: drive.Unknown}, strings.NewReader(c.text)); err != nil {
		return err
	}
	return failure(d.FinishUpload(ctx, c.name, path, write))
}

func (f *simFamily) mkdir(user account.User, spot simSpot) *sim.Op {
	d := &simDeed{text: "MKCOL /" + string(spot.path), user: user, to: spot.place}
	return f.start(d.use(spot, drive.CanCreate), func(ctx context.Context, s share.Service) error {
		return failure(s.Drive(user).Mkdir(ctx, spot.path, time.Time{}, simAs(user)))
	}, nil)
}

func (f *simFamily) remove(user account.User, spot simSpot) *sim.Op {
	d := &simDeed{text: "DELETE /" + string(spot.path), user: user, to: spot.place, replaces: true}
	return f.start(d.use(spot, drive.CanDelete), func(ctx context.Context, s share.Service) error {
		return s.Drive(user).Remove(ctx, spot.path, simAs(user))
	}, nil)
}

// lockDocument keeps a file locked for a while, in which another account tries to write it.
func (f *simFamily) lockDocument(user account.User, spot simSpot) *sim.Op {
	for _, other := range f.users {
		for _, top := range f.spots(other) {
			if top.area == spot.area && other.Name != user.Name {
				top.path, top.place = spot.place.Rebase(top.place, top.path), spot.place
				f.Beside(func() *sim.Op { return f.put(other, top) })
			}
		}
	}
	d, length := &simDeed{text: "LOCK and UNLOCK /" + string(spot.path), user: user}, sim.Pick(f.World, time.Second, 10*time.Second)
	var from, until time.Time
	return f.start(d.use(spot, drive.CanUpdate), func(ctx context.Context, s share.Service) error {
		exists := simAs(user)
		exists.IfMatch = []string{drive.AnyETag}
		lock, _, err := s.Drive(user).Lock(ctx, drive.Lock{Root: spot.path, Kind: drive.WhileOpen}, 0, exists)
		if err != nil {
			return err
		}
		from = f.Now()
		time.Sleep(length)
		until = f.Now()
		return s.Drive(user).Unlock(ctx, spot.path, lock.Token, user.Principal())
	}, func() { d.locked, d.lockedFrom, d.lockedUntil = spot.place, from, until })
}

// simTransfer is a move or a copy that can be asked for again.
type simTransfer struct {
	user                    account.User
	from, to                simSpot
	moves, replaces, folder bool
}

func (f *simFamily) someTransfer(user account.User) *sim.Op {
	if user.Name == "alice" && f.Chance(0.6) { // she owns most, and so crosses least
		user = f.users[1]
	}
	t := simTransfer{user: user, moves: f.Chance(0.7), replaces: f.Chance(0.5), folder: f.Chance(0.6)}
	t.from, t.to = f.usedSpot(user, t.folder), f.someSpot(user, t.folder)
	for range 3 { // most go to another home
		if simHomeOf(t.from.place) == simHomeOf(t.to.place) {
			t.to = f.someSpot(user, t.folder)
		}
	}
	if f.Chance(0.15) {
		t.to = f.usedSpot(user, t.folder)
	}
	if top := sim.Pick(f.World, f.spots(user)...); !t.moves && top.area.isFile != t.folder && f.Chance(0.3) {
		t.from = top
	}
	other := t
	switch roll := f.Rand.IntN(20); {
	case roll < 2: // the same again
	case roll < 4 && t.from.place != t.from.area.place:
		other.from, other.to, other.replaces = t.to, t.from, true
	case roll < 5:
		other.to = f.someSpot(user, t.folder)
	case roll < 6:
		other.from = f.usedSpot(user, t.folder)
	case roll < 7 && t.folder: // one of its files goes the same way; an overwrite of the folder could rightly destroy that
		t.replaces = false
		other.from, other.to, other.folder, other.moves = t.from.join("f"), t.to.join("f"), false, true
	case roll < 10:
		spot := sim.Pick(f.World, t.from, t.from, t.to)
		if t.folder {
			spot = spot.join(sim.Pick(f.World, "f", "g"))
		}
		f.Beside(func() *sim.Op { return f.put(user, spot) })
		return f.transfer(t)
	case roll < 11:
		f.Beside(f.Resume)
		return f.transfer(t)
	default:
		return f.transfer(t)
	}
	f.Beside(func() *sim.Op { return f.transfer(other) })
	return f.transfer(t)
}

// repeatTransfer asks again for the last that got no clear answer.
func (f *simFamily) repeatTransfer(user account.User) *sim.Op {
	if len(f.unanswered) == 0 {
		return f.someTransfer(user)
	}
	t := f.unanswered[len(f.unanswered)-1]
	f.unanswered = f.unanswered[:len(f.unanswered)-1]
	return f.transfer(t)
}

func (f *simFamily) transfer(t simTransfer) *sim.Op {
	verb, send, needed := "COPY", drive.Drive.Copy, drive.CanRead
	if t.moves {
		verb, send, needed = "MOVE", drive.Drive.Move, drive.CanDelete
	}
	d := &simDeed{user: t.user, from: t.from.place, to: t.to.place, moves: t.moves, replaces: t.replaces, folder: t.folder}
	d.text = fmt.Sprintf("%s /%s to /%s, overwrite %t", verb, t.from.path, t.to.path, t.replaces)
	watched := f.Chance(0.6)
	var before, after simFiles
	op := f.start(d.use(t.from, needed).use(t.to, drive.CanCreate), func(ctx context.Context, s share.Service) error {
		if watched {
			before = simReadFiles(ctx, s.Storage, d.from, d.to)
		}
		_, err := send(s.Drive(t.user), ctx, t.from.path, t.to.path, drive.Transfer{Overwrite: t.replaces, Conditions: simAs(t.user)})
		if before != nil {
			after = simReadFiles(ctx, s.Storage, d.from, d.to)
		}
		return err
	}, nil)
	then, died := op.Then, op.Died
	op.Died = func() { died(); f.unanswered = append(f.unanswered, t) }
	op.Then = func(err error) {
		then(err)
		if d.before, d.after = before, after; d.outcome == simUnsure {
			f.unanswered = append(f.unanswered, t)
		}
		f.checkQuotas(d.text, after)
	}
	return op
}

func simHomeOf(place drive.Path) string {
	name, _, _ := strings.Cut(string(place), "/")
	return name + "/"
}

// simReadFiles reads the homes of some places, past all shares. It returns nil if it cannot.
func simReadFiles(ctx context.Context, storage drive.Storage, places ...drive.Path) simFiles {
	files := simFiles{}
	for _, place := range places {
		home := simHomeOf(place)
		if _, known := files[simPlace(home)]; known {
			continue
		}
		infos, err := simReadTree(drive.Unbound(context.WithoutCancel(ctx)), storage.Drive(home, 0), drive.Root)
		if err != nil {
			return nil
		}
		for _, info := range infos {
			if files[simPlace(home+string(info.Path))] = info.Size; info.IsFolder {
				files[simPlace(home+string(info.Path))] = -1
			}
		}
	}
	return files
}

func simReadTree(ctx context.Context, d drive.Drive, path drive.Path) ([]drive.Info, error) {
	tree, err := d.Tree(ctx, path)
	if err != nil {
		return nil, err
	}
	top, err := tree.Stat(path)
	infos := []drive.Info{top}
	for n := 0; n < len(infos) && err == nil; n++ {
		if infos[n].IsFolder {
			var children []drive.Info
			children, err = tree.Children(infos[n].Path)
			infos = append(infos, children...)
		}
	}
	return infos, err
}

func (f *simFamily) listTop(user account.User) *sim.Op {
	d := &simDeed{text: "LIST /", user: user}
	var infos []drive.Info
	return f.start(d, func(ctx context.Context, s share.Service) error {
		listing, err := s.Drive(user).List(ctx, drive.Root)
		if err == nil {
			infos = slices.Collect(listing.Entries)
		}
		return err
	}, func() {
		f.checkShown(d, infos)
		for _, info := range infos {
			name := drive.Path(strings.TrimSuffix(string(info.Path), simRenamed))
			d.top = append(d.top, name)
			for _, seat := range f.seats {
				if seat.user.Name == user.Name && seat.name == name {
					seat.mount, d.uses = info.Path, append(d.uses, simUse{seat, drive.CanRead})
				}
			}
		}
		f.Logf("%s shows %v", d.text, d.top)
	})
}

// useSeat reads all of a share, or writes in it.
func (f *simFamily) useSeat(seat *simSeat) *sim.Op {
	top := simSpot{area: seat.simArea, seat: seat, path: seat.mount, place: seat.place}
	switch writes := f.Chance(0.4); {
	case writes && seat.isFile:
		return f.put(seat.user, top)
	case writes:
		return f.put(seat.user, top.join("f"))
	}
	d := &simDeed{text: "TREE /" + string(top.path), user: seat.user, read: seat}
	var infos []drive.Info
	return f.start(d.use(top, drive.CanRead), func(ctx context.Context, s share.Service) (err error) {
		infos, err = simReadTree(ctx, s.Drive(seat.user), top.path)
		return err
	}, func() { f.checkShown(d, infos) })
}

// someGrant changes what a recipient may do, unless such a change is under way.
func (f *simFamily) someGrant(seat *simSeat) *sim.Op {
	last := new(simDeed)
	if len(seat.grants) > 0 {
		if last = seat.grants[len(seat.grants)-1]; last.ended.IsZero() {
			return f.useSeat(seat)
		}
	}
	rights := sim.Pick(f.World, drive.ReadWrite, drive.ReadWrite, drive.CanRead)
	switch roll := f.Rand.IntN(4); {
	case seat.isTeam() && last.rights == 0:
		return f.grant(seat, "JOIN", drive.ReadWrite, func(ctx context.Context, s share.Service) error {
			return s.Accounts.AddMembers(ctx, "all", seat.user.Name)
		}, nil)
	case seat.isTeam():
		return f.grant(seat, "EXPEL", 0, func(ctx context.Context, s share.Service) error {
			return s.Accounts.RemoveMembers(ctx, "all", seat.user.Name)
		}, nil)
	case last.rights == 0 || last.outcome != simDone:
		return f.give(seat, rights)
	case roll < 2:
		id := seat.id
		return f.grant(seat, "SET RIGHTS", rights, func(ctx context.Context, s share.Service) error { return s.SetRights(ctx, seat.owner, id, rights) }, nil)
	case roll < 3:
		id := seat.id
		return f.grant(seat, "REVOKE", 0, func(ctx context.Context, s share.Service) error { return s.End(ctx, seat.owner, id) }, nil)
	}
	mount := seat.mount
	return f.grant(seat, "LEAVE", 0, func(ctx context.Context, s share.Service) error {
		return s.Drive(seat.user).Remove(ctx, mount, simAs(seat.user))
	}, nil)
}

func (f *simFamily) give(seat *simSeat, rights drive.Rights) *sim.Op {
	if seat.replaced { // the folder at its path is a secret now
		return f.useSeat(seat)
	}
	var made share.Located
	at := seat.at
	return f.grant(seat, "SHARE", rights, func(ctx context.Context, s share.Service) (err error) {
		made, err = s.Create(ctx, seat.owner, at, account.Recipient{Name: seat.user.Name}, rights)
		return err
	}, func() {
		if made.ID != seat.id {
			seat.id, seat.mount = made.ID, seat.name
		}
	})
}

// grant makes a change to a seat. The recipient often tries the share as soon as that is acknowledged.
func (f *simFamily) grant(seat *simSeat, verb string, rights drive.Rights, run func(context.Context, share.Service) error, then func()) *sim.Op {
	d := &simDeed{text: fmt.Sprintf("%s /%s with rights %d", verb, seat.place, rights), user: seat.user, rights: rights}
	seat.grants = append(seat.grants, d)
	return f.start(d, run, func() {
		if then != nil {
			then()
		}
		if len(seat.grants) > 1 && f.Chance(0.7) {
			f.Beside(func() *sim.Op {
				if f.Chance(0.3) {
					return f.listTop(seat.user)
				}
				return f.useSeat(seat)
			})
		}
	})
}

func (f *simFamily) rename(seat *simSeat) *sim.Op {
	from, to := seat.mount, seat.name
	if seat.renamed = true; from == to {
		to += simRenamed
	}
	d := &simDeed{text: fmt.Sprintf("RENAME /%s to /%s", from, to), user: seat.user}
	return f.start(d, func(ctx context.Context, s share.Service) error {
		return failure(s.Drive(seat.user).Move(ctx, from, to, drive.Transfer{Conditions: simAs(seat.user)}))
	}, func() { seat.mount = to })
}

// ownerActs moves a shared item within its home or out of it, or puts a folder that is not shared in its place.
func (f *simFamily) ownerActs(seat *simSeat) *sim.Op {
	area, owner := seat.simArea, seat.owner
	top := simSpot{area: area, path: area.at, place: area.place}
	sharing := slices.ContainsFunc(f.seats, func(s *simSeat) bool {
		return s.simArea == area && len(s.grants) > 0 && s.grants[len(s.grants)-1].ended.IsZero()
	})
	if area.isTeam() || area.replaced {
		return f.listTop(seat.user)
	}
	f.Beside(func() *sim.Op { return f.useSeat(seat) })
	switch roll, away := f.Rand.IntN(10), f.someSpot(owner, !area.isFile); {
	case roll == 0 && away.seat != nil: // in its own home the share would follow it, and places would not
		return f.transfer(simTransfer{user: owner, from: top, to: away, moves: true, folder: !area.isFile})
	case roll < 3 && !area.isFile && !sharing:
		area.replaced = true
		secret := f.newContent(owner.Name, false)
		secret.within = area.name
		d := &simDeed{text: fmt.Sprintf("DELETE /%s, make it again, and PUT the secret %s there", top.path, secret.name), user: owner, to: area.place, replaces: true}
		return f.start(d, func(ctx context.Context, s share.Service) error {
			own := s.Drive(owner)
			if err := own.Remove(ctx, top.path, simAs(owner)); err != nil {
				return err
			}
			if _, err := own.Mkdir(ctx, top.path, time.Time{}, simAs(owner)); err == nil {
				_ = secret.put(ctx, own, top.path.Join(simPrivate), simAs(owner)) // the outcome is the delete's
			}
			return nil
		}, nil)
	}
	to := drive.Path(simBox).Join(string(area.name))
	if to == area.at {
		to = area.name
	}
	d := &simDeed{text: fmt.Sprintf("MOVE /%s to /%s", top.path, to), user: owner, from: area.place, to: area.place, moves: true}
	return f.start(d, func(ctx context.Context, s share.Service) error {
		return failure(s.Drive(owner).Move(ctx, top.path, to, drive.Transfer{Conditions: simAs(owner)}))
	}, func() { area.at = to })
}
