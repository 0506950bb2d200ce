package home

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

const (
	saveEvery = 5 * time.Second
	// resumeWithin is how long the part that an interrupted scan did counts as done.
	resumeWithin = 48 * time.Hour
)

// bookmark is the state object that says where a scan stopped.
type bookmark struct {
	Life manifest.Token `json:"life"`
	Next drive.Path     `json:"next"`
	At   time.Time      `json:"at"`
}

// Reconcile is drive.Maintainer's Scan without the clean-up.
func (h *Home) Reconcile(ctx context.Context, path drive.Path, options drive.ScanOptions) (drive.ScanReport, error) {
	s := &survey{ScanOptions: options}
	top, err := h.scanTop(ctx, path, s)
	switch {
	case err != nil:
	case top.IsFile():
		if s.counts.Files = 1; s.Verify {
			err = h.verify(ctx, path, top, s)
		}
	case s.DryRun:
		err = h.survey(ctx, path, s)
	case top != nil:
		err = h.surveyResuming(ctx, path, s)
	case s.counts.Removed == 0:
		err = refuse(drive.ErrNotFound, path)
	}
	return s.counts, err
}

// scanTop reconciles the path to a scan's top, and returns the entry there.
func (h *Home) scanTop(ctx context.Context, path drive.Path, s *survey) (top *manifest.Entry, err error) {
	if s.DryRun {
		state, err := h.journal.Read(ctx)
		if err == nil {
			_, err = h.probeIn(ctx, state, path, s)
		}
		if err != nil {
			return nil, err
		}
		return state.Known(path)
	}
	if err := h.notice(ctx, path, s); err != nil {
		return nil, err
	}
	state, err := h.journal.Cached(ctx)
	if err != nil {
		return nil, err
	}
	return state.Known(path)
}

func (h *Home) surveyResuming(ctx context.Context, path drive.Path, s *survey) error {
	store := h.Journal.Bucket
	key := h.statePrefix + "scans/" + manifest.Derive(string(path), strconv.FormatBool(s.Verify)).String()
	mark, _, err := bucket.Load[bookmark](ctx, store, key)
	if err != nil && !bucket.Lost(err) {
		return err
	}
	stored := err == nil
	life := func() (life manifest.Token) {
		if state, err := h.journal.Cached(ctx); err == nil {
			life = state.Life
		}
		return life
	}
	if stored && mark.Life == life() && h.Now().Sub(mark.At) < resumeWithin {
		s.from, s.counts.Resumed = mark.Next, true
	}

	next, savedAt := s.from, time.Now()
	save := func(ctx context.Context) {
		_, err := bucket.Save(ctx, store, key, &bookmark{Life: life(), Next: next, At: h.Now()}, bucket.Condition{})
		h.logFailure(ctx, "save the scan's place", err)
		stored, savedAt = true, time.Now()
	}
	s.onRound = func(first drive.Path) {
		if !first.Contains(s.from) { // an ancestor of the starting point is only on the way there
			next = first
		}
		if time.Since(savedAt) > saveEvery {
			save(ctx)
		}
	}
	if err := h.survey(ctx, path, s); err != nil {
		if next != drive.Root {
			saving, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*time.Second)
			defer cancel()
			save(saving)
		}
		return err
	}
	if stored {
		return store.Delete(ctx, bucket.Source{Key: key})
	}
	return nil
}

// Collect deletes superseded pages, and aborts the multipart uploads of processes that died before a time.
func (h *Home) Collect(ctx context.Context, before time.Time) (collected int, err error) {
	err = h.attempt().run(ctx, func() (err error) {
		collected, err = h.journal.Collect(ctx)
		return err
	})
	if err != nil {
		return collected, err
	}
	aborted, err := h.objects.Sweep(ctx, before)
	return collected + aborted, err
}

// Notice implements drive.Maintainer.
func (h *Home) Notice(ctx context.Context, keys []string) error {
	seen := make(map[drive.Path]bool)
	failures := make([]error, len(keys))
	var group errgroup.Group
	group.SetLimit(parallelFolders)
	for i, key := range keys {
		text, inside := strings.CutPrefix(key, h.prefix)
		path, usable := drive.PathOfKey(strings.TrimSuffix(text, "/"))
		if !inside || !usable || path == drive.Root || h.reserved(path) || seen[path] {
			continue
		}
		seen[path] = true
		group.Go(func() error {
			if err := h.notice(ctx, path, nil); err != nil {
				failures[i] = fmt.Errorf("%q: %w", key, err)
			}
			return nil
		})
	}
	_ = group.Wait() // each failure is kept
	return errors.Join(failures...)
}

// notice reconciles one path and the folders that appear or vanish with it.
func (h *Home) notice(ctx context.Context, path drive.Path, s *survey) error {
	for again, rounds := true, 0; again; rounds++ {
		if rounds > maxMends {
			return fmt.Errorf("%w: %q keeps changing", drive.ErrBusy, "/"+path)
		}
		err := h.read(ctx, nameAt(path), func(state *manifest.State) error {
			again = false
			if path == drive.Root {
				return nil
			}
			entry, err := state.Find(path)
			if err != nil {
				return err
			}
			if again, err = h.probeIn(ctx, state, path, s); again || err != nil || entry != nil || state.Working(path) {
				return err
			}
			// A folder that has no marker goes with its last object.
			at, parent, err := state.Nearest(path)
			if err == nil && parent.IsFolder() && parent.Size == 0 {
				again, err = h.probeIn(ctx, state, at, s)
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}
