// Package home keeps one home's objects and its manifest in step, on any number of instances.
//
// No object is changed without a job in the head, which keeps other writers off
// its paths. A write of one object claims its job first, with all conditions
// checked, and happens at the moment its object lands: readers that meet the job
// look at the object. A move, copy or removal changes the tree first, and its job
// records the object work that remains, which any instance may take over once
// its lease has run out. What other tools do to the bucket is reconciled.
package home

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/sync/semaphore"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/journal"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
	"github.com/bucketdav/bucketdav/s3fs/internal/object"
)

// fanOut bounds the requests that a process has in flight for per-object work.
const fanOut = 64

// Config is what all homes of a store share.
type Config struct {
	Data    *bucket.Bucket
	Journal journal.Config
	Memory  *object.Memory
	object.Limits
	// Lease is how long a job stays its holder's without being renewed.
	Lease time.Duration
	// CheckInterval is the least time between two checks of a folder that is opened.
	CheckInterval time.Duration
	// KeepForeign forbids adding learnt checksums to the metadata of other tools' objects.
	KeepForeign bool
	// Defer asks for Resume to be called on a home soon.
	Defer func(ctx context.Context, home string)
	// Witness, if set, is told of each departure from a home.
	Witness func(ctx context.Context, h *Home, departure drive.Departure) error
	// Calls is made by NewCalls.
	Calls *semaphore.Weighted
}

// NewCalls returns a value for Config.Calls.
func NewCalls() *semaphore.Weighted { return semaphore.NewWeighted(fanOut) }

// Home is a handle on one home. It is safe for concurrent use.
type Home struct {
	*shared
	quota int64
}

type shared struct {
	Config
	prefix      string
	statePrefix string
	journal     *journal.Journal
	objects     *object.Store
	log         *slog.Logger

	checked          *lru.Cache[manifest.Token, time.Time] // when each folder, by id, was last checked
	made             *lru.Cache[drive.Path, time.Time]     // when this instance made a folder
	checking, making turns
	idleFlush        *time.Timer
	deferredAt       atomic.Int64
}

// New returns the home at a key prefix, and makes no request.
func New(config Config, prefix string) *Home {
	// A hash keeps one home's state from lying inside another's.
	statePrefix := drive.StateFolder + "/homes/" + manifest.Derive("home", prefix).String() + "/"
	checked, _ := lru.New[manifest.Token, time.Time](1 << 16) // fails only for a size below 1
	made, _ := lru.New[drive.Path, time.Time](1 << 8)
	log := config.Journal.Log.With("home", prefix)
	h := &Home{shared: &shared{
		Config: config, prefix: prefix, statePrefix: statePrefix, checked: checked, made: made, log: log,
		journal: journal.New(config.Journal, prefix, statePrefix),
		objects: &object.Store{
			Bucket: config.Data, Memory: config.Memory, Limits: config.Limits, Log: log,
			Notes: config.Journal.Bucket, NotePrefix: statePrefix + "multipart/",
		},
	}}
	h.idleFlush = time.AfterFunc(time.Hour, h.flushIdle)
	h.idleFlush.Stop()
	return h
}

// Flush does now what was to be done when the home fell idle.
func (h *Home) Flush() {
	if h.idleFlush.Stop() {
		h.flushIdle()
	}
}

func (h *Home) flushIdle() {
	ctx := context.Background()
	h.logFailure(ctx, "store the outcomes of writes", h.journal.Flush(ctx))
}

// WithQuota returns a handle whose writes keep the home within so many bytes; 0 is no limit.
func (h *Home) WithQuota(quota int64) *Home { return &Home{shared: h.shared, quota: quota} }

// Quota returns the handle's limit.
func (h *Home) Quota() int64 { return h.quota }

// StatePrefix returns the prefix of the home's state objects.
func (h *Home) StatePrefix() string { return h.statePrefix }

// Objects returns the maker of the home's objects.
func (h *Home) Objects() *object.Store { return h.objects }

// Now returns the time by which leases and expiries go.
func (h *Home) Now() time.Time { return h.Journal.Now().UTC() }

// Postpone asks for the home's recorded work to be finished later.
func (h *Home) Postpone(ctx context.Context) {
	h.deferredAt.Store(h.Now().UnixNano())
	h.Defer(ctx, h.prefix)
}

