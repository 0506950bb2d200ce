package s3fs

import (
	"context"
	"flag"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/share"
	"github.com/bucketdav/bucketdav/internal/testkit/sim"
)

var simShareCount = flag.Uint64("sim.shares", 1200, "how many seeds of shares to simulate")

func TestSimulationOfShares(t *testing.T) {
	onOneThread(t)
	config := sim.Config{Open: openSimulated, Only: simFaults(t, *simOnly), Except: simFaults(t, *simExcept)}
	var ops, calls, failures int
	var judged simTally
	for seed := *simFirst; seed < *simFirst+*simShareCount; seed++ {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			result := sim.RunScenario(t, seed, config, func(w *sim.World) sim.Scenario { return newSimFamily(w, &judged) })
			ops, calls = ops+result.Ops, calls+result.Calls
			if *simShow == "all" || *simShow == "first" && result.Failure != nil && failures == 0 {
				t.Log("\n" + result.History(*simShow == "all"))
			}
			if result.Failure != nil {
				failures++
				t.Errorf("seed %d with the faults %v broke promise %v", seed, result.Faults, result.Failure)
			}
		})
	}
	t.Logf("%d seeds, %d failed: %d operations and %d S3 calls; judged: %+v", *simShareCount, failures, ops, calls, judged)
}

// simTally counts the cases to which the checks have applied.
type simTally struct{ crossed, refused, destroyed, listed, shutOut, locked int }

// simFamily is some accounts that share with each other, and a team folder.
//
// A place names a file whoever asks: it is the file's key as it would be had no shared item been moved.
type simFamily struct {
	*sim.World
	judged *simTally
	users  []account.User
	// quotas has every home, by its prefix.
	quotas map[string]int64
	areas  []*simArea
	seats  []*simSeat
	// contents have sizes of their own, by which a listing tells them apart.
	contents map[int64]*simContent
	deeds    []*simDeed
	stays    []*simStay
	// unanswered has the moves and copies that got no clear answer, and have not been repeated.
	unanswered []simTransfer
	// losses has the times at which state was lost.
	losses []time.Time

	mu       sync.Mutex
	services map[sim.Storage]share.Service
}

// Owners move their items into and out of simBox, and recipients add simRenamed to the names of their mounts.
const (
	simBox      = "box"
	simRenamed  = "~renamed"
	simPrivate  = "private"
	simTeamHome = "team/"
)

// simArea is a shared item, the team folder, or a folder that is not shared.
type simArea struct {
	name  drive.Path
	place drive.Path
	// owner is the zero value for the team folder.
	owner  account.User
	isFile bool
	// at is where its owner believes it to be.
	at drive.Path
	// replaced is set once its owner has tried to put a folder that is not shared in its place.
	replaced bool
}

func (a *simArea) isTeam() bool { return a.owner.Name == "" }

// simSeat is one recipient's part in an area.
type simSeat struct {
	*simArea
	user account.User
	// id and mount are the share's id and the mount's name, as far as clients know.
	id    int32
	mount drive.Path
	// grants follow each other, and renamed is set once anybody has tried that.
	grants  []*simDeed
	renamed bool
}

// simSpot is a path as one user names it.
type simSpot struct {
	area *simArea
	// seat is nil in the user's own home.
	seat        *simSeat
	path, place drive.Path
}

type simContent struct {
	name, text string
	// secretOf is the only account that may see it, if it has never been put where others can.
	secretOf string
	// within, if set, narrows that to the one share which it has outlived. Its owner may pass it on through another.
	within drive.Path
}

