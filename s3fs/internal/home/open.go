package home

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/bucketdav/bucketdav/internal/checksum"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/jobs"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
	"github.com/bucketdav/bucketdav/s3fs/internal/object"
)

const maxOpenTries = 20

// version is a file as one state has it.
type version struct {
	info  drive.Info
	entry *manifest.Entry
	// keys are where its object may lie, in the order in which a job moves it.
	keys []string
	// inFlux is set while a job may give its object another S3 ETag.
	inFlux bool
}

func (h *Home) versionIn(state *manifest.State, asked drive.Path) (version, error) {
	path, err := state.Spell(asked)
	if err != nil {
		return version{}, err
	}
	entry, err := existing(state, path)
	if err != nil {
		return version{}, err
	}
	if entry.IsFolder() {
		return version{}, refuse(drive.ErrIsFolder, path)
	}
	v := version{info: h.info(state, path, entry), entry: entry, keys: []string{h.Key(path)}, inFlux: state.Working(path)}
	if source, moving := state.Source(path); moving {
		v.keys = []string{h.Key(source), h.Key(path)}
	}
	return v, nil
}

func (h *Home) currentVersion(ctx context.Context, path drive.Path) (v version, err error) {
	err = h.read(ctx, jobs.NameAt(path), func(state *manifest.State) (err error) {
		v, err = h.versionIn(state, path)
		return err
	})
	return v, err
}

// isIn reports whether a stream, which may be nil, holds this version's content. While a job copies it, either copy does.
func (v version) isIn(stream *bucket.Stream) bool {
	if stream == nil {
		return false
	}
	o := stream.Object
	if !v.inFlux {
		return object.Is(v.entry, o)
	}
	return o.Size == v.entry.Size && (o.ETag == v.entry.Object.ETag || object.VersionOf(o) == v.entry.ETag)
}

// clip returns the part of a span that the file has, or the whole file if it has none of it.
func (v version) clip(span drive.Span) drive.Span {
	if span.Offset >= v.entry.Size || v.entry.Size == 0 {
		return drive.Span{}
	}
	return span
}

// fetch returns the version's stream if it is found, or else the last other object that it met, or nil.
func (h *Home) fetch(ctx context.Context, v version, span drive.Span) (stream *bucket.Stream, found bool, err error) {
	for _, key := range v.keys {
		discard(stream)
		stream, err = h.objects.Bucket.Get(ctx, bucket.Source{Key: key}, v.clip(span))
		if err != nil && !errors.Is(err, bucket.ErrNotFound) && !errors.Is(err, bucket.ErrRange) {
			return nil, false, object.Explain(v.info.Path, err)
		}
		if v.isIn(stream) {
			return stream, true, nil
		}
	}
	return stream, false, nil
}

func discard(stream *bucket.Stream) {
	if stream != nil {
		_ = stream.Close()
	}
}

// fetchEarly fetches what the cached head has at path, if anything.
func (h *Home) fetchEarly(ctx context.Context, path drive.Path, span drive.Span) (*bucket.Stream, error) {
	if state := h.journal.Guess(ctx); state != nil {
		if guess, err := h.versionIn(state, path); err == nil {
			stream, _, err := h.fetch(ctx, guess, span)
			return stream, err
		}
	}
	return nil, nil
}

// viewEarly returns a file's current version. If that takes a round trip, it also returns what fetchEarly has got meanwhile.
func (h *Home) viewEarly(ctx context.Context, path drive.Path, span drive.Span) (v version, stream *bucket.Stream, err error) {
	if h.journal.Leased() { // with nothing to overlap, a goroutine and a second lookup would only cost processor time
		v, err = h.currentVersion(ctx, path)
		return v, nil, err
	}
	var viewing errgroup.Group
	viewing.Go(func() (err error) {
		v, err = h.currentVersion(ctx, path)
		return err
	})
	// The fetch stays on this goroutine, whose stack has room for the SDK already.
	stream, earlyErr := h.fetchEarly(ctx, path, span)
	if err = viewing.Wait(); err == nil && !unreadable(earlyErr) { // a refusal may concern an object that the file has since left
		err = earlyErr
	}
	return v, stream, err
}

// Open implements drive.Reader.
func (h *Home) Open(ctx context.Context, path drive.Path, first drive.Span) (drive.Download, error) {
	opened, err := h.open(ctx, path, first)
	if err != nil {
		return nil, err
	}
	return opened, nil
}

func (h *Home) open(ctx context.Context, path drive.Path, first drive.Span) (*download, error) {
	if h.burst != nil {
		defer h.burst.BeginDownload()()
	}
	v, stream, err := h.viewEarly(ctx, path, first)
	found := err == nil && v.isIn(stream)
	// Views and fetches alternate. A stream counts if it matches the view on either side of it.
	for tries := 0; err == nil && !found; tries++ {
		discard(stream)
		if tries == maxOpenTries {
			return nil, fmt.Errorf("%w: %q keeps changing; try again", drive.ErrBusy, "/"+path)
		}
		if stream, found, err = h.fetch(ctx, v, first); err == nil && !found {
			v, err = h.versionAfter(ctx, v)
			found = err == nil && v.isIn(stream)
		}
	}
	if err != nil {
		discard(stream)
		return nil, err
	}
	d := &download{home: h, ctx: ctx, version: v, stream: stream, streamAt: stream.Start}
	if !v.entry.Sums.Complete() {
		d.hasher = checksum.NewHasher()
	}
	return d, nil
}

// versionAfter returns the current version of a file whose object was not the one expected.
func (h *Home) versionAfter(ctx context.Context, missed version) (version, error) {
	path := missed.info.Path
	v, err := h.currentVersion(ctx, path)
	if err != nil || v.entry.ETag != missed.entry.ETag || v.entry.Object != missed.entry.Object {
		return v, err
	}
	// No write explains it, so another tool was at work.
	if v.inFlux {
		err = h.AwaitJobs(ctx, path)
	}
	if err == nil {
		_, err = h.probe(ctx, path)
	}
	if err != nil {
		return v, err
	}
	return h.currentVersion(ctx, path)
}

// Presign implements drive.Reader.
func (h *Home) Presign(ctx context.Context, path drive.Path, valid time.Duration) (drive.Presigned, error) {
	opened, err := h.open(ctx, path, drive.Span{Length: 1})
	if err != nil {
		return drive.Presigned{}, err
	}
	found := opened.stream.Object
	discard(opened.stream)
	// With its version id, the URL serves this version or none.
	source, err := h.objects.Bucket.Pin(ctx, found)
	if err != nil {
		return drive.Presigned{}, err
	}
	url, err := h.objects.Bucket.Presign(ctx, source, valid)
	return drive.Presigned{Info: opened.info, URL: url, StoreETag: found.ETag}, err
}

// unreadable reports the store's lasting refusal to serve one object.
func unreadable(err error) bool {
	return errors.Is(err, drive.ErrRefused) || errors.Is(err, drive.ErrArchived)
}
