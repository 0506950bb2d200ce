package sim

import (
	"context"
	"errors"
	"io"
	"slices"
	"sync"

	"github.com/bucketdav/bucketdav/internal/checksum"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// absent turns "not found" into an answer that shows nothing.
func absent(err error) error {
	if errors.Is(err, drive.ErrNotFound) {
		return nil
	}
	return err
}

func only(path drive.Path) func(drive.Path) bool {
	return func(other drive.Path) bool { return other == path }
}

func (w *World) stat(path drive.Path) *Op {
	op := &Op{Text: "STAT /" + string(path), kind: readOp, to: path, sees: only(path)}
	op.Run = func(ctx context.Context, i *Instance) error {
		info, err := i.Drive.Stat(ctx, path)
		if err == nil {
			op.infos = []drive.Info{info}
		}
		return absent(err)
	}
	return op
}

func (w *World) list(path drive.Path) *Op {
	op := &Op{Text: "LIST /" + string(path), kind: readOp, to: path}
	op.sees = func(other drive.Path) bool { return other == path || other.Parent() == path }
	op.Run = func(ctx context.Context, i *Instance) error {
		listing, err := i.Drive.List(ctx, path)
		if err == nil {
			op.infos = slices.AppendSeq([]drive.Info{listing.Info}, listing.Entries)
		}
		return absent(err)
	}
	return op
}

const snapshotText = "TREE"

// snapshot reads the whole home as it is at one moment.
func (w *World) snapshot() *Op {
	op := &Op{Text: snapshotText, kind: readOp, sees: func(drive.Path) bool { return true }}
	// A tree that meets a lost page has it rebuilt, and asks to be read again.
	tries := 1
	if w.trouble.stateChangedAt != 0 {
		tries = 10
	}
	op.Run = func(ctx context.Context, i *Instance) (err error) {
		for range tries {
			if op.infos, err = readTree(ctx, i.Drive); !errors.Is(err, drive.ErrBusy) {
				break
			}
		}
		return err
	}
	return op
}

// readTree returns every entry of a home, parents first.
func readTree(ctx context.Context, d drive.Drive) ([]drive.Info, error) {
	home, err := d.Tree(ctx, drive.Root)
	if err != nil {
		return nil, err
	}
	root, err := home.Stat(drive.Root)
	infos := []drive.Info{root}
	for n := 0; n < len(infos) && err == nil; n++ {
		if infos[n].IsFolder {
			var children []drive.Info
			children, err = home.Children(infos[n].Path)
			infos = append(infos, children...)
		}
	}
	return infos, err
}

func (op *Op) isSnapshot() bool {
	return op.kind == readOp && op.Text == snapshotText && op.seen != nil
}

func (w *World) download(path drive.Path) *Op {
	op := &Op{Text: "GET /" + string(path), kind: downloadOp, to: path, sees: only(path)}
	var content []byte
	op.Run = func(ctx context.Context, i *Instance) error {
		file, err := i.Drive.Open(ctx, path, drive.Span{})
		if errors.Is(err, drive.ErrIsFolder) {
			op.infos = []drive.Info{{Path: path, IsFolder: true}}
			return nil
		}
		if err != nil {
			return absent(err)
		}
		op.infos = []drive.Info{file.Info()}
		content, err = io.ReadAll(file)
		return errors.Join(err, file.Close())
	}
	op.Then = func(err error) {
		if v := op.seen[path].version; err == nil && v != nil {
			if string(content) != v.content {
				w.Failf(ordinaryBucket, "%s describes %s, but gives the bytes %.20q", op, v, content)
			} else if err := checksum.Compute(content).Verify(op.infos[0].Sums); err != nil {
				w.Failf(ordinaryBucket, "%s: %v", op, err)
			}
		}
	}
	return op
}

func (w *World) scan() *Op {
	op := &Op{Text: "SCAN", kind: maintenanceOp}
	// While clients write, a scan also counts the files that it finds under a claim.
	calm := !w.trouble.active
	var report drive.ScanReport
	op.Run = func(ctx context.Context, i *Instance) (err error) {
		report, err = i.Drive.Scan(ctx, drive.Root, drive.ScanOptions{})
		return err
	}
	op.Then = func(err error) {
		alone := w.trouble.disturbed == [areas]bool{} && !slices.ContainsFunc(w.versions, func(v *version) bool { return v.foreign })
		if err == nil && calm && alone && report.Added+report.Changed+report.Removed > 0 {
			w.Failf(bucketIsTruth, "%s found differences, though nothing but bucketdav has written: %+v", op, report)
		}
	}
	return op
}

func (w *World) resume() *Op {
	if w.scenario != nil {
		return w.scenario.Resume()
	}
	return &Op{Text: "RESUME", kind: maintenanceOp, Run: func(ctx context.Context, i *Instance) error { return i.Drive.Resume(ctx) }}
}

func (w *World) notice(key string) *Op {
	return &Op{Text: "EVENT " + key, kind: maintenanceOp, Run: func(ctx context.Context, i *Instance) error {
		return i.Drive.Notice(ctx, []string{key})
	}}
}

// crowd keeps so many downloads going for a while that a server takes the read lease. The reads beside it are what is checked.
func (w *World) crowd(path drive.Path) *Op {
	const downloads, rounds = 16, 8
	return &Op{Text: "a CROWD downloads /" + string(path), Run: func(ctx context.Context, i *Instance) error {
		var downloading sync.WaitGroup
		for range downloads {
			downloading.Go(func() {
				for range rounds {
					if file, err := i.Drive.Open(ctx, path, drive.Span{}); err == nil {
						_ = file.Close()
					}
				}
			})
		}
		downloading.Wait()
		return nil
	}}
}
