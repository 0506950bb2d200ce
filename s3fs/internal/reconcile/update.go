package reconcile

import (
	"context"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
	"github.com/bucketdav/bucketdav/s3fs/internal/object"
)

// update commits what the bucket has shown of one folder since an earlier state.
type update struct {
	reconciler *Reconciler
	earlier    *manifest.State
	path       drive.Path
	folder     *manifest.Entry // as the earlier state has it
	scan       *scan
	// last is set for the batch that ends a whole listing. That also records the marker, and the folder as indexed.
	last   bool
	marker manifest.Object
	id     manifest.Token // that the folder has by its marker

	differed bool
	// passedOver is set if an object could not be entered, because a write came between.
	passedOver bool
}

func same(a, b *manifest.Entry) bool {
	if a == nil || b == nil {
		return a == b
	}
	return a.ID == b.ID && a.ETag == b.ETag && a.Object == b.Object && a.IsFolder() == b.IsFolder()
}

// lookAtMarker asks for the folder's marker if it has come, gone or been written again.
func (u *update) lookAtMarker(ctx context.Context, listed *bucket.Object) error {
	u.marker, u.id = u.folder.Object, u.folder.ID
	if markerAgrees(u.path, u.folder, listed) || u.earlier.Working(u.path) {
		return nil
	}
	found, err := u.reconciler.Objects.Look(ctx, u.reconciler.Keys.Folder(u.path))
	if err != nil || found != nil && object.Is(u.folder, *found) {
		return err
	}
	marked := object.Folder(found, u.id, 0)
	// With another id it is another folder of the same name, which a head from a backup does not know of.
	if u.marker = marked.Object; !u.folder.WishedFor(marked.ID, u.path) {
		u.id = marked.ID
	}
	return nil
}

// apply examines some names, and commits those that have changed.
func (u *update) apply(ctx context.Context, names []*comparison) error {
	r := u.reconciler
	err := r.Limit.Each(ctx, len(names), func(i int) (err error) {
		c := names[i]
		path := u.path.Join(string(c.name))
		if c.found = c.known; u.earlier.Working(path) {
			return nil
		}
		if c.found, err = r.examine(ctx, path, u.folder, c); c.found != nil {
			c.found = manifest.Named(c.name, c.found)
		}
		return err
	})
	if err != nil {
		return err
	}
	for _, c := range names {
		// The objects that a move or a delete has yet to remove are accounted for.
		path := u.path.Join(string(c.name))
		u.passedOver = u.passedOver || c.known == nil && u.earlier.Working(path) && !u.earlier.Moving(path)
	}
	changed := slices.DeleteFunc(slices.Clone(names), func(c *comparison) bool { return same(c.known, c.found) })
	if len(changed) == 0 && (!u.last || !u.folder.Folder.Unindexed && u.marker == u.folder.Object) {
		return nil
	}
	u.differed = true
	if !u.scan.dry() {
		if changed, err = u.commit(ctx, changed); err != nil {
			return err
		}
	}
	for _, c := range changed {
		u.scan.changed(r.Keys, u.path.Join(string(c.name)), c.known, c.found)
	}
	return nil
}

// commit enters the names whose comparisons still stand, and returns those.
func (u *update) commit(ctx context.Context, names []*comparison) (entered []*comparison, err error) {
	passedOver := false
	err = u.reconciler.Journal.Commit(ctx, func(state *manifest.State) error {
		entered, passedOver = nil, true
		folder, err := state.Known(u.path)
		if err != nil || !folder.IsFolder() || folder.ID != u.folder.ID || state.Life != u.earlier.Life {
			return err
		}
		if entered, passedOver, err = u.enter(state, names); err != nil || !u.last {
			return err
		}
		return u.conclude(state, !passedOver && !u.passedOver)
	})
	u.passedOver = u.passedOver || passedOver
	return entered, err
}

// rebuilding reports whether what the folder holds may have been in an earlier manifest.
func (u *update) rebuilding() bool {
	return u.folder.Folder.Outdated || u.folder.Folder.Unindexed && u.folder.Marks.Has(drive.Recovered)
}

func (u *update) contest() manifest.Contest {
	if u.rebuilding() {
		return manifest.Outranks
	}
	return manifest.HolderKeeps
}

