package object

import (
	"strconv"
	"strings"

	"github.com/bucketdav/bucketdav/internal/checksum"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// Is reports whether an object is the very version that an entry records. Equal content has an
// equal ETag, so it also goes by the object's time, and by its version token if the store has shown its metadata.
func Is(entry *manifest.Entry, o bucket.Object) bool {
	label, sealed := ReadLabel(o)
	switch {
	case o.ETag != entry.Object.ETag:
		return false
	case entry.IsFolder(): // some stores date a marker by its folder's last change
		return sealed && label.ID == entry.ID || o.Modified.Unix() <= entry.Object.Stored
	case o.Size != entry.Size || o.Modified.Unix() > entry.Object.Stored:
		return false
	case sealed:
		return entry.ETag == label.ETag || entry.ETag == derivedETag(o, label) || entry.Object.Opaque
	}
	return entry.Object.Foreign || o.Attributes == nil
}

// Landed returns entry with the object that a write has just made for it.
func Landed(entry *manifest.Entry, written bucket.Written) *manifest.Entry {
	landed := entry.Edit()
	landed.Object = manifest.Object{ETag: written.ETag, Stored: written.By.Unix(), Foreign: entry.Object.Foreign}
	if entry.Object.Stored != 0 {
		landed.Created = entry.CreatedAt()
	}
	if entry.IsFile() && entry.Object.ETag != "" {
		landed.Object.Copies = entry.Object.Copies + 1
	}
	return landed
}

// Found returns entry with the object that a HEAD has shown to be its own.
func Found(entry *manifest.Entry, o bucket.Object) *manifest.Entry {
	return Landed(entry, bucket.Written{ETag: o.ETag, By: o.Modified})
}

// File returns the entry for an object of unknown origin. Known is the entry that its
// name had so far, if any, and fallbackID serves if neither of them has an id.
func File(o bucket.Object, known *manifest.Entry, fallbackID manifest.Token) *manifest.Entry {
	label, sealed := ReadLabel(o)
	// An object that was only archived or restored, or cannot be described now, is still the same file.
	if known.IsFile() && Is(known, o) && (!known.Object.Opaque || o.Attributes == nil) {
		same := known.Edit()
		same.Object.Archived = o.Archived
		return same
	}
	realMD5 := md5InETag(o)
	confirmed := realMD5 != "" && realMD5 == label.Sums.MD5
	sameContent := known.IsFile() && known.Object.ETag == o.ETag && known.Size == o.Size
	// Some tools write new content under the old metadata.
	stale := realMD5 != "" && label.Sums.MD5 != "" && !confirmed ||
		known.IsFile() && known.ETag == label.ETag && !sameContent && !confirmed
	if stale || !sealed && label.ETag != 0 && !confirmed {
		label.Sums = checksum.Sums{}
	}

	entry := &manifest.Entry{
		ID: label.ID, ETag: label.ETag, Size: o.Size, ModTime: label.ModTime, Sums: label.Sums.Or(checksum.Sums{MD5: realMD5}),
		Object: manifest.Object{
			ETag: o.ETag, Stored: o.Modified.Unix(), Foreign: !sealed || hasExtras(o), Archived: o.Archived, Opaque: o.Attributes == nil,
		},
	}
	if !sealed {
		entry.ID = fallbackID
		if known.IsFile() {
			entry.ID = known.ID
		}
	}
	if !sealed || stale {
		entry.ETag = derivedETag(o, label)
	}
	if sameContent {
		entry.Sums = known.Sums.Or(entry.Sums)
		if known.ModTime.Equal(entry.ModTime) && !sealed {
			entry.ID, entry.ETag = known.ID, known.ETag
		}
	}
	return entry
}

// derivedETag is the ETag of a file whose object has no version token that can be believed.
// It leaves the store's version id empty, since a listing does not show that.
func derivedETag(o bucket.Object, label Label) manifest.Token {
	return manifest.Derive("etag", o.Key, o.ETag, "", formatMtime(label.ModTime), strconv.FormatInt(o.Modified.Unix(), 10))
}

// Folder returns the entry of a folder that is yet to be indexed. Marker is nil if it has none.
func Folder(marker *bucket.Object, fallbackID, etag manifest.Token) *manifest.Entry {
	entry := &manifest.Entry{ID: fallbackID, ETag: etag, ModTime: drive.NoTime, Folder: &manifest.Folder{Unindexed: true}}
	if marker == nil || marker.Size > 0 { // one with content is somebody's data, and is left alone
		return entry
	}
	label, sealed := ReadLabel(*marker)
	if sealed {
		entry.ID = label.ID
	}
	// The marker's mtime stands against what was stored in the same second: a client may have set it last.
	entry.ModTime, entry.Folder.Dated, entry.Object.Foreign = label.ModTime, marker.Modified.Unix()+1, !sealed
	return Found(entry, *marker)
}

// md5InETag returns the content's MD5 where S3 defines the ETag as that.
func md5InETag(o bucket.Object) string {
	if o.Attributes == nil || strings.HasPrefix(o.Attributes.Encryption, "aws:") || o.Attributes.StorageClass == "EXPRESS_ONEZONE" {
		return ""
	}
	sums, _ := checksum.Of(string(checksum.MD5), o.ETag)
	return sums.MD5
}

func hasExtras(o bucket.Object) bool {
	a := o.Attributes
	return len(foreignMetadata(a.Metadata)) > 0 || a.ContentType != contentType(o.Key) ||
		a.ContentEncoding+a.ContentDisposition+a.ContentLanguage+a.CacheControl != "" || a.StorageClass != "" && a.StorageClass != "STANDARD"
}