func newSimFamily(w *sim.World, judged *simTally) *simFamily {
	f := &simFamily{World: w, judged: judged, quotas: map[string]int64{}, contents: map[int64]*simContent{}, services: map[sim.Storage]share.Service{}}
	names := []string{"alice", "bob", "carol"}[:sim.Pick(w, 2, 2, 3)]
	tight := w.Chance(0.25)
	for _, name := range names {
		user := account.User{Name: name, Home: name + "/", Identity: account.Identity{Issuer: "https://id.example.org", Subject: name}}
		if tight {
			user.Quota = sim.Pick[int64](w, 0, 900, 1500)
		}
		f.users, f.quotas[user.Home] = append(f.users, user), user.Quota
		f.must("ADD "+name, func(ctx context.Context, s share.Service) error { return s.Accounts.Add(ctx, user, "") })
		f.addArea(user, "own", false)
		f.must("MKCOL the box", func(ctx context.Context, s share.Service) error {
			return failure(s.Drive(user).Mkdir(ctx, simBox, time.Time{}, none))
		})
		f.addFile(user, simPrivate, f.newContent(name, false))
	}
	alice, bob := f.users[0], f.users[1]
	f.addShares(f.addArea(alice, "ours", false), f.users[1:]...)
	if w.Chance(0.4) {
		f.addShares(f.addArea(alice, "more", false), bob)
	}
	if w.Chance(0.4) {
		f.addShares(f.addArea(bob, "his", false), alice)
	}
	if w.Chance(0.3) {
		f.addShares(f.addArea(alice, "doc", true), bob)
	}
	if w.Chance(0.5) {
		f.addTeam(names, tight)
	}
	return f
}

func (f *simFamily) must(text string, run func(context.Context, share.Service) error) {
	if err := f.Do(&sim.Op{Text: text, Run: func(ctx context.Context, i *sim.Instance) error { return run(ctx, f.service(i)) }}); err != nil {
		f.Failf(simTroubleEnds, "%s fails without a fault: %v", text, err)
	}
}

func (f *simFamily) newContent(secretOf string, mayBeLarge bool) *simContent {
	c := &simContent{name: fmt.Sprint("v", len(f.contents)), secretOf: secretOf}
	size := 40 + len(f.contents)
	if mayBeLarge && f.Chance(0.2) {
		size += sim.InParts
	}
	c.text = strings.Repeat(c.name+" ", size)[:size]
	f.contents[int64(size)] = c
	return c
}

func (c *simContent) put(ctx context.Context, d drive.Drive, path drive.Path, conditions drive.Conditions) error {
	return failure(d.Put(ctx, path, strings.NewReader(c.text), drive.Write{Size: int64(len(c.text)), Conditions: conditions}))
}

func (f *simFamily) addFile(user account.User, path drive.Path, c *simContent) {
	f.must(fmt.Sprintf("PUT %s at /%s", c.name, path), func(ctx context.Context, s share.Service) error { return c.put(ctx, s.Drive(user), path, none) })
}

func (f *simFamily) addArea(owner account.User, name drive.Path, isFile bool) *simArea {
	area := &simArea{name: name, at: name, place: drive.Path(owner.Home) + name, owner: owner, isFile: isFile}
	f.areas = append(f.areas, area)
	if isFile {
		f.addFile(owner, name, f.newContent("", false))
		return area
	}
	for _, folder := range []drive.Path{name, name + "/d", name + "/d/e"}[:1+f.Rand.IntN(3)] {
		f.must("MKCOL /"+string(folder), func(ctx context.Context, s share.Service) error {
			return failure(s.Drive(owner).Mkdir(ctx, folder, time.Time{}, none))
		})
		f.addFile(owner, folder.Join(sim.Pick(f.World, "f", "g")), f.newContent("", false))
	}
	return area
}

func (f *simFamily) addShares(area *simArea, recipients ...account.User) {
	for _, user := range recipients {
		seat := &simSeat{simArea: area, user: user, mount: area.name}
		if f.seats = append(f.seats, seat); f.Chance(0.1) {
			continue // it may be shared while faults strike
		}
		if err := f.Do(f.give(seat, drive.ReadWrite)); err != nil {
			f.Failf(simTroubleEnds, "/%s cannot be shared without a fault: %v", area.name, err)
		}
	}
}

