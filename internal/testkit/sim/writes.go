package sim

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing/iotest"
	"time"

	"github.com/bucketdav/bucketdav/internal/checksum"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/sleep"
)

// sending returns the part that all ways of writing a file share. Old, if set, is the file that the client expects to replace.
func sending(verb string, path drive.Path, v *version, createOnly bool, old *entry) (*Op, drive.Write) {
	op := &Op{Text: fmt.Sprintf("%s %s at /%s", verb, v, path), kind: writeOp, to: path, sends: v, Replaces: []drive.Path{path}}
	write := drive.Write{Size: int64(len(v.content)), ModTime: v.modTime()}
	if v.number%3 == 0 { // with a checksum, a multipart upload needs no second write for its metadata
		write.Sums = checksum.Sums{SHA1: checksum.Compute([]byte(v.content)).SHA1}
	}
	switch {
	case createOnly:
		op.Text, op.Replaces, write.Conditions.IfNoneMatch = op.Text+" if absent", nil, []string{drive.AnyETag}
	case old != nil:
		op.Text, op.expects, write.Conditions.IfMatch = fmt.Sprint(op.Text, " if it is ", old.version), old.version, []string{old.etag}
	}
	v.writer = op
	op.model = func(t tree) []error { return t.put(path, v, write.Conditions) }
	return op, write
}

func (w *World) put(path drive.Path, createOnly bool, old *entry) *Op {
	return w.putVersion(path, w.newVersion(path, true, false), createOnly, old)
}

func (w *World) putVersion(path drive.Path, v *version, createOnly bool, old *entry) *Op {
	op, write := sending("PUT", path, v, createOnly, old)
	op.Run = func(ctx context.Context, i *Instance) error {
		result, err := i.Drive.Put(ctx, path, strings.NewReader(op.sends.content), write)
		op.infos = []drive.Info{result.Info}
		return err
	}
	return op
}

// brokenPut sends half of a body.
func (w *World) brokenPut(path drive.Path) *Op {
	op, write := sending("PUT half of", path, w.newVersion(path, false, false), false, nil)
	op.Replaces, op.model = nil, nil
	op.Run = func(ctx context.Context, i *Instance) error {
		body := io.MultiReader(strings.NewReader(op.sends.content[:write.Size/2]), iotest.ErrReader(io.ErrUnexpectedEOF))
		_, err := i.Drive.Put(ctx, path, body, write)
		return err
	}
	op.Then = func(err error) {
		if err == nil {
			w.Failf(refusedIsVoid, "%s was acknowledged", op)
		}
	}
	return op
}

// upload sends a file in two chunks. A last step that runs out of time is left to maintenance.
func (w *World) upload(path drive.Path) *Op {
	planned := w.Chance(0.5)
	op, write := sending("UPLOAD", path, w.newVersion(path, planned, false), w.Chance(0.15), nil)
	op.chunked = true
	plan := drive.Plan{Write: drive.Write{Size: drive.Unknown}}
	if planned {
		plan = drive.Plan{Target: path, Write: write, Sequential: op.sends.number%2 == 0}
	}
	send := sendChunks
	if plan.Sequential {
		op.Text, send = op.Text+", over a connection that breaks", sendAndResume
	}
	id, content, patience, repeats := op.sends.String(), op.sends.content, time.Hour, Pick(w, 0, 0, 4)
	stalls := false
	if w.Has(Deadlines) && w.trouble.active && w.Chance(0.7) {
		if patience, stalls = w.between(4*w.plan.latency, 16*w.plan.latency), w.Chance(0.7); stalls {
			patience *= 5
		}
		op.Text += fmt.Sprint(", the last step within ", patience)
		w.upset()
	}
	finish := func(ctx context.Context, i *Instance) error {
		ctx, cancel := context.WithTimeout(context.WithValue(ctx, stallKey{}, stalls), patience)
		defer cancel()
		result, err := i.Drive.FinishUpload(ctx, id, path, write)
		op.infos = []drive.Info{result.Info}
		return err
	}
	op.Run = func(ctx context.Context, i *Instance) error {
		_, err := i.Drive.BeginUpload(ctx, id, plan)
		if err == nil {
			err = send(ctx, i.Drive, id, content)
		}
		if err != nil {
			return err
		}
		err = finish(ctx, i)
		for n := 0; n < repeats && errors.Is(err, drive.ErrDeferred) && sleep.For(ctx, 2*time.Second); n++ {
			if err = finish(ctx, i); err != nil && !errors.Is(err, drive.ErrDeferred) {
				// A refusal of this request says nothing about the one before.
				return fmt.Errorf("when asked again: %v", err) //nolint:errorlint // so its kind must not show
			}
		}
		return err
	}
	op.Then = func(err error) {
		if errors.Is(err, drive.ErrDeferred) && w.Chance(0.5) {
			w.putSoon(path, time.Second)
		}
	}
	return op
}

// sendChunks sends two halves, of which the second declares the total.
func sendChunks(ctx context.Context, d drive.Drive, id, content string) error {
	for n, half := range []string{content[:len(content)/2], content[len(content)/2:]} {
		chunk := drive.Chunk{Name: fmt.Sprint(n), Offset: drive.Unknown, Size: int64(len(half)), Total: int64(n * len(content))}
		if _, err := d.PutChunk(ctx, id, chunk, strings.NewReader(half)); err != nil {
			return err
		}
	}
	return nil
}

