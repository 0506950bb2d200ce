package rehome

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/home"
	"github.com/bucketdav/bucketdav/s3fs/internal/jobs"
	"github.com/bucketdav/bucketdav/s3fs/internal/keys"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
	"github.com/bucketdav/bucketdav/s3fs/internal/object"
)

// maxNamed bounds the keys that a refusal or a report names.
const maxNamed = 20

var errOpaque = errors.New("the store refuses to describe the object, so a copy would lose its metadata")

// errOwnFolder is for a file such as alice/alice on the way to alice/. A store on a file system refuses its copy, and MinIO hides it.
var errOwnFolder = errors.New("the move needs a folder at this file's key while the file is still there; rename it, or choose another prefix")

// obstacles collects what keeps a home from moving. It is safe for concurrent use.
type obstacles struct {
	mu    sync.Mutex
	found drive.ObstacleError
}

func (o *obstacles) add(key, detail string) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.found.Count++; len(o.found.First) < maxNamed {
		o.found.First = append(o.found.First, drive.Finding{Kind: drive.Unusable, Key: key, Detail: detail})
	}
}

func (o *obstacles) err() error {
	if o.found.Count == 0 {
		return nil
	}
	slices.SortFunc(o.found.First, func(a, b drive.Finding) int { return cmp.Compare(a.Key, b.Key) })
	return &o.found
}

func obstacle(key, detail string) error {
	found := new(obstacles)
	found.add(key, detail)
	return found.err()
}

// check compares the home with the bucket, and returns a *drive.ObstacleError unless all of it can move.
// While the home is still served it takes the time to finish its jobs, and to try reading every file.
func (r *run) check(ctx context.Context, h *home.Home, served bool) error {
	found := new(obstacles)
	if served {
		if err := h.FinishJobs(ctx); errors.Is(err, jobs.ErrStuck) {
			found.add(r.plan.From, err.Error())
		} else if err != nil {
			return err
		}
	}
	if err := r.checkPlaces(ctx, h, found); err != nil || found.err() != nil {
		return cmp.Or(err, found.err())
	}
	if err := r.scan(ctx, h, found); err != nil {
		return err
	}
	state, err := h.Journal().Read(ctx)
	if err != nil {
		return err
	}
	files, err := r.checkTree(ctx, state, found)
	if err == nil && !served && state.Root.Partial() && found.err() == nil {
		found.add(r.plan.From, "not all of the home could be listed; run `bucketdav scan`")
	}
	if err == nil && served && found.err() == nil {
		err = r.checkReadable(ctx, state, files, found)
	}
	return cmp.Or(err, found.err())
}

// checkPlaces looks at the destination, and at the other homes that lie inside this one.
func (r *run) checkPlaces(ctx context.Context, h *home.Home, found *obstacles) error {
	for end := len(r.plan.To) - 1; end > 0; end = strings.LastIndexByte(r.plan.To[:end], '/') {
		key := r.plan.To[:end]
		file, err := h.Objects().Look(ctx, key)
		if err != nil {
			return err
		}
		if file != nil {
			found.add(key, "a file has the name of the new home's folder; choose another prefix")
			return nil
		}
	}
	if hidden, err := r.data.Hides(ctx, r.plan.To); err != nil {
		return err
	} else if hidden {
		found.add(r.plan.To, "the store cannot list this folder, because a file has or had its name; choose another prefix")
	}
	// A destination inside the home is one of its folders, and moves like any other.
	if !strings.HasPrefix(r.plan.To, r.plan.From) {
		if err := r.checkEmpty(ctx, r.plan.To, "the new home is not empty", found); err != nil {
			return err
		}
	}
	for _, other := range r.plan.Others {
		if other == r.plan.From || !strings.HasPrefix(other, r.plan.From) {
			continue
		}
		if err := r.checkEmpty(ctx, other, "this also lies in another account's home; remove that account if the file is not theirs", found); err != nil {
			return err
		}
	}
	return r.checkShelf(ctx, found)
}

// checkShelf refuses a destination that has been a home, and has records that cannot be made again.
func (r *run) checkShelf(ctx context.Context, found *obstacles) error {
	for _, records := range [][2]string{{links, "links"}, {trash, "trash"}} {
		prefix := r.target().State() + records[0]
		if held, err := r.state.Holds(ctx, prefix); err != nil {
			return err
		} else if held {
			found.add(r.plan.To, "an earlier home at this prefix would lose its "+records[1]+"; choose another prefix, or delete "+prefix)
		}
	}
	return nil
}

