package home

import (
	"cmp"
	"context"

	"golang.org/x/sync/errgroup"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// probe reconciles the one name on a path at which the manifest and the bucket may first differ.
func (h *Home) probe(ctx context.Context, path drive.Path, survey *survey) (differed bool, err error) {
	state, err := h.journal.Cached(ctx)
	if err != nil {
		return false, err
	}
	return h.probeIn(ctx, state, path, survey)
}

func (h *Home) probeIn(ctx context.Context, state *manifest.State, path drive.Path, survey *survey) (differed bool, err error) {
	at, known, err := h.frontier(state, path)
	if err != nil || at == drive.Root {
		return false, err
	}
	parent, err := state.Known(at.Parent())
	if err != nil {
		return false, err
	}
	s, err := h.ask(ctx, at, known)
	if err != nil || s.agrees() || s.blank() {
		return false, err
	}
	edit := folderEdit{Home: h, earlier: state, path: at.Parent(), folder: parent, survey: survey}
	err = edit.revise(ctx, []*sighting{s})
	return edit.differed, err
}

// frontier returns the name to probe on a path, with its entry if it has one, or the root if there is none to probe.
func (h *Home) frontier(state *manifest.State, path drive.Path) (drive.Path, *manifest.Entry, error) {
	if path == drive.Root || h.reserved(path) {
		return drive.Root, nil, nil
	}
	at, known, err := state.Nearest(path)
	if err != nil {
		return drive.Root, nil, err
	}
	if at != path && known.IsFolder() {
		at, known = at.Join(path.Segments()[len(at.Segments())]), nil
	}
	if state.Working(at) && !known.IsFolder() || known == nil && !h.fits(at, false) {
		return drive.Root, nil, nil
	}
	return at, known, nil
}

// ask returns what the bucket has under one name, as a file and as a folder.
func (h *Home) ask(ctx context.Context, at drive.Path, known *manifest.Entry) (s *sighting, err error) {
	s = &sighting{name: drive.Path(at.Name()), known: known, probed: true}
	var asking errgroup.Group
	if !known.IsFile() && h.fits(at, true) {
		asking.Go(func() (err error) {
			s.folder, err = h.Data.Holds(ctx, h.folderKey(at))
			return err
		})
	}
	s.file, err = h.head(ctx, h.Key(at))
	if err = cmp.Or(asking.Wait(), err); err == nil && known.IsFile() && s.file == nil && h.fits(at, true) {
		s.folder, err = h.Data.Holds(ctx, h.folderKey(at))
	}
	return s, err
}

// blank reports a name that neither the manifest nor the bucket has.
func (s *sighting) blank() bool { return s.known == nil && s.file == nil && !s.folder }

// forecast is a look at a name that the cached head lacks. It runs beside the read of
// the current head, and spares a "not found" the round trip of a probe after it.
type forecast struct {
	at    drive.Path
	blank chan bool
}

// lookAhead returns nil unless the path is likely to be missing.
func (h *Home) lookAhead(ctx context.Context, path drive.Path) *forecast {
	if !h.journal.Warm() || h.journal.Contended() {
		return nil
	}
	state, err := h.journal.Cached(ctx)
	if err != nil {
		return nil
	}
	if entry, err := state.Find(path); err != nil || entry != nil {
		return nil
	}
	at, known, err := h.frontier(state, path)
	if err != nil || at == drive.Root || known != nil {
		return nil
	}
	f := &forecast{at: at, blank: make(chan bool, 1)}
	go func() {
		defer close(f.blank)
		s, err := h.ask(ctx, at, nil)
		f.blank <- err == nil && s.blank()
	}()
	return f
}

// rulesOut reports, once, that the bucket has nothing at a path.
func (f *forecast) rulesOut(path drive.Path) bool {
	return f != nil && f.at.Contains(path) && <-f.blank
}