// sendAndResume sends all as one chunk that breaks off, and then the rest from where the upload says that it is.
func sendAndResume(ctx context.Context, d drive.Drive, id, content string) error {
	broken := io.MultiReader(strings.NewReader(content[:len(content)/2]), iotest.ErrReader(io.ErrUnexpectedEOF))
	if _, err := d.PutChunk(ctx, id, drive.Chunk{Size: int64(len(content))}, broken); !errors.Is(err, drive.ErrIncomplete) {
		return err
	}
	upload, err := d.Upload(ctx, id)
	if err != nil {
		return err
	}
	rest := content[upload.Received:]
	_, err = d.PutChunk(ctx, id, drive.Chunk{Offset: upload.Received, Size: int64(len(rest))}, strings.NewReader(rest))
	return err
}

func (w *World) mkdir(path drive.Path) *Op {
	op := &Op{Text: "MKDIR /" + string(path), kind: writeOp, to: path, model: func(t tree) []error { return t.mkdir(path) }}
	op.Run = func(ctx context.Context, i *Instance) error {
		info, err := i.Drive.Mkdir(ctx, path, time.Time{}, drive.Conditions{})
		op.infos = []drive.Info{info}
		return err
	}
	return op
}

func (w *World) remove(path drive.Path) *Op {
	return &Op{
		Text: "DELETE /" + string(path), kind: writeOp, to: path, Replaces: []drive.Path{path},
		model: func(t tree) []error { return t.remove(path) },
		Run:   func(ctx context.Context, i *Instance) error { return i.Drive.Remove(ctx, path, drive.Conditions{}) },
	}
}

// transfer moves or copies a file or a folder within its area.
func (w *World) transfer(kind kind, folder bool) *Op {
	area := w.someArea()
	from, to, overwrite := w.pathIn(area, folder), w.pathIn(area, folder), w.Chance(0.7)
	if from.Overlaps(to) {
		to = w.newPath(area, folder)
	}
	op := &Op{kind: kind, from: from, to: to, model: func(t tree) []error { return t.transfer(from, to, kind == moveOp, overwrite) }}
	verb, do := "MOVE", drive.Drive.Move
	if kind == copyOp {
		verb, do = "COPY", drive.Drive.Copy
	}
	if op.Text = fmt.Sprintf("%s /%s to /%s", verb, from, to); overwrite {
		op.Text, op.Replaces = fmt.Sprintf("%s /%s over /%s", verb, from, to), []drive.Path{to}
	}
	op.Run = func(ctx context.Context, i *Instance) error {
		_, err := do(i.Drive, ctx, from, to, drive.Transfer{Overwrite: overwrite})
		return err
	}
	return op
}

// touch sets the mtime of a file that a client has seen.
func (w *World) touch(path drive.Path, old *entry) *Op {
	modTime := old.version.modTime().Add(time.Duration(1+len(w.ops)%(modTimesEach-1)) * time.Second)
	conditions := drive.Conditions{IfMatch: []string{old.etag}}
	return &Op{
		Text: fmt.Sprintf("TOUCH /%s if it is %s", path, old.version), kind: touchOp, to: path, expects: old.version,
		model: func(t tree) []error { return t.touch(path, modTime, conditions) },
		Run: func(ctx context.Context, i *Instance) error {
			_, err := i.Drive.Patch(ctx, path, drive.Patch{ModTime: modTime}, conditions)
			return err
		},
	}
}

func (w *World) touchFolder(path drive.Path) *Op {
	patch := drive.Patch{ModTime: w.Now().Add(-time.Hour).Truncate(time.Second)}
	return &Op{
		Text: "TOUCH /" + string(path), kind: touchOp, to: path, model: func(t tree) []error { return t.touch(path, patch.ModTime, drive.Conditions{}) },
		Run: func(ctx context.Context, i *Instance) error {
			_, err := i.Drive.Patch(ctx, path, patch, drive.Conditions{})
			return err
		},
	}
}

// lockAndUnlock locks what is at a path, and has another request unlock it a little later.
func (w *World) lockAndUnlock(path drive.Path) *Op {
	op := &Op{Text: "LOCK /" + string(path), kind: writeOp, to: path}
	var lock drive.Lock
	op.model = func(t tree) []error { return t.lock(path, op) }
	op.Run = func(ctx context.Context, i *Instance) (err error) {
		lock, _, err = i.Drive.Lock(ctx, drive.Lock{Root: path}, time.Hour, drive.Conditions{IfMatch: []string{drive.AnyETag}})
		return err
	}
	unlock := &Op{
		Text: "UNLOCK /" + string(path), kind: writeOp, to: path, model: func(t tree) []error { return t.unlock(path, op) },
		Run: func(ctx context.Context, i *Instance) error { return i.Drive.Unlock(ctx, path, lock.Token, "") },
	}
	op.Then = func(err error) {
		if err == nil {
			w.after(w.between(0, 2*w.plan.pace+10*w.plan.latency), func() {
				if w.trouble.active {
					w.begin(unlock, w.someInstance(), nil)
				}
			})
		}
	}
	return op
}

// seenFile returns a file as a recent read has shown it, or nil.
func (w *World) seenFile() (drive.Path, *entry) {
	for _, op := range slices.Backward(w.ops) {
		if op.seen == nil {
			continue
		}
		files := slices.DeleteFunc(op.seen.paths(), func(path drive.Path) bool { return op.seen[path].version == nil })
		if len(files) > 0 {
			path := Pick(w, files...)
			return path, new(op.seen[path])
		}
	}
	return drive.Root, nil
}
