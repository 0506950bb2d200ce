package search

import (
	"cmp"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/gateway/internal/favourite"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// field is a property that can be compared and sorted by.
type field struct {
	// against returns a comparison of an entry's value with a literal.
	against func(literal string) (func(*entry) int, error)
	order   order
	// text is nil unless the field can be matched with a pattern.
	text func(*entry) string
	// filesOnly is set if folders lack the property.
	filesOnly bool
}

func fieldOf[T cmp.Ordered](value func(*entry) T, parse func(string) (T, error)) field {
	return field{
		against: func(literal string) (func(*entry) int, error) {
			other, err := parse(literal)
			return func(e *entry) int { return cmp.Compare(value(e), other) }, err
		},
		order: func(a, b *entry) int { return cmp.Compare(value(a), value(b)) },
	}
}

// textField takes a value that is folded already.
func textField(value func(*entry) string) field {
	f := fieldOf(value, parseText)
	f.text = value
	return f
}

// timeField compares whole seconds, which is all that clients are shown.
func timeField(value func(*entry) time.Time) field {
	return fieldOf(func(e *entry) int64 { return value(e).Unix() }, parseTime)
}

func flagField(value func(*entry) bool) field {
	number := func(flag bool) int {
		if flag {
			return 1
		}
		return 0
	}
	return fieldOf(func(e *entry) int { return number(value(e)) }, func(text string) (int, error) {
		flag, err := favourite.ParseFlag(text)
		return number(flag), err
	})
}

// findField goes by the local name alone, because Android mixes the namespaces up.
func findField(local, owner string) (field, error) {
	switch local {
	case "displayname":
		return textField((*entry).name), nil
	case "getcontenttype":
		return textField(mediaType), nil
	case "owner-id":
		owner = fold(owner)
		return textField(func(*entry) string { return owner }), nil
	// Nextcloud too gives the mtime for a photo whose date it has not read.
	case "getlastmodified", "lastmodified", "metadata-photos-original_date_time":
		return timeField(func(e *entry) time.Time { return e.ModTime }), nil
	case "creationdate", "creation_time":
		return timeField(func(e *entry) time.Time { return e.Created }), nil
	case "upload_time":
		return timeField(func(e *entry) time.Time { return e.Stored }), nil
	case "size", "getcontentlength":
		f := fieldOf(func(e *entry) int64 { return e.Size }, parseNumber)
		f.filesOnly = local == "getcontentlength"
		return f, nil
	case "fileid":
		return fieldOf(func(e *entry) int64 { return e.FileID() }, parseNumber), nil
	case "favorite":
		return flagField(func(e *entry) bool { return favourite.Is(*e.Info) }), nil
	case "hidden":
		return flagField(func(*entry) bool { return false }), nil
	}
	return field{}, fmt.Errorf("%w: files cannot be searched or sorted by %.80q", drive.ErrInvalid, local)
}

// mediaType has no parameters. A folder has the type by which Nextcloud's clients look for folders.
func mediaType(e *entry) string {
	if e.IsFolder {
		return "httpd/unix-directory"
	}
	bare, _, _ := strings.Cut(drive.ContentType(e.Path), ";")
	return strings.ToLower(bare)
}

func parseNumber(text string) (int64, error) {
	number, err := strconv.ParseInt(text, 10, 64)
	if err != nil {
		return 0, fmt.Errorf("%w: %.40q is not a whole number", drive.ErrInvalid, text)
	}
	return number, nil
}

// timeLayouts include a zone with seconds, which iOS writes for its "distant past".
var timeLayouts = []string{time.RFC3339, "2006-01-02T15:04:05Z0700", "2006-01-02T15:04:05Z07:00:00", http.TimeFormat, time.DateOnly}

// parseTime returns Unix seconds. It takes any number, as apps mark an open end with an extreme one.
func parseTime(text string) (int64, error) {
	whole, fraction, _ := strings.Cut(text, ".")
	if seconds, err := strconv.ParseInt(whole, 10, 64); err == nil && strings.Trim(fraction, "0123456789") == "" {
		return seconds, nil
	}
	for _, layout := range timeLayouts {
		if parsed, err := time.Parse(layout, text); err == nil {
			return parsed.Unix(), nil
		}
	}
	return 0, fmt.Errorf("%w: %.40q is neither an RFC 3339 time nor Unix seconds", drive.ErrInvalid, text)
}