func (u *update) enter(state *manifest.State, names []*comparison) (entered []*comparison, passedOver bool, err error) {
	var entries []*manifest.Entry
	var change manifest.Token
	var newest int64
	for _, c := range names {
		path := u.path.Join(string(c.name))
		current, err := state.Known(path)
		if err != nil {
			return nil, false, err
		}
		if !same(current, c.known) || !state.Undisturbed(&u.earlier.Head, path) {
			passedOver = passedOver || current == nil && !state.Moving(path)
			continue
		}
		if !current.IsFile() || !c.found.IsFile() {
			state.UnlockTree(path, true)
		}
		entry := u.successor(path, current, c.found)
		// A new folder with a marker of bucketdav's may have been made under a Claim.
		nested := current == nil && c.madeAs != 0 && state.Nest(path, c.madeAs)
		// It gets the ETag that the holder has shown, unless an earlier manifest may have had that for other content.
		if nested && !u.folder.Folder.Unindexed {
			entry = entry.Edit()
			entry.ETag = c.madeAs
		}
		change, newest = change+manifest.Difference(path, current, entry), max(newest, entry.Object.Stored)
		entries, entered = append(entries, entry), append(entered, c)
	}
	if len(entries) == 0 {
		return nil, passedOver, nil
	}
	// Only the files of a Claim need the ETags that its holder has shown for them already.
	if change != 0 && !state.Claimed(u.path) {
		change = manifest.NewToken()
	}
	at := state.Now
	// A first listing's changes are not news, and a Claim's holder has dated the folder by its newest object already.
	if u.folder.Folder.Unindexed || state.Claimed(u.path) && newest != 0 {
		at = time.Unix(newest, 0)
	}
	return entered, passedOver, state.SetAll(u.path, entries, change, at, u.contest())
}

// successor returns the entry for what has been found at a path, with what it inherits from the current one.
func (u *update) successor(path drive.Path, current, found *manifest.Entry) *manifest.Entry {
	if found.IsFile() && current.IsFile() && current.WishedFor(found.ID, path) { // it keeps a spare id
		found = found.Edit()
		found.ID = current.ID
	}
	entry := manifest.Named(drive.Path(path.Name()), found.Succeeding(current))
	if !u.rebuilding() || entry.Gone {
		return entry
	}
	entry = entry.Edit()
	entry.Marks |= drive.Recovered
	// A head from a backup cannot tell another tool's edit from a later file of that name, which must get no link.
	if current.IsFile() && entry.Object.Foreign && entry.ETag != current.ETag {
		entry.Marks, entry.Created = entry.Marks&^drive.IDMarks, 0
	}
	return entry
}

// conclude records whether the folder has a marker and, if nothing was passed over, that it is indexed.
func (u *update) conclude(state *manifest.State, complete bool) error {
	folder, err := state.Known(u.path)
	if err != nil {
		return err
	}
	indexed := complete && folder.Folder.Unindexed && u.folder.Folder.Unindexed && folder.Folder.Outdated == u.folder.Folder.Outdated
	if indexed && folder.Folder.Outdated {
		if folder, err = u.outdateSubfolders(state, folder); err != nil {
			return err
		}
	}
	edited := folder.Edit()
	if indexed {
		edited.Folder.Unindexed, edited.Folder.Outdated = false, false
	}
	var change manifest.Token
	if folder.Object == u.folder.Object && state.Undisturbed(&u.earlier.Head, u.path) {
		if edited.Object = u.marker; u.id != folder.ID {
			change = manifest.NewToken()
			edited.ID, edited.ETag, edited.Props, edited.Marks = u.id, change, nil, folder.Marks&drive.Recovered
		}
	}
	if !indexed && edited.Object == folder.Object {
		return nil
	}
	if edited.ID != folder.ID {
		return state.SetAll(u.path.Parent(), []*manifest.Entry{edited}, change, state.Now, u.contest())
	}
	return state.Set(u.path, edited, change)
}

// outdateSubfolders hands the doubt about a restored folder one level down, and returns the folder.
func (u *update) outdateSubfolders(state *manifest.State, folder *manifest.Entry) (*manifest.Entry, error) {
	children, err := state.Children(u.path, folder)
	if err != nil {
		return nil, err
	}
	children = slices.DeleteFunc(children, (*manifest.Entry).IsFile)
	for i, child := range children {
		children[i] = child.MarkOutdated()
	}
	if err := state.SetAll(u.path, children, manifest.NewToken(), time.Time{}, manifest.HolderKeeps); err != nil {
		return nil, err
	}
	return state.Known(u.path)
}
