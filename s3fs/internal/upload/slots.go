package upload

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/sync/errgroup"

	"github.com/bucketdav/bucketdav/internal/budget"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
)

// parallelLoads is how many sessions are read or removed at once.
const parallelLoads = 16

var slots = budget.Limit{Account: MaxOpen, Links: MaxOpen}

// Shared is what the engines of one process have in common. Losing any of it costs only requests.
type Shared struct {
	// holders has the holder of each version of a session that has been read for that.
	holders *lru.Cache[bucket.Source, drive.Holder]
	// clerks has one for each home's ledger.
	clerks *lru.Cache[string, *clerk]
}

// NewShared returns an empty Shared.
func NewShared() *Shared {
	holders, _ := lru.New[bucket.Source, drive.Holder](8 * MaxOpen) // fails only for a size below 1
	clerks, _ := lru.New[string, *clerk](1 << 10)
	return &Shared{holders: holders, clerks: clerks}
}

// holder falls back on the only name that formats 1 and 2 noted.
func (s *session) holder() drive.Holder {
	if s.Holder.Name == "" {
		return drive.Holder{Name: s.Plan.Write.Conditions.Principal}
	}
	return s.Holder
}

// holdersOf returns the holder of each listed session. One that is damaged or gone is nobody's.
func (e *Engine) holdersOf(ctx context.Context, sessions []bucket.Listed) ([]drive.Holder, error) {
	holders := make([]drive.Holder, len(sessions))
	loading, ctx := errgroup.WithContext(ctx)
	loading.SetLimit(parallelLoads)
	for i, listed := range sessions {
		version, known := bucket.Source{Key: listed.Key, ETag: listed.ETag}, false
		if holders[i], known = e.shared.holders.Get(version); known {
			continue
		}
		loading.Go(func() error {
			s, err := e.load(ctx, e.nameIn(listed))
			if err == nil {
				holders[i] = s.holder()
				e.shared.holders.Add(bucket.Source{Key: listed.Key, ETag: s.etag}, holders[i])
			} else if !errors.Is(err, errUnknown) {
				return err
			}
			return nil
		})
	}
	return holders, loading.Wait()
}

func (e *Engine) nameIn(session bucket.Listed) string {
	return strings.TrimPrefix(session.Key, e.sessionKey(""))
}

func (e *Engine) sessions(ctx context.Context) ([]bucket.Listed, error) {
	return e.state.ListAll(ctx, bucket.Query{Prefix: e.sessionKey("")})
}

// checkSlot refuses a session if its holder has as many others as it may. Sessions are read only if there are enough for that.
func (e *Engine) checkSlot(ctx context.Context, s *session) error {
	open, err := e.sessions(ctx)
	open = slices.DeleteFunc(open, func(listed bucket.Listed) bool { return e.nameIn(listed) == s.name })
	tally := budget.Tally{Of: s.holder()}
	if err != nil || int64(len(open)) < slots.Allowance(tally) {
		return err
	}
	holders, err := e.holdersOf(ctx, open)
	if err != nil {
		return err
	}
	expired, err := e.removeExpired(ctx, open, holders, s.holder())
	if err != nil {
		return err
	}
	for i, holder := range holders {
		if !expired[i] {
			tally.Add(holder, 1)
		}
	}
	if tally.Own >= slots.Allowance(tally) {
		return &fullError{tally: tally, error: fmt.Errorf("%w: this account or link may have %d unfinished uploads; finish or delete some, or let them expire",
			drive.ErrLimit, slots.Allowance(tally))}
	}
	return nil
}

// removeExpired removes those of the sessions that count against an asker and have expired. An old session lives on while it gets chunks.
func (e *Engine) removeExpired(ctx context.Context, sessions []bucket.Listed, holders []drive.Holder, asker drive.Holder) ([]bool, error) {
	expired := make([]bool, len(sessions))
	var removing errgroup.Group
	removing.SetLimit(parallelLoads)
	for i, listed := range sessions {
		tally := budget.Tally{Of: asker}
		if tally.Add(holders[i], 1); tally.Own+tally.Siblings == 0 || e.home.Now().Sub(listed.Modified) < e.expiry {
			continue
		}
		removing.Go(func() error {
			s, _, err := e.open(ctx, e.nameIn(listed))
			if expired[i] = errors.Is(err, errUnknown); !expired[i] {
				return err
			}
			if s == nil {
				return nil
			}
			return e.discard(ctx, s.name, s)
		})
	}
	return expired, removing.Wait()
}

// fullError refuses a holder that has used up its allowance.
type fullError struct {
	error
	tally budget.Tally
}

func (e *fullError) Unwrap() error { return e.error }

// withoutEnded repeats a try that other links' uploads have made fail, if any of those links has ended.
func (e *Engine) withoutEnded(ctx context.Context, try func() error) error {
	err := try()
	if full, is := errors.AsType[*fullError](err); !is || full.tally.Siblings == 0 {
		return err
	}
	if released, failure := e.ReleaseUploads(ctx); failure != nil {
		return failure
	} else if released == 0 {
		return err
	}
	return try()
}

// ReleaseUploads removes the uploads of the principals that have ended, with their chunks, and returns how many those were.
func (e *Engine) ReleaseUploads(ctx context.Context) (released int, err error) {
	if drive.CensusOf(ctx) == nil {
		return 0, nil
	}
	sessions, err := e.sessions(ctx)
	if err != nil {
		return 0, err
	}
	holders, err := e.holdersOf(ctx, sessions)
	if err != nil {
		return 0, err
	}
	names := make([]string, len(holders))
	for i, holder := range holders {
		names[i] = holder.Name
	}
	ended, err := e.home.Ended(ctx, drive.Inquiry{Principals: names})
	if err != nil {
		return 0, err
	}
	var removing errgroup.Group
	removing.SetLimit(parallelLoads)
	for i, listed := range sessions {
		if !slices.Contains(ended, names[i]) {
			continue
		}
		released++
		removing.Go(func() error {
			s, err := e.load(ctx, e.nameIn(listed))
			if err == nil && s.holder() == holders[i] {
				return e.discard(ctx, s.name, s)
			}
			if errors.Is(err, errUnknown) {
				return nil
			}
			return err
		})
	}
	if err := removing.Wait(); err != nil || released == 0 {
		return released, err
	}
	return released, e.dropHolds(ctx, func(h hold) bool { return slices.Contains(ended, h.Holder.Name) })
}

// actingFor returns a context in which maintenance takes a deferred step for a session's holder. It changes nothing once that has ended, or the share
// that the step's conditions name.
func (e *Engine) actingFor(ctx context.Context, s *session) context.Context {
	holder, writer := s.holder(), s.Deferred.Write.Conditions.Principal
	return drive.WithPrincipal(ctx, drive.Principal{Name: holder.Name, Owner: holder.Owner, Check: func(ctx context.Context) error {
		ended, err := e.into.Ended(ctx, drive.Inquiry{Principals: []string{holder.Name, writer}, InCommit: true})
		if err == nil && len(ended) > 0 {
			return drive.ErrEnded
		}
		return err
	}})
}
