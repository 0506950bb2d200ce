package s3fs

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/share"
	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
	"github.com/bucketdav/bucketdav/internal/testkit/sim"
)

const (
	simTroubleEnds   = "7, trouble ends"
	simNothingIsLost = "4, content goes only when somebody deletes or overwrites it"
	simMovesAreWhole = "an acknowledged move or copy is whole, and a refused one leaves its source"
	simSharesShow    = "3 and 6, a share shows on every instance"
	simAccessEnds    = "11, access ends when it is ended"
	simNothingLeaks  = "nothing outside a share is shown"
	simQuotasHold    = "a quota is never passed"
	simLocksHold     = "a locked document is its holder's alone"
	simBucketIsTruth = "1, 2 and 10, the trees equal the bucket, and one id is one file"

	// simLateBy is how long after its request has ended a write may reach the store.
	simLateBy = 3 * time.Second
)

// simStay is the time that one content has spent at one key. Left is zero while it is there.
type simStay struct {
	key           string
	place         drive.Path
	content       *simContent
	arrived, left time.Time
	// overwritten is set if other content has taken its place.
	overwritten bool
}

// Changed implements sim.Scenario.
func (f *simFamily) Changed(change memstore.Change) {
	if strings.HasSuffix(change.Key, "/") {
		return
	}
	var content *simContent
	if change.New != nil {
		if content = f.contents[int64(len(change.New.Body))]; content == nil || content.text != string(change.New.Body) {
			f.Failf(simBucketIsTruth, "%s holds what no client has sent: %.20q", change.Key, change.New.Body)
			return
		}
	}
	if i := slices.IndexFunc(f.stays, func(s *simStay) bool { return s.key == change.Key && s.left.IsZero() }); i >= 0 {
		if f.stays[i].content == content {
			return
		}
		f.stays[i].left, f.stays[i].overwritten = f.Now(), content != nil
	}
	if content != nil {
		f.stays = append(f.stays, &simStay{key: change.Key, place: simPlace(change.Key), content: content, arrived: f.Now()})
	}
}

// StateLost implements sim.Scenario.
func (f *simFamily) StateLost() { f.losses = append(f.losses, f.Now()) }

// afterLoss reports that state was lost before a deed ended. The jobs that went with it leave moves and deletes half done.
func (f *simFamily) afterLoss(d *simDeed) bool {
	return len(f.losses) > 0 && !f.losses[0].After(d.ended)
}

// Audit implements sim.Scenario.
func (f *simFamily) Audit() {
	f.finishCrossings()
	for _, home := range slices.Sorted(maps.Keys(f.quotas)) {
		f.checkHome(home)
	}
	for _, user := range f.users {
		if err := f.Do(f.listTop(user)); err != nil {
			f.Failf(simTroubleEnds, "the top of %s cannot be listed: %v", user.Name, err)
		}
	}
	for _, s := range f.stays {
		if !s.left.IsZero() {
			f.judged.destroyed++
		}
		if !f.accountedFor(s, nil, map[*simStay]bool{}) {
			f.Failf(simNothingIsLost, "nothing explains why %s left %s at %s", s.content.name, s.key, s.left.Format("04:05.000"))
		}
	}
	for _, d := range f.deeds {
		f.checkTransfer(d)
		f.checkAccess(d)
		f.checkSharesShow(d)
		f.checkLock(d)
		if d.err != nil && d.outcome == simRefused && len(d.uses) > 0 && d.from == "" && strings.Contains(d.err.Error(), simBox) {
			f.Failf(simNothingLeaks, "%s is told where the owner keeps the item: %v", d, d.err)
		}
	}
}

// finishCrossings runs maintenance for less time than a lock lasts, after which no crossing may be on record.
func (f *simFamily) finishCrossings() {
	for turn := range 8 {
		err := errors.Join(f.Do(f.Resume()), f.Do(&sim.Op{Text: "LIST the jobs", Run: f.wantNoJobs}))
		i := slices.IndexFunc(f.Store.Objects(f.StateBucket, drive.StateFolder), func(o *memstore.Object) bool { return strings.Contains(o.Key, "/crossings/") })
		switch {
		case err == nil && i < 0 && turn > 1:
			return
		case turn == 7:
			f.Failf(simTroubleEnds, "maintenance does not end; a crossing is on record: %t; the last error: %v", i >= 0, err)
		}
		f.Wait(time.Duration(turn+1) * 15 * time.Second)
	}
}

func (f *simFamily) wantNoJobs(ctx context.Context, i *sim.Instance) error {
	for _, home := range slices.Sorted(maps.Keys(f.quotas)) {
		if jobs, err := i.Storage.Drive(home, 0).Jobs(ctx); err != nil || len(jobs) > 0 {
			return errors.Join(err, fmt.Errorf("%s has the jobs %+v", home, jobs))
		}
	}
	return nil
}