// Key returns the key of the file at path.
func (h *Home) Key(path drive.Path) string { return h.prefix + path.Escaped() }

// folderKey returns the key of a folder's marker, which starts the keys of all that it holds.
func (h *Home) folderKey(path drive.Path) string {
	if path == drive.Root {
		return h.prefix
	}
	return h.Key(path) + "/"
}

func (h *Home) keyOf(path drive.Path, entry *manifest.Entry) string {
	if entry.IsFolder() {
		return h.folderKey(path)
	}
	return h.Key(path)
}

func (h *Home) reserved(path drive.Path) bool {
	return h.prefix == "" && drive.Path(drive.StateFolder).Contains(path)
}

// checkName refuses a path at which nothing can be made.
func (h *Home) checkName(path drive.Path, folder bool) error {
	if h.reserved(path) {
		return fmt.Errorf("%w: the name %s is reserved for bucketdav's own state", drive.ErrForbidden, drive.StateFolder)
	}
	if name := drive.Path(path.Name()).Escaped(); len(name) > drive.MaxNameBytes {
		return fmt.Errorf("%w: the name is too long: it takes %d bytes, and the limit is %d", drive.ErrInvalid, len(name), drive.MaxNameBytes)
	}
	return h.checkKey(path, folder)
}

// fits reports whether the store could be asked about a path.
func (h *Home) fits(path drive.Path, folder bool) bool { return h.checkName(path, folder) == nil }

func (h *Home) checkKey(path drive.Path, folder bool) error {
	key := h.Key(path)
	if folder {
		key += "/"
	}
	if len(key) > drive.MaxKeyBytes {
		return fmt.Errorf("%w: the path is too long: its key takes %d bytes, and the limit is %d", drive.ErrInvalid, len(key), drive.MaxKeyBytes)
	}
	if depth := strings.Count(string(path), "/") + 1; depth > drive.MaxDepth {
		return fmt.Errorf("%w: the path is %d levels deep, and the limit is %d", drive.ErrInvalid, depth, drive.MaxDepth)
	}
	return nil
}

func info(state *manifest.State, path drive.Path, entry *manifest.Entry) drive.Info {
	return drive.Info{
		Path: path, IsFolder: entry.IsFolder(), ID: entry.ID.String(), ETag: entry.ETag.String(),
		Size: entry.Size, SizeUnknown: entry.Partial(), HomeSize: state.Root.Size, ModTime: entry.ModTime, Sums: entry.Sums,
		Created: time.Unix(entry.Object.Stored, 0).UTC(), Stored: time.Unix(entry.Object.Stored, 0).UTC(),
		Props: entry.Props, Locks: state.LocksOn(path),
	}
}

func refuse(kind error, path drive.Path) error { return fmt.Errorf("%q: %w", "/"+path, kind) }

// existing returns the entry at path, or ErrNotFound.
func existing(state *manifest.State, path drive.Path) (*manifest.Entry, error) {
	entry, err := state.Find(path)
	if err == nil && entry == nil {
		err = &missingError{path: path, error: refuse(drive.ErrNotFound, path)}
	}
	return entry, err
}

// occupant returns the entry that a write to path replaces, if any, or ErrNoParent.
func occupant(state *manifest.State, path drive.Path) (*manifest.Entry, error) {
	parent, err := state.Find(path.Parent())
	if err != nil {
		return nil, err
	}
	if !parent.IsFolder() {
		return nil, &missingError{path: path.Parent(), error: refuse(drive.ErrNoParent, path)}
	}
	return state.Find(path)
}

// missingError is a refusal that holds only if the bucket has nothing at path either.
type missingError struct {
	error
	path drive.Path
}

func (e *missingError) Unwrap() error { return e.error }

// partialError asks for the whole tree at path to be indexed.
type partialError struct{ path drive.Path }

func (e *partialError) Error() string { return fmt.Sprintf("%q is not wholly indexed yet", "/"+e.path) }

// room refuses growth past the quota.
func (h *Home) room(state *manifest.State, growth int64) error {
	switch {
	case h.quota == 0 || growth <= 0:
		return nil
	case state.Root.Partial():
		return &partialError{path: drive.Root}
	case growth > h.quota-state.Used():
		return fmt.Errorf("%w: this needs %d more bytes, and %d of %d are free", drive.ErrQuota, growth, max(h.quota-state.Used(), 0), h.quota)
	}
	return nil
}