func (f *simFamily) addTeam(members []string, tight bool) {
	team := account.Team{Name: "team", Home: simTeamHome}
	if tight {
		team.Quota = 200
	}
	area := &simArea{name: "team", place: "team"}
	f.areas, f.quotas[team.Home] = append(f.areas, area), team.Quota
	f.must("ADD the team", func(ctx context.Context, s share.Service) error {
		if err := s.Accounts.AddGroup(ctx, "all", members...); err != nil {
			return err
		}
		return s.CreateTeam(ctx, team, "all", drive.ReadWrite)
	})
	for _, user := range f.users {
		made := &simDeed{text: "ADD the team", begun: f.Now(), ended: f.Now(), outcome: simDone, rights: drive.ReadWrite}
		f.seats = append(f.seats, &simSeat{simArea: area, user: user, mount: area.name, grants: []*simDeed{made}})
	}
}

// service returns what one process has above the file system.
func (f *simFamily) service(i *sim.Instance) share.Service {
	f.mu.Lock()
	defer f.mu.Unlock()
	if _, started := f.services[i.Storage]; !started {
		accounts := account.NewWithClocks(i.Storage.Records(), nil, i.Clocks).WithHomes(simHerald{i.Storage})
		f.services[i.Storage] = share.Service{Storage: i.Storage, Accounts: accounts, Clocks: i.Clocks}
	}
	return f.services[i.Storage]
}

// simHerald notes the announcements that fail, in the flag that a context has under simUnannounced.
type (
	simHerald      struct{ drive.Storage }
	simHeraldDrive struct{ drive.Drive }
	simUnannounced struct{}
)

func (h simHerald) Drive(home string, quota int64) drive.Drive {
	return simHeraldDrive{h.Storage.Drive(home, quota)}
}

func (d simHeraldDrive) Revise(ctx context.Context, revision int64) error {
	err := d.Drive.Revise(ctx, revision)
	if failed, watched := ctx.Value(simUnannounced{}).(*atomic.Bool); watched && err != nil {
		failed.Store(true)
	}
	return err
}

// simPlace returns the place of a key.
func simPlace(key string) drive.Path {
	return drive.Path(strings.TrimSuffix(strings.Replace(key, "/"+simBox+"/", "/", 1), "/"))
}

// spots returns the top of each area that a user has, or has had.
func (f *simFamily) spots(user account.User) (tops []simSpot) {
	for _, area := range f.areas {
		if area.owner.Name == user.Name {
			tops = append(tops, simSpot{area: area, path: area.at, place: area.place})
		}
	}
	for _, seat := range f.seats {
		if seat.user.Name == user.Name {
			tops = append(tops, simSpot{area: seat.simArea, seat: seat, path: seat.mount, place: seat.place})
		}
	}
	return tops
}

func (s simSpot) join(name string) simSpot {
	s.path, s.place = s.path.Join(name), s.place.Join(name)
	return s
}

// existing returns a file or a folder in an area, as the bucket has them now. It returns the top if there is none.
func (f *simFamily) existing(top simSpot, folder bool) simSpot {
	var places []drive.Path
	for _, object := range f.Store.Objects(sim.FilesBucket, "") {
		if place := simPlace(object.Key); top.place.Contains(place) && place != top.place && strings.HasSuffix(object.Key, "/") == folder {
			places = append(places, place)
		}
	}
	if len(places) > 0 {
		place := sim.Pick(f.World, places...)
		top.path, top.place = place.Rebase(top.place, top.path), place
	}
	return top
}

// someSpot returns a name in a folder that exists, for a file or a folder. No name is used for both.
func (f *simFamily) someSpot(user account.User, folder bool) simSpot {
	parent := sim.Pick(f.World, slices.DeleteFunc(f.spots(user), func(s simSpot) bool { return s.area.isFile })...)
	if f.Chance(0.3) {
		parent = f.existing(parent, true)
	}
	if folder {
		return parent.join(sim.Pick(f.World, "d", "e", "x"))
	}
	return parent.join(sim.Pick(f.World, "f", "g", "h"))
}

// usedSpot is someSpot that is most often taken.
func (f *simFamily) usedSpot(user account.User, folder bool) simSpot {
	for range 4 {
		top := sim.Pick(f.World, f.spots(user)...)
		if spot := f.existing(top, folder); spot != top {
			return spot
		}
	}
	return f.someSpot(user, folder)
}
