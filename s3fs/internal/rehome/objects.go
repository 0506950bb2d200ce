package rehome

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/ledger"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
	"github.com/bucketdav/bucketdav/s3fs/internal/object"
)

// maxTries is how often a batch is tried while another tool changes its objects.
const maxTries = 3

var errChanged = errors.New("another tool keeps changing the object")

// step is one file or folder to move.
type step struct {
	path  drive.Path
	entry *manifest.Entry

	// source is the object to delete, if there is one. Arrived is the entry for the copy, or nil if another tool has deleted the file.
	source  *bucket.Object
	arrived *manifest.Entry
	// undeleted is the store's refusal to delete the source.
	undeleted error
}

// inBatches hands the wanted entries beneath the root to a function, each folder after what it holds.
func (r *run) inBatches(state *manifest.State, wanted func(drive.Path, *manifest.Entry) bool, do func([]*step) error) error {
	var batch []*step
	return state.Walk(drive.Root, state.Root, func(path drive.Path, entry *manifest.Entry) error {
		if path != drive.Root && wanted(path, entry) {
			batch = append(batch, &step{path: path, entry: entry})
		}
		if len(batch) == 0 || len(batch) < r.config.Limits.Batch && path != drive.Root {
			return nil
		}
		full := batch
		batch = nil
		return do(full)
	})
}

// wave orders a move into the home's own folder. On the way from the bucket to alice/, the key alice/x must
// be given up before x can take it, and alice/alice/x before that. So the highest wave goes first.
func (r *run) wave(key string) (wave int) {
	for ; strings.HasPrefix(r.plan.To, r.plan.From) && strings.HasPrefix(key, r.plan.To); wave++ {
		key = r.plan.From + strings.TrimPrefix(key, r.plan.To)
	}
	return wave
}

// follows reports whether one key moves after another. That is so in any tree, so a run can resume after a key.
func (r *run) follows(key, other string) bool {
	if wave, others := r.wave(key), r.wave(other); wave != others {
		return wave < others
	}
	path, _ := r.source().Path(key)
	last, _ := r.source().Path(other)
	switch {
	case last.Contains(path):
		return false
	case path.Contains(last):
		return true
	}
	return slices.Compare(strings.Split(string(path), "/"), strings.Split(string(last), "/")) > 0
}

// inventory returns the tree that the home had when the move began, and makes sure that the new home has its state.
func (r *run) inventory(ctx context.Context) (*manifest.State, error) {
	old, err := r.from.Journal().Read(ctx)
	if err != nil {
		return nil, err
	}
	if old.Life == r.move.Life && old.Commits.Count == r.move.Commits {
		return old, r.copyState(ctx, old)
	}
	// The old head may describe a bucket that is half moved. Its copy is as good for all that has not moved yet.
	copied, err := r.to.Journal().Read(ctx)
	if err != nil {
		return nil, err
	}
	if copied.Life != r.move.ID {
		return nil, fmt.Errorf("%shead was changed, deleted or restored in the middle of the move; put back the one from then, and try again", r.from.StatePrefix())
	}
	return copied, r.from.Journal().Commit(ctx, marking(manifest.Moving))
}

// carry brings the state and all objects over.
func (r *run) carry(ctx context.Context) error {
	old, err := r.inventory(ctx)
	if err != nil {
		return err
	}
	total, highest := -1, 0 // the root has no object
	err = old.Walk(drive.Root, old.Root, func(path drive.Path, entry *manifest.Entry) error {
		total, highest = total+1, max(highest, r.wave(r.source().Of(path, entry)))
		return nil
	})
	for wave, last := highest, r.move.Last; wave >= 0 && err == nil; wave-- {
		pending := func(path drive.Path, entry *manifest.Entry) bool {
			key := r.source().Of(path, entry)
			return r.wave(key) == wave && (last == "" || r.follows(key, last))
		}
		if err = r.inBatches(old, pending, func(batch []*step) error { return r.moveBatch(ctx, old, batch, total) }); err == nil {
			err = r.settle(ctx)
		}
	}
	if err != nil {
		return err
	}
	ended, err := r.nextSecond(ctx)
	if err != nil {
		return err
	}
	return r.save(ctx, func(move *ledger.Move) { move.Ended = ended })
}

