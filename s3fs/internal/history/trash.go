package history

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/record"
)

const (
	// The index is written again once that spares the next listing so many records, or so many bytes.
	indexAfterRecords = 16
	indexAfterBytes   = 256 << 10
)

// index holds the summaries of records by id. The listing of the shelf says which of them still count.
type index struct {
	Items map[string]indexed `json:"items"`
}

type indexed struct {
	Summary deletion `json:"summary"`
	// Revision is that of the record when it was read.
	Revision string `json:"revision"`
}

// ListTrash implements drive.Trash.
func (h *History) ListTrash(ctx context.Context, at drive.Path) (self drive.Trashed, entries []drive.Trashed, err error) {
	if err := h.requireVersioning(ctx); err != nil {
		return self, nil, err
	}
	if at == drive.Root {
		return h.listItems(ctx)
	}
	it, err := h.item(ctx, at)
	if err != nil {
		return self, nil, err
	}
	for _, e := range it.Entries {
		if e.Within != drive.Root && e.Within.Parent() == it.named.Within {
			entries = append(entries, it.trashed(it.id, e))
		}
	}
	slices.SortFunc(entries, func(a, b drive.Trashed) int { return cmp.Compare(a.At, b.At) })
	return it.trashed(it.id, it.named), entries, nil
}

func (h *History) listItems(ctx context.Context) (self drive.Trashed, items []drive.Trashed, err error) {
	records, err := h.shelf.List(ctx, trashFolder)
	if err == nil {
		err = h.home.CheckOpen(ctx) // a home that has moved has taken its records along
	}
	if err == nil {
		items, err = h.summaries(ctx, records)
	}
	if err == nil {
		items, err = h.withoutStayed(ctx, items)
	}
	var state strings.Builder
	for _, it := range items {
		self.Size += it.Size
		fmt.Fprintln(&state, it.At, it.Size)
	}
	self.IsFolder, self.ETag, self.ModTime = true, hashed(state.String()), h.home.Now()
	return self, items, err
}

// summaries returns the items of some records, newest first. It reads only those that the index lacks.
func (h *History) summaries(ctx context.Context, records []drive.RecordInfo) ([]drive.Trashed, error) {
	if len(records) == 0 {
		return nil, nil
	}
	old, revision, err := loadOrEmpty[index](ctx, h.shelf, trashIndex)
	if err != nil {
		return nil, err
	}
	until, found := softDeadline(ctx), make([]indexed, len(records))
	var read, bytesRead int64
	var unfinished error
	reading, readCtx := errgroup.WithContext(ctx)
	reading.SetLimit(parallel)
	for i, r := range records {
		if known := old.Items[strings.TrimPrefix(r.Name, trashFolder)]; known.Revision != "" && known.Revision == r.Revision {
			found[i] = known
			continue
		}
		if read > 0 && time.Now().After(until) {
			unfinished = fmt.Errorf("%w: the trash is large and still being read; repeat to go on", drive.ErrBusy)
			continue
		}
		read, bytesRead = read+1, bytesRead+r.Size
		reading.Go(func() error {
			deleted, revision, err := load[deletion](readCtx, h.shelf, r.Name)
			if err == nil {
				found[i] = indexed{Summary: deleted.summary(), Revision: revision}
			} else if errors.Is(err, drive.ErrNotFound) || errors.Is(err, record.ErrDamaged) {
				return nil // one damaged record must not hide all the others
			}
			return err
		})
	}
	if err := reading.Wait(); err != nil {
		return nil, err
	}

	fresh := index{Items: make(map[string]indexed, len(records))}
	var items []drive.Trashed
	for i, f := range found {
		if id := strings.TrimPrefix(records[i].Name, trashFolder); f.Revision != "" {
			fresh.Items[id] = f
			items = append(items, f.Summary.trashed(id, f.Summary.top()))
		}
	}
	if read >= indexAfterRecords || bytesRead >= indexAfterBytes || unfinished != nil {
		_, _ = swap(ctx, h.shelf, trashIndex, &fresh, revision) // the listing is right without it
	}
	slices.SortStableFunc(items, func(a, b drive.Trashed) int { return b.Deleted.Compare(a.Deleted) })
	return items, unfinished
}

// PurgeTrash implements drive.Trash.
func (h *History) PurgeTrash(ctx context.Context, at drive.Path) error {
	if err := h.requireVersioning(ctx); err != nil {
		return err
	}
	if err := h.purge(ctx, at); err != nil {
		return err
	}
	return h.home.CheckOpen(ctx) // or else a move of the home may have copied the records already
}

func (h *History) purge(ctx context.Context, at drive.Path) error {
	if at != drive.Root {
		it, err := h.item(ctx, at)
		if err := cmp.Or(err, drive.Authorize(ctx)); err != nil {
			return err
		}
		return h.amend(ctx, &it, func(d *deletion) {
			d.drop(func(e entry) bool { return it.named.Within.Contains(e.Within) })
		})
	}
	records, err := h.shelf.List(ctx, trashFolder)
	if err := cmp.Or(err, drive.Authorize(ctx)); err != nil {
		return err
	}
	names := []string{trashIndex}
	for _, r := range records {
		names = append(names, r.Name)
	}
	return h.shelf.Delete(ctx, names...)
}

// TrashedFile implements drive.Trash.
func (h *History) TrashedFile(ctx context.Context, at drive.Path) (drive.OldFile, error) {
	if err := h.requireVersioning(ctx); err != nil {
		return nil, err
	}
	it, err := h.item(ctx, at)
	if err != nil {
		return nil, err
	}
	info := it.trashed(it.id, it.named).Info
	if info.IsFolder {
		return nil, fmt.Errorf("%q: %w", "/"+info.Path, drive.ErrIsFolder)
	}
	sources, _, err := h.locate(ctx, it, 1)
	if err == nil && len(sources) == 0 {
		err = h.whyMissing(ctx, it)
	}
	return oldFile{data: h.data, info: info, source: sources[it.named.Within]}, err
}