func (r *run) checkEmpty(ctx context.Context, prefix, detail string, found *obstacles) error {
	held, err := r.firstKeys(ctx, prefix, func(string) bool { return true })
	for _, key := range held {
		found.add(key, detail)
	}
	return err
}

// firstKeys returns some of the wanted keys beneath a prefix, other than its own marker.
func (r *run) firstKeys(ctx context.Context, prefix string, wanted func(key string) bool) (held []string, _ error) {
	for listed, err := range r.data.List(ctx, bucket.Query{Prefix: prefix}) {
		if err != nil || len(held) == maxNamed {
			return held, err
		}
		if (listed.Key != prefix || listed.Size > 0) && wanted(listed.Key) {
			held = append(held, listed.Key)
		}
	}
	return held, nil
}

func (r *run) scan(ctx context.Context, h *home.Home, found *obstacles) error {
	options := drive.ScanOptions{
		Progress: func(soFar drive.ScanReport) { r.show(drive.MoveListing, soFar.Files, 0) },
		Found: func(finding drive.Finding) {
			if finding.Kind == drive.Unusable {
				found.add(finding.Key, finding.Detail)
			}
		},
	}
	report, err := h.Reconcile(ctx, drive.Root, options)
	if err == nil && report.Resumed { // it has left out what an interrupted scan had done
		_, err = h.Reconcile(ctx, drive.Root, options)
	}
	return err
}

// checkTree finds the obstacles that the manifest knows of, and counts the files.
func (r *run) checkTree(ctx context.Context, state *manifest.State, found *obstacles) (files int, err error) {
	indexed, err := r.state.ListAll(ctx, bucket.Query{Prefix: keys.Homes, Shallow: true})
	if err != nil {
		return 0, err
	}
	counting := func(_ drive.Path, entry *manifest.Entry) bool {
		if entry.IsFile() {
			files++
		}
		return true
	}
	err = r.inBatches(state, counting, func(batch []*step) error {
		return r.config.Reads.Each(ctx, len(batch), func(i int) error {
			path, entry := batch[i].path, batch[i].entry
			cause := r.target().CheckLength(path, entry.IsFolder())
			switch {
			case entry.IsFolder() && cause == nil:
				return r.checkFolder(ctx, r.source().Folder(path), indexed, found)
			case strings.HasPrefix(r.target().File(path), r.source().Folder(path)):
				cause = errOwnFolder
			case entry.Object.Archived:
				cause = drive.ErrArchived
			case entry.Object.Opaque:
				cause = errOpaque
			}
			if cause != nil {
				found.add(r.source().Of(path, entry), cause.Error())
			}
			return nil
		})
	})
	return files, err
}

// checkFolder takes the prefixes of all homes' state.
func (r *run) checkFolder(ctx context.Context, prefix string, indexed []bucket.Listed, found *obstacles) error {
	// The scan has compared only the known names of a folder that no listing shows.
	if hidden, err := r.data.HidesVersions(ctx, prefix); err != nil {
		return err
	} else if hidden {
		found.add(prefix, bucket.ErrHidden.Error())
	}
	// A gateway that serves the folder as a home would show it emptied.
	state := keys.Home(prefix).State()
	if !slices.ContainsFunc(indexed, func(listed bucket.Listed) bool { return listed.Key == state }) {
		return nil
	}
	inner, err := home.New(r.config, prefix).Journal().Read(ctx)
	if err == nil && !inner.Root.Folder.Unindexed {
		found.add(prefix, "this folder has been served as a home of its own; check --prefix or, if no gateway serves it now, delete "+state+keys.Head)
	}
	return err
}

// checkReadable reads a byte of each file, since a policy or a lost key shows in no listing.
func (r *run) checkReadable(ctx context.Context, state *manifest.State, files int, found *obstacles) error {
	var done atomic.Int64
	return r.inBatches(state, func(_ drive.Path, entry *manifest.Entry) bool { return entry.IsFile() }, func(batch []*step) error {
		return r.config.Writes.Each(ctx, len(batch), func(i int) error {
			key := r.source().File(batch[i].path)
			stream, err := r.data.Get(ctx, bucket.Source{Key: key}, drive.Span{Length: min(batch[i].entry.Size, 1)})
			r.show(drive.MoveChecking, int(done.Add(1)), files)
			switch refusal := object.Refusal(err); {
			case err == nil:
				return stream.Close()
			case errors.Is(err, bucket.ErrNotFound), errors.Is(err, bucket.ErrRange): // a client has just changed it
			case refusal != nil:
				found.add(key, fmt.Sprint("it cannot be read: ", refusal))
			default:
				return err
			}
			return nil
		})
	})
}
