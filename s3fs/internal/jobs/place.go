package jobs

import (
	"context"
	"slices"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// placement enters results in the tree, so that every file is listed where its object is. It makes no write.
type placement struct {
	state *manifest.State
	job   manifest.Job
}

// draft returns the tree as it will be once some results are committed.
func (t *turn) draft(ctx context.Context, results []*result) (*placement, error) {
	state, err := t.state(ctx)
	if err != nil {
		return nil, err
	}
	tree := &placement{state: state, job: t.job}
	return tree, tree.placeAll(results)
}

// vacated returns the path that a job empties, if it does. One that has been given up only finishes with its destination.
func vacated(job manifest.Job) (drive.Path, bool) {
	if job.Kind == manifest.Move && job.Brings() {
		return job.From, true
	}
	return job.Path, job.Entry == nil
}

// placeAll places files before folders, and each folder after those inside it.
func (p *placement) placeAll(results []*result) error {
	files, folders := split(results)
	for _, r := range slices.Concat(files, folders) {
		if err := p.place(r); err != nil {
			return err
		}
	}
	for _, r := range files {
		if err := p.doubtUnseen(r); err != nil {
			return err
		}
	}
	return nil
}

// doubtUnseen leaves the keys that could not be seen to the reconciler, which goes by their objects' labels.
func (p *placement) doubtUnseen(r *result) (err error) {
	if r.sourceUnseen {
		err = p.state.Doubt(r.from, false)
	}
	if r.targetUnseen && err == nil {
		// If the file was seen at neither key, what is found at this one may take its id.
		err = p.state.Doubt(r.path, r.sourceUnseen)
	}
	return err
}

func (p *placement) place(r *result) error {
	if phaseOf(p.job) == deleting {
		return p.placeSource(r, p.job.Old, p.job.Path)
	}
	if p.job.Kind == manifest.Move {
		if err := p.placeSource(r, p.job.Entry, p.job.From); err != nil {
			return err
		}
	}
	if r.isFolder() {
		return p.placeFolder(r)
	}
	current, err := p.state.Known(r.path)
	if err != nil || current == nil {
		return err
	}
	target := r.target
	if p.job.Kind == manifest.Move {
		target = withoutLinksOf(r.source, target)
	}
	var change manifest.Token
	if target == nil || target.ETag != current.ETag || target.ID != current.ID {
		change = manifest.NewToken()
	}
	return p.state.Set(r.path, target, change)
}

func (p *placement) placeFolder(r *result) error {
	current, err := p.state.Known(r.path)
	switch {
	case err != nil || !current.IsFolder():
		return err
	case p.job.Kind == manifest.Stamp && r.cause != nil:
		undone := current.Edit()
		undone.ETag, undone.ModTime, undone.Props, undone.Marks = manifest.NewToken(), r.entry.ModTime, r.entry.Props, r.entry.Marks
		return p.state.Set(r.path, undone, undone.ETag)
	case r.target != nil:
		return setMarker(p.state, r.path, r.target.Object)
	}
	if empty, err := p.emptyAt(r.path); !empty {
		return err
	}
	if err := p.state.Set(r.path, nil, manifest.NewToken()); err != nil || !current.Folder.Unindexed {
		return err
	}
	return p.state.Doubt(r.path, current.Folder.Outdated) // for an earlier batch's unseen key
}

// placeSource lists again what has stayed at the path that a step was to leave. The step is part of a tree that lay at top.
func (p *placement) placeSource(r *result, tree *manifest.Entry, top drive.Path) error {
	if r.source == nil {
		if stays, err := p.putBackAt(r.from); err != nil || !stays || !r.isFolder() {
			return err
		}
		return setMarker(p.state, r.from, manifest.Object{}) // it holds something, but its marker has gone
	}
	if phaseOf(p.job) == deleting && p.job.Entry != nil {
		if err := p.giveUpTransfer(); err != nil {
			return err
		}
	}
	deepest := r.from
	if !r.isFolder() {
		deepest = r.from.Parent()
	}
	if err := p.putBackFolders(deepest, tree, top); err != nil {
		return err
	}
	if r.isFolder() {
		return setMarker(p.state, r.from, r.source.Object)
	}
	if r.source.ID != r.entry.ID { // another tool's file has taken its place
		return p.state.Set(r.from, r.source, manifest.NewToken())
	}
	return p.putBack(r.from, r.source, manifest.NewToken())
}

// putBack lists an entry at its old path again, with its id and its links.
func (p *placement) putBack(path drive.Path, entry *manifest.Entry, change manifest.Token) error {
	if p.job.Kind == manifest.Move && p.job.Brings() {
		to := path.Rebase(p.job.From, p.job.Path)
		moved, err := p.state.Known(to)
		if twin := withoutLinksOf(entry, moved); twin != moved {
			err = p.state.Set(to, twin, 0)
		}
		if err != nil {
			return err
		}
	}
	return p.state.PutBack(path, entry, change)
}

// withoutLinksOf takes the marks of links and shares off what a move has made of an entry that stays.
// With them, the two would pass for different files that each have had links under one id.
func withoutLinksOf(stays, moved *manifest.Entry) *manifest.Entry {
	if stays == nil || moved == nil || moved.ID != stays.ID || moved.Marks&drive.IDMarks == 0 {
		return moved
	}
	moved = moved.Edit()
	moved.Marks &^= drive.IDMarks
	return moved
}

// putBackFolders makes the folders from top down to path exist again, as they were but empty.
func (p *placement) putBackFolders(path drive.Path, tree *manifest.Entry, top drive.Path) error {
	if !top.Contains(path) {
		return nil
	}
	if there, err := p.state.Known(path); err != nil || there != nil {
		return err
	}
	if err := p.putBackFolders(path.Parent(), tree, top); err != nil {
		return err
	}
	folder, err := p.state.Within(tree, top, path)
	if err != nil {
		return err
	}
	folder = folder.Bare()
	folder.ETag = manifest.NewToken()
	// After a move it is now at both paths. Its old marker has the id, so the other gets a spare one.
	return p.putBack(path, folder, folder.ETag)
}

// giveUpTransfer undoes a move or a copy whose destination cannot be cleared. Nothing has been copied
// yet, so the source is whole. What remains of the job lists the rest of the destination again.
func (p *placement) giveUpTransfer() (err error) {
	if p.job.Kind == manifest.Move {
		_, err = p.state.Move(p.job.Path, p.job.From, p.job.Entry, manifest.NewToken())
	} else {
		err = p.state.Set(p.job.Path, nil, manifest.NewToken())
	}
	p.job.Entry, p.job.From, p.job.Undoing = nil, drive.Root, true
	return err
}

// putBackAt reports whether a path that the job was to empty is listed again.
func (p *placement) putBackAt(path drive.Path) (bool, error) {
	if emptied, empties := vacated(p.job); !empties || !emptied.Contains(path) {
		return false, nil
	}
	entry, err := p.state.Known(path)
	return entry != nil, err
}

func (p *placement) emptyAt(path drive.Path) (bool, error) {
	folder, err := p.state.Known(path)
	if err != nil || !folder.IsFolder() || folder.Size > 0 {
		return false, err
	}
	children, err := p.state.Children(path, folder)
	return err == nil && len(children) == 0, err
}

// unlockGone ends the locks on what the job has taken away. Until now they were kept, in case it was undone.
func (p *placement) unlockGone() error {
	emptied, empties := vacated(p.job)
	for _, lock := range p.state.Locks {
		if !empties || !emptied.Contains(lock.Root) {
			continue
		}
		entry, err := p.state.Known(lock.Root)
		if err != nil {
			return err
		}
		if entry == nil {
			p.state.UnlockTree(lock.Root, true)
		}
	}
	return nil
}

func setMarker(state *manifest.State, path drive.Path, marker manifest.Object) error {
	folder, err := state.Known(path)
	if err != nil || !folder.IsFolder() || folder.Object == marker {
		return err
	}
	edited := folder.Edit()
	edited.Created, edited.Object = folder.CreatedAt(), marker
	return state.Set(path, edited, 0)
}
