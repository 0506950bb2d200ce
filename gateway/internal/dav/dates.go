package dav

import (
	"cmp"
	"encoding/xml"
	"net/http"
	"time"

	"github.com/bucketdav/bucketdav/gateway/internal/header"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// Windows sets a file's dates through these properties, and expects to read them back.
var (
	win32ModTime      = xml.Name{Space: "urn:schemas-microsoft-com:", Local: "Win32LastModifiedTime"}
	win32CreationTime = xml.Name{Space: "urn:schemas-microsoft-com:", Local: "Win32CreationTime"}
)

// created returns the creation date that a client has set, or else the one that the drive knows.
func created(info *drive.Info) time.Time {
	for _, prop := range info.Props {
		if name := nameOf(prop); name == creationDate || name == win32CreationTime {
			if set, err := parseTime(prop.XML); err == nil {
				return set
			}
		}
	}
	return cmp.Or(info.Created, info.ModTime)
}

// current returns a stored property as it is to be shown. Windows' copy of the mtime follows other clients' writes.
func current(prop drive.Prop, info *drive.Info) drive.Prop {
	if nameOf(prop) == win32ModTime {
		prop.XML = info.ModTime.UTC().Format(http.TimeFormat)
	}
	return prop
}

// storedSlack is how far Info.Stored may be from the moment of the write.
const storedSlack = 2 * time.Second

// distrustDate drops an If-Modified-Since that proves nothing. Clients choose mtimes, so a file can be
// replaced by an older one. A date counts if it is the file's own, or a past moment since the file was stored.
func distrustDate(h http.Header, info drive.Info) {
	since, given := header.Date(h, "If-Modified-Since")
	if !given || since.Unix() == info.ModTime.Unix() {
		return
	}
	if info.Stored.IsZero() || !since.After(info.Stored.Add(storedSlack)) || since.After(time.Now()) {
		h.Del("If-Modified-Since")
	}
}
