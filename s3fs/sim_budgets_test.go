package s3fs

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/sim"
)

func init() { simFeatures = append(simFeatures, simulateShares) }

const (
	stagedWithinShare   = "11, what a principal has staged stays within its share"
	shareIsKept         = "11, nobody can use up another's share"
	endedHoldsNothing   = "11, a principal that has ended holds nothing"
	refusalTakesNothing = "4, a refusal for room takes no chunk that was acknowledged"
	livingKeepsAll      = "11, a release takes nothing from a principal that lives"

	simQuota, simChunk = 100 << 10, 45 << 10
	// simShare is the quota with its slack, and the quarter by which uploads may outgrow their holds.
	simShare = (simQuota + 64<<10) * 5 / 4
)

// simHolder is an account or a link that stages chunks, which no file is made of.
type simHolder struct {
	drive.Principal
	ended atomic.Bool
	tries int
	// stored has the label of each chunk that was acknowledged.
	stored []string
	// began is when it first staged anything, by the store's clock, which counts while machines sleep.
	began time.Time
}

type simShares struct {
	*sim.World
	owner *simHolder
	links []*simHolder
}

func simulateShares(w *sim.World) {
	// The ledger is state: without it, the chunks that are left count again only when their uploads go on.
	if !w.Chance(0.1) || w.Has(sim.LostState, sim.RestoredState, sim.WrongBucket) {
		return
	}
	s := &simShares{World: w, owner: &simHolder{Principal: drive.Principal{Name: "stager"}}}
	for n := range 2 {
		s.links = append(s.links, &simHolder{Principal: drive.Principal{Name: fmt.Sprint(drive.LinkPrefix, "stager", n), Owner: s.owner.Name}})
	}
	w.Offer(30, func() *sim.Op { return s.stage(sim.Pick(w, s.owner, s.links[0], s.links[0], s.links[0], s.links[1])) })
	w.Offer(2, func() *sim.Op { return s.end(sim.Pick(w, s.links...)) })
	w.AtEnd(s.audit)
}

func (s *simShares) as(ctx context.Context, h *simHolder) context.Context {
	return drive.WithCensus(drive.WithPrincipal(ctx, h.Principal), func(context.Context, drive.Inquiry) (ended []string, _ error) {
		for _, link := range s.links {
			if link.ended.Load() {
				ended = append(ended, link.Name)
			}
		}
		return ended, nil
	})
}

func (s *simShares) stage(h *simHolder) *sim.Op {
	// The owner asks for too little ever to be refused.
	if h.tries++; h == s.owner && h.tries > 1 {
		return nil
	}
	if h.tries == 1 {
		h.began = s.Now()
	}
	number, write := s.Rand.IntN(4), unsized
	if number == 0 { // chunks that a declared total covers are counted in another way
		write.Size = 2 * simChunk
	}
	id, chunk := fmt.Sprint(h.Name, "/", number), drive.Chunk{Name: fmt.Sprint(h.tries), Offset: drive.Unknown, Size: simChunk}
	label := fmt.Sprintf("%s chunk %d;", h.Name, h.tries)
	return &sim.Op{
		Text: "STAGE " + label + " in " + id,
		Run: func(ctx context.Context, i *sim.Instance) error {
			ctx, home := s.as(ctx, h), i.Storage.Drive(s.Home, simQuota)
			_, err := home.BeginUpload(ctx, id, drive.Plan{Write: write, Spool: true})
			if err == nil || errors.Is(err, drive.ErrExists) {
				_, err = home.PutChunk(ctx, id, chunk, strings.NewReader(label+strings.Repeat(" ", simChunk-len(label))))
			}
			return err
		},
		Then: func(err error) {
			if err == nil {
				h.stored = append(h.stored, label)
			} else if h == s.owner && (errors.Is(err, drive.ErrQuota) || strings.Contains(err.Error(), "may hold")) {
				s.Failf(shareIsKept, "%s was refused: %v", label, err)
			}
		},
	}
}

func (s *simShares) end(link *simHolder) *sim.Op {
	return &sim.Op{Text: "END " + link.Name + ", and release", Run: func(ctx context.Context, i *sim.Instance) error {
		link.ended.Store(true)
		return i.Drive.Release(s.as(ctx, s.owner))
	}}
}

// staged returns the bytes of a holder's acknowledged chunks that are still in the bucket.
func (s *simShares) staged(h *simHolder) (total int) {
	for _, object := range s.Store.Objects(s.stateBucket(), drive.StateFolder) {
		if len(object.Body) == simChunk && slices.ContainsFunc(h.stored, func(label string) bool { return string(object.Body[:len(label)]) == label }) {
			total += simChunk
		}
	}
	return total
}

// hasRealLinks reports whether the home has a register of links. A change to that releases these, which it does not list.
func (s *simShares) hasRealLinks() bool {
	for _, object := range s.Store.Objects(s.stateBucket(), drive.StateFolder) {
		if strings.HasSuffix(object.Key, "/links/all") {
			return true
		}
	}
	return false
}

func (s *simShares) stateBucket() string {
	if s.StateBucket == "" {
		return sim.FilesBucket
	}
	return s.StateBucket
}

func (s *simShares) audit() {
	for _, link := range s.links {
		if staged := s.staged(link); staged > simShare {
			s.Failf(stagedWithinShare, "%s has %d bytes", link.Name, staged)
		} else if !link.ended.Load() && !s.hasRealLinks() && s.Now().Sub(link.began) < time.Hour && staged != len(link.stored)*simChunk {
			s.Failf(refusalTakesNothing, "%s has %d bytes of %v", link.Name, staged, link.stored)
		}
	}
	link, kept := s.links[0], s.staged(s.owner)
	var locks []drive.Lock
	err := s.Do(&sim.Op{Text: "LOCK / as " + link.Name + ", end it, and RESUME", Run: func(ctx context.Context, i *sim.Instance) error {
		_, _, err := i.Drive.Lock(s.as(ctx, link), drive.Lock{Shared: true}, 0, drive.Conditions{Principal: link.Name})
		if _, locked := errors.AsType[*drive.LockedError](err); err != nil && !locked {
			return err
		}
		link.ended.Store(true)
		if err := i.Drive.Resume(s.as(ctx, s.owner)); err != nil {
			return err
		}
		root, err := i.Drive.Stat(ctx, drive.Root)
		locks = root.Locks
		return err
	}})
	switch {
	case err != nil || s.staged(link) > 0 || slices.ContainsFunc(locks, func(l drive.Lock) bool { return l.Principal == link.Name }):
		s.Failf(endedHoldsNothing, "%s has %d bytes, and the root's locks are %v; the error: %v", link.Name, s.staged(link), locks, err)
	case s.staged(s.owner) != kept:
		s.Failf(livingKeepsAll, "the owner had %d bytes, and has %d", kept, s.staged(s.owner))
	}
}
