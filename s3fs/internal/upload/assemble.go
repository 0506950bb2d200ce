package upload

import (
	"context"
	"errors"
	"time"

	"github.com/bucketdav/bucketdav/internal/checksum"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/lease"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
	"github.com/bucketdav/bucketdav/s3fs/internal/object"
)

// partsPerSave is the work that an interruption can lose.
const partsPerSave = 8

// assembly is the file's first Size bytes, as parts of a multipart upload and as hash states.
type assembly struct {
	Upload bucket.Multipart `json:"upload"`
	// Target is where the upload will land, under Label; Root stands for the staging key.
	Target drive.Path     `json:"target,omitempty"`
	Label  object.Label   `json:"label"`
	Parts  []string       `json:"parts,omitempty"`
	Size   int64          `json:"size"`
	Hash   checksum.State `json:"hash"`
	// Cursor covers the chunks that are wholly in it; Partial is the tag of one that is in it in part.
	Cursor  cursor         `json:"cursor"`
	Partial manifest.Token `json:"partial,omitempty"`
	// Ended is set once it has a short part, after which nothing can follow.
	Ended bool `json:"ended,omitempty"`
	// Staged is the ETag of the staging object, once the upload has become that.
	Staged string `json:"staged,omitempty"`
}

func (a *assembly) begun() bool { return a.Upload.ID != "" }

// continuedBy reports whether the chunks after the cursor still start with the one that is in it in part.
func (a *assembly) continuedBy(waiting []chunk) bool {
	return a.Partial == 0 || len(waiting) > 0 && waiting[0].tag() == a.Partial
}

// madeOf reports whether all that it holds came from these very chunks, in this order.
func (a *assembly) madeOf(chunks []chunk, plan drive.Plan, size int64) bool {
	if a.Cursor.Count > len(chunks) || a.Ended && a.Size != size {
		return false
	}
	var at cursor
	for _, c := range chunks[:a.Cursor.Count] {
		at = at.then(c, plan)
	}
	return at.Digest == a.Cursor.Digest && a.continuedBy(chunks[at.Count:])
}

func (e *Engine) stagingKey(s *session) string { return e.generationPrefix(s) + "whole" }

func (e *Engine) storeOf(a *assembly) *object.Store {
	if a.Target == drive.Root {
		return e.staged
	}
	return e.home.Objects()
}

// restart replaces the session's assembly with an empty one for a target.
func (e *Engine) restart(ctx context.Context, s *session, target drive.Path, label object.Label) (err error) {
	old, fresh := s.Assembly, assembly{Target: target, Label: label}
	key, attributes := e.stagingKey(s), bucket.Attributes{}
	if target != drive.Root {
		key = e.into.Key(target)
		attributes = label.Attributes(key, nil)
	}
	if fresh.Upload, err = e.storeOf(&fresh).Bucket.Begin(ctx, key, attributes); err != nil {
		return err
	}
	s.Assembly = fresh
	if err := e.save(ctx, s); err != nil {
		// If the save landed all the same, the next part finds the upload gone and starts again.
		return errors.Join(err, e.abort(ctx, &fresh))
	}
	return e.abort(ctx, &old)
}

func (e *Engine) abort(ctx context.Context, a *assembly) error {
	if !a.begun() || a.Staged != "" {
		return nil
	}
	return e.storeOf(a).Bucket.Abort(ctx, a.Upload)
}

// wholeParts returns the end of the next run of whole parts within so many bytes of the file.
func (e *Engine) wholeParts(s *session, available int64) int64 {
	end := s.Assembly.Size
	for i := range partsPerSave {
		next := end + e.staged.PartSizeAt(len(s.Assembly.Parts)+i, s.Plan.Write.Size)
		if next > available {
			break
		}
		end = next
	}
	return end
}

// extend assembles up to an offset and saves the session. It returns the chunks that are still waiting.
func (e *Engine) extend(ctx context.Context, s *session, waiting []chunk, end int64) ([]chunk, error) {
	a := s.Assembly
	hasher, err := checksum.Resume(a.Hash)
	if err != nil {
		return nil, err
	}
	run := object.Run{Upload: a.Upload, Total: s.Plan.Write.Size, Parts: a.Parts, Size: a.Size, Hasher: hasher}
	reader := e.read(ctx, pieces(waiting, a.Cursor.Offset, a.Size, end))
	defer func() { _ = reader.Close() }()
	if err := e.storeOf(&a).Append(ctx, &run, reader); err != nil {
		return nil, err
	}
	if run.Size != end {
		return nil, errChunkChanged
	}
	if a.Hash, err = hasher.Save(); err != nil {
		return nil, err
	}
	a.Ended = end != e.wholeParts(s, end)
	a.Parts, a.Size, a.Partial = run.Parts, end, 0
	for len(waiting) > 0 && a.Cursor.Offset+waiting[0].Size <= end {
		a.Cursor, waiting = a.Cursor.then(waiting[0], s.Plan), waiting[1:]
	}
	if a.Cursor.Offset < end {
		a.Partial = waiting[0].tag()
	}
	s.Assembly = a
	return waiting, e.save(ctx, s)
}

// assembleEarly turns what is contiguous into whole parts, for as long as a chunk's request can spare.
func (e *Engine) assembleEarly(ctx context.Context, s *session, waiting []chunk) (err error) {
	until := lease.SoftDeadline(ctx, 20*time.Second)
	for races := 0; races < maxRaces && time.Now().Before(until) && !s.Plan.Spool && !s.Assembly.Ended && s.Assembly.Staged == ""; {
		available := s.Assembly.Cursor.over(waiting, s.Plan).Offset
		end := e.wholeParts(s, available)
		// A file of one part goes up in one request at the end.
		if end == s.Assembly.Size || available <= e.staged.PutLimit {
			return nil
		}
		switch {
		case !s.Assembly.begun():
			err = e.beginEarly(ctx, s)
		case !s.Assembly.continuedBy(waiting):
			return nil
		default:
			waiting, err = e.extend(ctx, s, waiting, end)
		}
		if errors.Is(err, bucket.ErrPrecondition) { // another request has assembled these; there may be more
			races++
			s, waiting, err = e.open(ctx, s.name)
		}
		if errors.Is(err, errUnknown) || errors.Is(err, errChunkChanged) || errors.Is(err, drive.ErrIncomplete) {
			return nil // for the last step to sort out
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (e *Engine) beginEarly(ctx context.Context, s *session) error {
	if s.Plan.Target != drive.Root {
		if admission, err := e.home.Admit(ctx, s.Plan.Target, s.Plan.Write); err == nil {
			admission.Label.ETag = s.Generation
			return e.restart(ctx, s, admission.Path, admission.Label)
		}
	}
	return e.restart(ctx, s, drive.Root, object.Label{})
}
