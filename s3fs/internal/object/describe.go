package object

import (
	"strconv"
	"strings"

	"github.com/bucketdav/bucketdav/internal/checksum"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// Matches reports whether an object, as listed, is the one that an entry records.
func Matches(entry *manifest.Entry, o bucket.Object) bool {
	return o.ETag == entry.Object.ETag && o.Modified.Unix() <= entry.Object.Stored && (entry.IsFolder() || o.Size == entry.Size)
}

// Landed returns entry with the object that a write has just made for it.
func Landed(entry *manifest.Entry, written bucket.Written) *manifest.Entry {
	entry = entry.Edit()
	entry.Object.ETag, entry.Object.Stored = written.ETag, written.By.Unix()
	return entry
}

// Found returns entry with the object that a HEAD has shown to be its own.
func Found(entry *manifest.Entry, o bucket.Object) *manifest.Entry {
	return Landed(entry, bucket.Written{ETag: o.ETag, By: o.Modified})
}

// File returns the entry for an object of unknown origin. Known is the entry that its
// name had so far, if any, and fallbackID serves if neither of them has an id.
func File(o bucket.Object, known *manifest.Entry, fallbackID manifest.Token) *manifest.Entry {
	label, sealed := ReadLabel(o)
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
		Object: manifest.Object{ETag: o.ETag, Stored: o.Modified.Unix(), Foreign: !sealed || hasExtras(o)},
	}
	if !sealed {
		entry.ID = fallbackID
		if known.IsFile() {
			entry.ID = known.ID
		}
	}
	if !sealed || stale {
		entry.ETag = manifest.Derive("etag", o.Key, o.ETag, o.VersionID, formatMtime(label.ModTime), strconv.FormatInt(o.Modified.Unix(), 10))
	}
	if sameContent {
		entry.Sums = known.Sums.Or(entry.Sums)
		if known.ModTime.Equal(entry.ModTime) {
			entry.ID, entry.ETag = known.ID, known.ETag
		}
	}
	return entry
}

// Folder returns the entry of a folder that is yet to be indexed. Marker is nil if it has none.
func Folder(marker *bucket.Object, fallbackID, etag manifest.Token) *manifest.Entry {
	entry := &manifest.Entry{ID: fallbackID, ETag: etag, ModTime: drive.NoTime, Folder: &manifest.Folder{Unindexed: true}}
	if marker == nil || marker.Size > 0 { // one with content is somebody's data, and is left alone
		return entry
	}
	label, sealed := ReadLabel(*marker)
	if entry.ModTime = label.ModTime; sealed {
		entry.ID = label.ID
	}
	return Found(entry, *marker)
}

// md5InETag returns the content's MD5 where S3 defines the ETag as that.
func md5InETag(o bucket.Object) string {
	if strings.HasPrefix(o.Attributes.Encryption, "aws:") || o.Attributes.StorageClass == "EXPRESS_ONEZONE" {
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