func (r *run) moveBatch(ctx context.Context, old *manifest.State, batch []*step, total int) (err error) {
	for range maxTries {
		if err = r.copyAll(ctx, batch, total); err == nil {
			err = r.deleteSources(ctx, old, batch)
		}
		if !errors.Is(err, errChanged) {
			break
		}
	}
	if err == nil {
		err = r.to.Journal().Commit(ctx, func(state *manifest.State) error { return enter(state, batch) })
	}
	if err != nil {
		return err
	}
	progress := r.move.Progress
	for _, s := range batch {
		progress.Done, progress.Last = progress.Done+1, r.source().Of(s.path, s.entry)
		switch detail := s.remark(); {
		case detail == "":
		case len(progress.Remarks) < maxNamed:
			progress.Remarks = append(progress.Remarks, ledger.Remark{Key: progress.Last, Detail: detail})
		default:
			progress.Unnamed++
		}
	}
	return r.save(ctx, func(move *ledger.Move) { move.Progress = progress })
}

// remark says what has gone wrong with a step that the move has got past, if anything.
func (s *step) remark() string {
	switch {
	case s.arrived == nil:
		return "it is at neither its old key nor its new one, and clients will delete their copies; another tool may have deleted it during the move"
	case s.undeleted != nil:
		return fmt.Sprintf("it has been copied, but cannot be deleted: %v; any home that holds this key will show it", s.undeleted)
	}
	return ""
}

func (r *run) copyAll(ctx context.Context, batch []*step, total int) error {
	var copied atomic.Int64
	return r.config.Writes.Each(ctx, len(batch), func(i int) (err error) {
		s := batch[i]
		key := r.source().Of(s.path, s.entry)
		if s.source, err = r.from.Objects().Look(ctx, key); err != nil {
			return err
		}
		if s.entry.IsFolder() {
			err = r.markFolder(ctx, s)
		} else {
			err = r.copyFile(ctx, s)
		}
		if errors.Is(err, bucket.ErrNotFound) || errors.Is(err, bucket.ErrPrecondition) || errors.Is(err, bucket.ErrNoUpload) {
			err = errChanged
		}
		if err != nil {
			return fmt.Errorf("move %q: %w", key, err)
		}
		r.show(drive.MoveCopying, r.move.Done+int(copied.Add(1)), total)
		return nil
	})
}

// markFolder gives every folder a marker, which keeps its id through a rebuild.
func (r *run) markFolder(ctx context.Context, s *step) error {
	key := r.target().Folder(s.path)
	kept, err := r.markerAttributes(ctx, s, key)
	if err != nil {
		return err
	}
	// The marker of a folder that holds its own destination stays, and so does one that another tool has filled.
	if s.source != nil && (strings.HasPrefix(key, s.source.Key) || s.source.Size > 0) {
		s.source = nil
	}
	attributes, _ := object.Relabel(s.entry, key, kept)
	written, err := r.to.Objects().Empty(key).Land(ctx, attributes, bucket.Condition{})
	if errors.Is(err, bucket.ErrMetadata) && kept != nil { // this store has less room than S3
		written, err = r.to.Objects().Empty(key).Land(ctx, *kept, bucket.Condition{})
	}
	s.arrived = object.Landed(s.entry, written)
	s.arrived.Object.Foreign = false
	return err
}

// markerAttributes returns those of a folder's old marker or, if an earlier try has deleted that, of its copy at key.
func (r *run) markerAttributes(ctx context.Context, s *step, key string) (*bucket.Attributes, error) {
	if s.source != nil {
		return s.source.Attributes, nil
	}
	target, err := r.to.Objects().Look(ctx, key)
	if target == nil || !isEarlierCopy(*target, s.entry) {
		return nil, err
	}
	return target.Attributes, nil
}

// copyFile makes sure that the new key has what the old one has now, or had last.
func (r *run) copyFile(ctx context.Context, s *step) error {
	key := r.target().File(s.path)
	target, err := r.to.Objects().Look(ctx, key)
	if err != nil {
		return err
	}
	planned := s.entry
	if s.source != nil && !object.Is(planned, *s.source) {
		planned = successor(s.entry, *s.source)
	}
	isCopy := target != nil && object.IsCopy(*target, planned, planned.ETag)
	switch {
	case isCopy && planned == s.entry: // a source that has changed is copied again, since it may differ in its metadata alone
		s.arrived = object.Found(planned, *target)
	case s.source == nil && target == nil:
		s.arrived = nil
	case s.source == nil:
		s.arrived = successor(s.entry, *target)
	case target != nil && !isCopy && !isEarlierCopy(*target, s.entry):
		return fmt.Errorf("another tool has written %q, or has changed %q since that was copied there; compare them, and take one of the two away", key, s.source.Key)
	case s.source.Attributes == nil:
		return errOpaque
	default:
		written, err := r.copyObject(ctx, *s.source, planned, key, target)
		s.arrived = object.Landed(planned, written)
		return err
	}
	return nil
}