func (f *simFamily) checkHome(home string) {
	var infos []drive.Info
	f.must("SCAN and read "+home, func(ctx context.Context, s share.Service) (err error) {
		d := s.Storage.Drive(home, f.quotas[home])
		for range 5 { // an instance meets lost pages one at a time
			if len(f.losses) > 0 {
				_, err = d.Scan(ctx, drive.Root, drive.ScanOptions{})
			}
			if err == nil {
				infos, err = simReadTree(ctx, d, drive.Root)
			}
			if len(f.losses) == 0 || !errors.Is(err, drive.ErrBusy) {
				break
			}
		}
		return errors.Join(err, s.Sweep(ctx, home))
	})
	shown, stored, ids := simFiles{}, simFiles{}, map[string]drive.Path{}
	for _, info := range infos {
		if other, taken := ids[info.ID]; taken {
			f.Failf(simBucketIsTruth, "/%s and /%s of %s have one id", other, info.Path, home)
		}
		if ids[info.ID] = info.Path; !info.IsFolder {
			shown[drive.Path(home)+info.Path] = info.Size
		}
		if slices.ContainsFunc(info.Locks, func(l drive.Lock) bool { return l.Kind == drive.WhileCrossing }) {
			f.Failf(simTroubleEnds, "/%s of %s still has the lock of a crossing", info.Path, home)
		}
	}
	for _, object := range f.Store.Objects(sim.FilesBucket, home) {
		if !strings.HasSuffix(object.Key, "/") {
			stored[drive.Path(object.Key)] = int64(len(object.Body))
		}
	}
	if !maps.Equal(shown, stored) {
		f.Failf(simBucketIsTruth, "%s shows %v, but the bucket holds %v", home, shown, stored)
	}
	f.checkQuotas("the last reading", shown)
}

func (f *simFamily) checkQuotas(by string, files simFiles) {
	used := map[string]int64{}
	for place, size := range files {
		used[simHomeOf(place)] += max(size, 0)
	}
	for home, size := range used {
		if quota := f.quotas[home]; quota > 0 && size > quota && len(f.losses) == 0 {
			f.Failf(simQuotasHold, "%s finds %d bytes in %s, whose quota is %d", by, size, home, quota)
		}
	}
}

func (f *simFamily) checkShown(d *simDeed, infos []drive.Info) {
	for _, info := range infos {
		if c := f.contents[info.Size]; !info.IsFolder && c != nil && c.secretOf != "" && c.secretOf != d.user.Name && strings.HasPrefix(string(info.Path), string(c.within)) {
			f.Failf(simNothingLeaks, "%s shows %s's secret at /%s", d, c.secretOf, info.Path)
		}
		if info.Share != nil && (!info.Share.Top.Contains(info.Path) || strings.Contains(string(info.Path), simBox)) {
			f.Failf(simNothingLeaks, "%s shows /%s in the share /%s", d, info.Path, info.Share.Top)
		}
	}
}

// staysAt returns those of a content at a place that have not ended before a deed began.
func (f *simFamily) staysAt(place drive.Path, content *simContent, d *simDeed) []*simStay {
	return slices.DeleteFunc(slices.Clone(f.stays), func(s *simStay) bool {
		return s.place != place || s.content != content || !s.left.IsZero() && s.left.Before(d.begun)
	})
}

// accountedFor reports that a stay lasts, was ended on purpose, or has led to another for which that holds.
// A move does not excuse the loss of what it has brought. Seen breaks the circle of two moves that each rely on the other.
func (f *simFamily) accountedFor(s *simStay, mover *simDeed, seen map[*simStay]bool) bool {
	if s.left.IsZero() {
		return true
	}
	if seen[s] {
		return false
	}
	seen[s] = true
	defer delete(seen, s)
	return slices.ContainsFunc(f.deeds, func(d *simDeed) bool {
		if d.to == "" || d.begun.After(s.left) {
			return false
		}
		accounted := func(other *simStay) bool { return f.accountedFor(other, d, seen) }
		// Only a move, a copy or an upload may be taken up again at any later time.
		inTime := !d.ended.Before(s.arrived) || d.outcome == simUnsure && (d.from != "" || d.deferrable || s.arrived.Sub(d.ended) <= simLateBy)
		if d.moves && d.outcome != simRefused && inTime && d.from.Contains(s.place) &&
			slices.ContainsFunc(f.staysAt(s.place.Rebase(d.from, d.to), s.content, d), accounted) {
			return true
		}
		if !d.to.Contains(s.place) || d.from == d.to {
			return false
		}
		var originals []*simStay
		if d.from != "" && !s.overwritten {
			originals = f.staysAt(s.place.Rebase(d.to, d.from), s.content, d)
		}
		if len(originals) > 0 { // a copy that is taken back, or that makes way for an equal one
			return (d.outcome != simDone || s.left.Before(d.ended) || d.replaces && inTime) && slices.ContainsFunc(originals, accounted)
		}
		// A folder that is to be overwritten from another home goes first, as WebDAV has it, and may then stay deleted.
		clears := d.folder && simHomeOf(d.from) != simHomeOf(d.to)
		return d != mover && d.replaces && inTime && (d.outcome != simRefused || clears)
	})
}

