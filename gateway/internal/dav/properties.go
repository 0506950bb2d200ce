package dav

import (
	"encoding/xml"
	"net/http"
	"strconv"
	"time"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/davxml"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// resource is what a live property's value comes from.
type resource struct {
	*call.Call
	drive.Info
	own    []drive.Prop    // values that stand in for any others of their names
	signer *account.Signer // set if download URLs are wanted
	// noCreationDate is set for ownCloud's Android app, which reads the date as a number and crashes.
	noCreationDate bool
}

// liveValue appends a property's inner XML, and reports whether the resource has the property.
type liveValue func(out []byte, r *resource) ([]byte, bool)

// liveProperty is one that the server computes.
type liveProperty struct {
	name  xml.Name
	value liveValue
	// onRequest ones are left out of allprop.
	onRequest bool
}

func dav(local string) xml.Name       { return xml.Name{Space: davxml.DAV, Local: local} }
func ownCloud(local string) xml.Name  { return xml.Name{Space: davxml.OwnCloud, Local: local} }
func nextcloud(local string) xml.Name { return xml.Name{Space: davxml.Nextcloud, Local: local} }

// The live properties that other code names.
var (
	creationDate    = dav("creationdate")
	lastModified    = dav("lastmodified")
	getLastModified = dav("getlastmodified")
	checksums       = ownCloud("checksums")
	downloadURL     = ownCloud("downloadURL")
)

// unlimited is ownCloud's quota-available-bytes for an account without a quota.
const unlimited = -3

var liveProperties = []liveProperty{
	{name: dav("resourcetype"), value: func(out []byte, r *resource) ([]byte, bool) {
		if r.IsFolder {
			out = append(out, "<d:collection/>"...)
		}
		return out, true
	}},
	{name: dav("displayname"), value: func(out []byte, r *resource) ([]byte, bool) {
		name := r.Info.Path.Name()
		if name == "" && r.Visitor == "" {
			name = r.User.Name
		}
		return append(out, davxml.Escape(name)...), name != ""
	}},
	{name: dav("getetag"), value: func(out []byte, r *resource) ([]byte, bool) {
		return append(append(append(out, '"'), r.ETag...), '"'), r.ETag != ""
	}},
	{name: getLastModified, value: func(out []byte, r *resource) ([]byte, bool) {
		return r.ModTime.UTC().AppendFormat(out, http.TimeFormat), true
	}},
	{name: lastModified, value: func(out []byte, r *resource) ([]byte, bool) {
		return strconv.AppendInt(out, r.ModTime.Unix(), 10), true
	}},
	{name: creationDate, value: func(out []byte, r *resource) ([]byte, bool) {
		return created(&r.Info).UTC().AppendFormat(out, time.RFC3339), !r.noCreationDate
	}},
	{name: dav("getcontentlength"), value: func(out []byte, r *resource) ([]byte, bool) {
		return strconv.AppendInt(out, r.Size, 10), !r.IsFolder
	}},
	{name: dav("getcontenttype"), value: func(out []byte, r *resource) ([]byte, bool) {
		return append(out, davxml.Escape(drive.ContentType(r.Info.Path))...), !r.IsFolder
	}},
	{name: dav("supportedlock"), value: func(out []byte, _ *resource) ([]byte, bool) {
		return append(out, "<d:lockentry><d:lockscope><d:exclusive/></d:lockscope><d:locktype><d:write/></d:locktype></d:lockentry>"+
			"<d:lockentry><d:lockscope><d:shared/></d:lockscope><d:locktype><d:write/></d:locktype></d:lockentry>"...), true
	}},
	{name: dav("lockdiscovery"), value: func(out []byte, r *resource) ([]byte, bool) {
		for _, lock := range r.Locks {
			out = appendLock(out, r.Call, lock)
		}
		return out, true
	}},
	{name: dav("quota-used-bytes"), onRequest: true, value: func(out []byte, r *resource) ([]byte, bool) {
		return strconv.AppendInt(out, r.Size, 10), r.IsFolder && !r.SizeUnknown
	}},
	{name: dav("quota-available-bytes"), onRequest: true, value: func(out []byte, r *resource) ([]byte, bool) {
		quota := r.User.Quota
		if r.Share != nil {
			quota = r.Share.Quota
		}
		if quota == 0 { // other clients would show the code as 16 EiB, or as a full disk
			return strconv.AppendInt(out, unlimited, 10), r.IsFolder && r.App()
		}
		return strconv.AppendInt(out, max(quota-r.HomeSize, 0), 10), r.IsFolder && r.Visitor == ""
	}},
	{name: ownCloud("id"), value: func(out []byte, r *resource) ([]byte, bool) {
		return append(out, r.ID...), r.ID != ""
	}},
	{name: ownCloud("fileid"), value: func(out []byte, r *resource) ([]byte, bool) {
		return strconv.AppendInt(out, r.FileID(), 10), r.ID != ""
	}},
	{name: ownCloud("owner-id"), onRequest: true, value: appendOwner},
	{name: ownCloud("owner-display-name"), onRequest: true, value: appendOwner},
	{name: ownCloud("comments-unread"), onRequest: true, value: always("0")},
	{name: nextcloud("is-encrypted"), onRequest: true, value: always("0")},
	{name: nextcloud("hidden"), onRequest: true, value: always("false")},
	{name: nextcloud("creation_time"), onRequest: true, value: func(out []byte, r *resource) ([]byte, bool) {
		return strconv.AppendInt(out, created(&r.Info).Unix(), 10), true
	}},
	{name: nextcloud("upload_time"), onRequest: true, value: func(out []byte, r *resource) ([]byte, bool) {
		return strconv.AppendInt(out, r.Stored.Unix(), 10), !r.IsFolder && !r.Stored.IsZero()
	}},
	{name: ownCloud("size"), value: func(out []byte, r *resource) ([]byte, bool) {
		return strconv.AppendInt(out, r.Size, 10), !r.SizeUnknown
	}},
	{name: ownCloud("permissions"), value: func(out []byte, r *resource) ([]byte, bool) {
		return append(out, r.Permissions(&r.Info)...), true
	}},
	{name: checksums, value: func(out []byte, r *resource) ([]byte, bool) {
		sums := r.Sums.String()
		return append(append(append(out, "<oc:checksum>"...), sums...), "</oc:checksum>"...), sums != ""
	}},
	{name: ownCloud("share-types"), onRequest: true, value: always("")},
	{name: downloadURL, onRequest: true, value: func(out []byte, r *resource) ([]byte, bool) {
		if r.signer == nil || !needsDownloadURL(r.Call, r.Info) {
			return out, false
		}
		return append(out, davxml.Escape(signedURL(r.Site, r.signer, r.Info))...), true
	}},
}

func always(text string) liveValue {
	return func(out []byte, _ *resource) ([]byte, bool) { return append(out, text...), true }
}

func appendOwner(out []byte, r *resource) ([]byte, bool) {
	return append(out, davxml.Escape(r.OwnerOf(&r.Info))...), r.Visitor == ""
}

func findLive(name xml.Name) *liveProperty {
	for i := range liveProperties {
		if liveProperties[i].name == name {
			return &liveProperties[i]
		}
	}
	return nil
}

// findFeature returns the property of that name that a feature has added, or nil.
func findFeature(c *call.Call, name xml.Name) *call.Property {
	for i := range c.Properties {
		if c.Properties[i].Name == name {
			return &c.Properties[i]
		}
	}
	return nil
}

func appendLock(out []byte, c *call.Call, lock drive.Lock) []byte {
	scope, depth := "<d:exclusive/>", "0"
	if lock.Shared {
		scope = "<d:shared/>"
	}
	if lock.Deep {
		depth = "infinity"
	}
	out = append(out, "<d:activelock><d:locktype><d:write/></d:locktype><d:lockscope>"+scope+"</d:lockscope><d:depth>"+depth+"</d:depth>"...)
	if lock.OwnerXML != "" {
		out = append(out, "<d:owner>"+lock.OwnerXML+"</d:owner>"...)
	}
	seconds := max(time.Until(lock.Expires)+time.Second-1, time.Second) / time.Second
	out = append(out, "<d:timeout>Second-"+strconv.FormatInt(int64(seconds), 10)+"</d:timeout>"...)
	out = append(out, "<d:locktoken><d:href>"+davxml.Escape(lock.Token)+"</d:href></d:locktoken>"...)
	return append(out, "<d:lockroot><d:href>"+davxml.Escape(c.Href(c.Root))+lock.Root.URLEncoded()+"</d:href></d:lockroot></d:activelock>"...)
}

// tags are the markup around one property's value.
type tags struct{ start, end, empty string }

func tagsOf(name xml.Name, lang string) tags {
	qualified, attributes := name.Local, ""
	switch name.Space {
	case davxml.DAV:
		qualified = "d:" + name.Local
	case davxml.OwnCloud:
		qualified = "oc:" + name.Local
	case davxml.Nextcloud:
		qualified = "nc:" + name.Local
	case davxml.OCS: // Nextcloud's iOS app knows it only by this prefix
		qualified, attributes = "x1:"+name.Local, ` xmlns:x1="`+davxml.OCS+`"`
	default:
		attributes = ` xmlns="` + davxml.Escape(name.Space) + `"`
	}
	if lang != "" {
		attributes += ` xml:lang="` + davxml.Escape(lang) + `"`
	}
	return tags{start: "<" + qualified + attributes + ">", end: "</" + qualified + ">", empty: "<" + qualified + attributes + "/>"}
}