// successor returns the entry for what another tool has made of a file.
func successor(entry *manifest.Entry, found bucket.Object) *manifest.Entry {
	return object.File(found, entry, entry.ID).Succeeding(entry)
}

// isEarlierCopy recognises a copy whose source has changed since.
func isEarlierCopy(found bucket.Object, entry *manifest.Entry) bool {
	label, sealed := object.ReadLabel(found)
	return sealed && label.ID == entry.ID || object.IsCopy(found, entry, entry.ETag)
}

func (r *run) copyObject(ctx context.Context, found bucket.Object, planned *manifest.Entry, key string, replaced *bucket.Object) (bucket.Written, error) {
	source, condition := bucket.Source{Key: found.Key, ETag: found.ETag}, bucket.Condition{Absent: true}
	if replaced != nil {
		condition = bucket.Replacing(replaced.ETag)
	}
	attributes, _ := object.Relabel(planned, key, found.Attributes)
	written, err := r.to.Objects().Copy(ctx, source, found.Size, key, attributes, condition)
	if errors.Is(err, bucket.ErrMetadata) { // this store has less room than S3
		return r.to.Objects().Copy(ctx, source, found.Size, key, *found.Attributes, condition)
	}
	return written, err
}

// deleteSources looks at each source again, since the copies may have taken long and not every store honours a delete's condition.
func (r *run) deleteSources(ctx context.Context, old *manifest.State, batch []*step) error {
	copied := slices.DeleteFunc(slices.Clone(batch), func(s *step) bool { return s.source == nil })
	sources := make([]bucket.Source, len(copied))
	err := r.config.Reads.Each(ctx, len(copied), func(i int) error {
		was := copied[i].source
		if sources[i] = (bucket.Source{Key: was.Key, ETag: was.ETag}); copied[i].entry.IsFolder() {
			return nil
		}
		now, err := r.from.Objects().Look(ctx, was.Key)
		if now != nil && (now.ETag != was.ETag || !now.Modified.Equal(was.Modified)) {
			return fmt.Errorf("move %q: %w", was.Key, errChanged)
		}
		return err
	})
	if err != nil {
		return err
	}
	refused, err := r.data.DeleteEach(ctx, sources)
	if err != nil {
		return err
	}
	for _, s := range copied {
		cause := refused[s.source.Key]
		if s.undeleted = object.Refusal(cause); cause == nil {
			continue
		}
		if errors.Is(cause, bucket.ErrPrecondition) {
			return fmt.Errorf("move %q: %w", s.source.Key, errChanged)
		}
		if needed, err := r.needsKey(old, s); err != nil {
			return err
		} else if needed || s.undeleted == nil {
			return fmt.Errorf("delete %q after its copy: %w", s.source.Key, cause)
		}
	}
	return nil
}

// needsKey reports whether a source that stays would be in the way of what is still to move.
func (r *run) needsKey(old *manifest.State, s *step) (bool, error) {
	taken, inside := r.target().Path(s.source.Key)
	for path := taken; inside && path != drive.Root; path = path.Parent() {
		entry, err := old.Known(path)
		if err != nil {
			return false, err
		}
		if entry != nil {
			return entry.IsFile() || path == taken && s.entry.IsFile(), nil
		}
	}
	return false, nil
}

// enter tells the new manifest of the new objects. Clients see no change, unless another tool has made one.
func enter(state *manifest.State, batch []*step) error {
	for _, s := range batch {
		current, err := state.Known(s.path)
		if err != nil {
			return err
		}
		entry, change := s.arrived, manifest.Token(0)
		switch {
		case current == nil:
			continue
		case current.IsFolder():
			entry = current.Edit()
			entry.Created, entry.Object = s.entry.CreatedAt(), s.arrived.Object
		case entry == nil || entry.ETag != current.ETag:
			change = manifest.NewToken()
		}
		if err := state.Set(s.path, entry, change); err != nil {
			return err
		}
	}
	return nil
}
