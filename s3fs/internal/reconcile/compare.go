package reconcile

import (
	"context"
	"errors"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
	"github.com/bucketdav/bucketdav/s3fs/internal/object"
)

// comparison is one name in a folder: what the bucket showed there, and what the manifest had before.
type comparison struct {
	name   drive.Path
	file   *bucket.Object
	folder bool
	known  *manifest.Entry
	// probed is set if the store was asked for the name itself. A listing can hide keys, or show a prefix that holds only old versions.
	probed bool
	// doubted is set if the known entry comes from a restored head. The name may have passed to another file or folder since.
	doubted bool
	// found is the entry that the name should have, or nil.
	found *manifest.Entry
	// madeAs is the ETag that a folder had when bucketdav wrote its marker, or 0.
	madeAs manifest.Token
}

func (c *comparison) agrees() bool {
	if c.known.IsFolder() {
		return c.folder && !c.doubted
	}
	if c.known == nil || c.file == nil {
		return c.known == nil && c.file == nil && !c.folder
	}
	if c.doubted && c.file.Attributes == nil { // only metadata tells it from equal content that was written just after the backup
		return false
	}
	return c.file.Archived == c.known.Object.Archived && !c.known.Object.Opaque && object.Is(c.known, *c.file)
}

func markerAgrees(path drive.Path, folder *manifest.Entry, listed *bucket.Object) bool {
	if listed == nil || path == drive.Root {
		return folder.Object.ETag == ""
	}
	return object.Is(folder, *listed)
}

// examine asks the bucket about a name on which it disagrees with the manifest, and returns its entry, or nil.
// Where a file and a folder share the name, what clients already have stays; else the folder wins.
func (r *Reconciler) examine(ctx context.Context, path drive.Path, parent *manifest.Entry, c *comparison) (*manifest.Entry, error) {
	first, second := r.examineFolder, r.examineFile
	if c.known.IsFile() {
		first, second = second, first
	}
	if entry, err := first(ctx, path, parent, c); entry != nil || err != nil {
		return entry, err
	}
	return second(ctx, path, parent, c)
}

func (r *Reconciler) examineFile(ctx context.Context, path drive.Path, parent *manifest.Entry, c *comparison) (_ *manifest.Entry, err error) {
	found := c.file
	described := found != nil && found.Attributes != nil
	if !c.probed && !described && (found != nil || c.known.IsFile()) {
		found, err = r.Objects.Look(ctx, r.Keys.File(path))
	}
	if object.Refusal(err) != nil { // one denied key must not fail its folder, and is no absence
		if found = c.file; found == nil {
			return c.known, nil
		}
	}
	if found == nil {
		return nil, err
	}
	known := c.known
	if c.doubted && known != nil && !object.Is(known, *found) { // the file of the backup may live on elsewhere, under its id
		known = nil
	}
	return object.File(*found, known, parent.ChildID(c.name)), nil
}

func (r *Reconciler) examineFolder(ctx context.Context, path drive.Path, parent *manifest.Entry, c *comparison) (*manifest.Entry, error) {
	if !c.folder && !c.known.IsFolder() {
		return nil, nil
	}
	marker, err := r.Objects.Look(ctx, r.Keys.Folder(path))
	exists := marker != nil || c.probed && c.folder
	if err == nil && !exists {
		exists, err = r.holds(ctx, path, c.known)
	}
	if errors.Is(err, bucket.ErrDenied) && !exists && marker == nil { // it has been seen, and only the folder itself need fail
		exists, err = true, nil
	}
	if err != nil || !exists {
		return nil, err
	}
	if marker != nil {
		c.madeAs = object.VersionOf(*marker)
	}
	entry := object.Folder(marker, parent.ChildID(c.name), manifest.NewToken())
	// A folder whose own marker has gone since the backup may live on elsewhere, under its id.
	if c.known.IsFolder() && (!c.doubted || c.known.WishedFor(entry.ID, path) || marker == nil && c.known.Object.ETag == "") {
		return c.known, nil
	}
	return entry, nil
}
