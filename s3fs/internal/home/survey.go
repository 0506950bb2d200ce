package home

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// parallelFolders is how many folders of a tree are reconciled at once.
const parallelFolders = 16

// survey is one reconciliation of a tree. A nil survey reports nothing.
type survey struct {
	drive.ScanOptions
	unindexedOnly bool
	// from is the first folder to visit: all before it, in the order of visiting, are done.
	from drive.Path
	// onRound, if set, is told the folder to start from next time.
	onRound func(next drive.Path)

	mu     sync.Mutex
	counts drive.ScanReport
}

func (s *survey) dry() bool { return s != nil && s.DryRun }

func (s *survey) report(finding drive.Finding) {
	if s == nil {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.counts.Count(finding.Kind)
	if s.Found != nil {
		s.Found(finding)
	}
}

func (s *survey) revised(h *Home, path drive.Path, before, after *manifest.Entry) {
	if before.IsFile() && after.IsFile() {
		if before.ETag != after.ETag {
			s.report(drive.Finding{Kind: drive.Changed, Key: h.Key(path)})
		}
		return
	}
	if before != nil {
		s.report(drive.Finding{Kind: drive.Removed, Key: h.keyOf(path, before)})
	}
	if after != nil {
		s.report(drive.Finding{Kind: drive.Added, Key: h.keyOf(path, after)})
	}
}

func (s *survey) clash(key string, shown *manifest.Entry) {
	if shown.IsFile() {
		key += "/"
	}
	s.report(drive.Finding{Kind: drive.Unusable, Key: key, Detail: "a file and a folder have this name, and this one is not shown"})
}

// surveyFor does as much of a survey as fits into some time. What it leaves is still to be found later.
func (h *Home) surveyFor(ctx context.Context, most time.Duration, path drive.Path, s *survey) {
	// Not a deadline, which would cut short the commits that the survey has joined.
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer time.AfterFunc(time.Until(SoftDeadline(ctx, most)), cancel).Stop()
	if err := h.survey(ctx, path, s); ctx.Err() == nil {
		h.logFailure(ctx, "look for outside changes", err)
	}
}

// survey reconciles the folders of a tree, parents first and otherwise by name, in rounds.
func (h *Home) survey(ctx context.Context, top drive.Path, s *survey) error {
	for pending, repairs := []drive.Path{top}, 0; len(pending) > 0; {
		round := pending[:min(len(pending), parallelFolders)]
		below, err := h.surveyRound(ctx, round, s)
		if damage, ok := errors.AsType[*manifest.DamagedError](err); ok && repairs < maxMends && !s.DryRun {
			repairs++
			// The damaged folder may lie above these, so the survey goes over it again.
			if err = h.forget(ctx, damage); err == nil {
				pending = append([]drive.Path{damage.Folder}, slices.DeleteFunc(pending, damage.Folder.Contains)...)
				continue
			}
		}
		if err != nil {
			return err
		}
		pending = append(slices.Concat(below...), pending[len(round):]...)
		if s.Progress != nil {
			s.Progress(s.counts)
		}
		if s.onRound != nil && len(pending) > 0 {
			s.onRound(pending[0])
		}
	}
	return nil
}

func (h *Home) surveyRound(ctx context.Context, round []drive.Path, s *survey) ([][]drive.Path, error) {
	state, err := h.journal.Read(ctx)
	if err != nil {
		return nil, err
	}
	below := make([][]drive.Path, len(round))
	var group errgroup.Group
	for i, path := range round {
		group.Go(func() error {
			folders, err := h.surveyFolder(ctx, state, path, s)
			for _, folder := range folders {
				child := path.Join(string(folder.Name))
				if (!s.unindexedOnly || folder.Partial()) && (child.Contains(s.from) || slices.Compare(child.Segments(), s.from.Segments()) > 0) {
					below[i] = append(below[i], child)
				}
			}
			return err
		})
	}
	return below, group.Wait()
}

// surveyFolder returns the subfolders.
func (h *Home) surveyFolder(ctx context.Context, state *manifest.State, path drive.Path, s *survey) ([]*manifest.Entry, error) {
	folder, err := state.Known(path)
	if err != nil {
		return nil, err
	}
	if !folder.IsFolder() {
		if !s.DryRun {
			return nil, nil
		}
		folder = &manifest.Entry{Folder: &manifest.Folder{Unindexed: true}} // one that a real scan would have added
	}
	if s.unindexedOnly && !folder.Folder.Unindexed {
		children, err := state.Children(path, folder)
		return slices.DeleteFunc(children, (*manifest.Entry).IsFile), err
	}
	result, err := h.reconcile(ctx, state, path, folder, s)
	if errors.Is(err, errShadowed) && !s.unindexedOnly {
		s.report(drive.Finding{Kind: drive.Unusable, Key: h.folderKey(path), Detail: errShadowed.Error()})
		return nil, nil
	}
	if err == nil && s.Verify {
		err = h.verifyFolder(ctx, path, s)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.counts.Folders++
	s.counts.Files += result.files
	return result.folders, err
}