// under returns the entries at and beneath a place, as they would be named at another.
func (files simFiles) under(place, as drive.Path) simFiles {
	found := simFiles{}
	for p, size := range files {
		if place.Contains(p) {
			found[p.Rebase(place, as)] = size
		}
	}
	return found
}

// checkTransfer compares the trees around a move or a copy beside which nobody has written its places. A repeat counts as the same request.
func (f *simFamily) checkTransfer(d *simDeed) {
	if d.after == nil || d.outcome == simUnsure || f.afterLoss(d) || slices.ContainsFunc(f.deeds, func(o *simDeed) bool {
		repeat := d.outcome == simDone && o.from == d.from && o.to == d.to && o.moves == d.moves
		writes := func(place drive.Path) bool { return o.to.Overlaps(place) || o.moves && o.from.Overlaps(place) }
		beside := !o.begun.After(d.ended) && (o.outcome == simUnsure || !o.ended.Before(d.begun))
		return o != d && o.to != o.from && !repeat && beside && (writes(d.from) || writes(d.to))
	}) {
		return
	}
	source, wanted := d.before.under(d.from, d.from), d.before.under(d.from, d.to)
	left, arrived := d.after.under(d.from, d.from), d.after.under(d.to, d.to)
	if d.outcome == simRefused {
		if f.judged.refused++; !maps.Equal(left, source) {
			f.Failf(simMovesAreWhole, "%s was refused (%v), but its source has changed from %v to %v", d, d.err, source, left)
		}
		return
	}
	if simHomeOf(d.from) != simHomeOf(d.to) {
		f.judged.crossed++
	}
	if !maps.Equal(arrived, wanted) || d.moves && len(left) > 0 || !d.moves && !maps.Equal(left, source) {
		f.Failf(simMovesAreWhole, "%s of %v has brought %v, and left %v", d, source, arrived, left)
	}
}

// possibleRights returns all that a seat may have had for some instance while a deed ran.
func (f *simFamily) possibleRights(seat *simSeat, d *simDeed) []drive.Rights {
	// An instance whose copy of the accounts nothing has told it to read again keeps that for MaxAge.
	since := d.begun
	for _, loss := range f.losses {
		if !loss.After(d.ended) && d.begun.Sub(loss) <= account.MaxAge {
			since = d.begun.Add(-account.MaxAge)
		}
	}
	for _, g := range seat.grants {
		if (g.outcome != simDone || g.unannounced.Load()) && !g.begun.After(d.ended) && d.begun.Sub(g.ended) <= account.MaxAge+simLateBy {
			since = d.begun.Add(-account.MaxAge)
		}
	}
	possible := []drive.Rights{0}
	for _, g := range seat.grants {
		switch {
		case g.outcome == simRefused || g.begun.After(d.ended):
		case g.outcome == simDone && !g.ended.After(since):
			possible = []drive.Rights{g.rights}
		default:
			possible = append(possible, g.rights)
		}
	}
	return possible
}

func (f *simFamily) checkAccess(d *simDeed) {
	for _, use := range d.uses {
		possible := f.possibleRights(use.seat, d)
		if slices.ContainsFunc(possible, func(r drive.Rights) bool { return r.Has(use.rights) }) {
			continue
		}
		if f.judged.shutOut++; d.outcome == simDone {
			f.Failf(simAccessEnds, "%s has succeeded, though the rights in /%s were %v", d, use.seat.place, possible)
		}
	}
}

// checkSharesShow demands that a share which surely exists is listed, and is not said to be missing.
func (f *simFamily) checkSharesShow(d *simDeed) {
	for _, seat := range f.seats {
		asked := d.top != nil && seat.user.Name == d.user.Name || d.read == seat && !seat.renamed
		if !asked || slices.Contains(f.possibleRights(seat, d), 0) || slices.ContainsFunc(f.deeds, func(o *simDeed) bool {
			ends := o.to == seat.place && o.from == "" && !seat.isFile || o.moves && o.from == seat.place && (o.to != o.from || f.afterLoss(d))
			return ends && o.outcome != simRefused && !o.begun.After(d.ended)
		}) {
			continue
		}
		if f.judged.listed++; d.top != nil && !slices.Contains(d.top, seat.name) || errors.Is(d.err, drive.ErrNotFound) {
			f.Failf(simSharesShow, "%s lacks /%s: %v", d, seat.place, d.err)
		}
	}
}

// checkLock looks at a lock that was still there when its holder ended it.
func (f *simFamily) checkLock(d *simDeed) {
	if d.locked == "" || f.afterLoss(d) {
		return
	}
	for _, o := range f.deeds {
		writes := o.replaces && o.to.Contains(d.locked) || o.moves && o.from.Contains(d.locked)
		if !writes || o.user.Name == d.user.Name || o.begun.Before(d.lockedFrom) || o.ended.After(d.lockedUntil) {
			continue
		}
		if f.judged.locked++; o.outcome == simDone {
			f.Failf(simLocksHold, "%s has succeeded during %s", o, d)
		}
	}
}
