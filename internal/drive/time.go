package drive

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

// NoTime is the mtime of a folder that has no marker to say otherwise. It is
// fixed, so that a rebuilt manifest gives the same.
var NoTime = time.Date(2000, time.January, 1, 0, 0, 0, 0, time.UTC)

// ParseUnixTime reads decimal seconds since 1970, with or without a fraction, exactly.
func ParseUnixTime(text string) (time.Time, error) {
	whole, fraction, _ := strings.Cut(strings.TrimSpace(text), ".")
	seconds, err := strconv.ParseInt(whole, 10, 64)
	if err != nil || strings.Trim(fraction, "0123456789") != "" {
		return time.Time{}, fmt.Errorf("%w: %.40q is not a time in Unix seconds", ErrInvalid, text)
	}
	nanos, _ := strconv.ParseInt((fraction + "000000000")[:9], 10, 64)
	if strings.HasPrefix(whole, "-") {
		nanos = -nanos
	}
	const year2, year10000 = -62104060800, 253402300800
	if seconds < year2 || seconds >= year10000 {
		return time.Time{}, fmt.Errorf("%w: the time %.40s lies outside the years 2 to 9999; is it in seconds?", ErrInvalid, text)
	}
	return time.Unix(seconds, nanos).UTC(), nil
}

// MetadataTime returns the mtime in an object's user metadata, whose keys are in lower case. It knows:
//   - mtime, in seconds, from bucketdav, rclone and s3fs-fuse
//   - file-mtime, in milliseconds, from DataSync, Storage Gateway and FSx
//   - the mtime field of s3cmd-attrs, in seconds
//
// The first that can be read wins, so an mtime set here replaces another tool's.
func MetadataTime(metadata map[string]string) (time.Time, bool) {
	if t, ok := parseStamp(metadata["mtime"], secondDigits); ok {
		return t, true
	}
	if t, ok := parseStamp(metadata["file-mtime"], milliDigits); ok {
		return t, true
	}
	for field := range strings.SplitSeq(metadata["s3cmd-attrs"], "/") {
		if value, found := strings.CutPrefix(field, "mtime:"); found {
			return parseStamp(value, secondDigits)
		}
	}
	return time.Time{}, false
}

// How many of a number's last digits are a fraction of a second, in each unit.
const (
	secondDigits = 0
	milliDigits  = 3
	microDigits  = 6
	nanoDigits   = 9
)

// parseStamp reads an RFC 3339 time, or a number since 1970. A suffix such as "ns" overrides the
// usual unit. A bare number that is too large for the usual unit is taken to be in a finer one.
func parseStamp(text string, usual int) (time.Time, bool) {
	text = strings.TrimSpace(text)
	if t, err := time.Parse(time.RFC3339, text); err == nil {
		return t.UTC(), t.UTC().Year() > 1 && t.UTC().Year() < 10000
	}
	number := strings.TrimRight(text, "mnsu")
	coarsest, finest := usual, nanoDigits
	if suffix := text[len(number):]; suffix != "" {
		digits, known := map[string]int{"s": secondDigits, "ms": milliDigits, "us": microDigits, "ns": nanoDigits}[suffix]
		if !known {
			return time.Time{}, false
		}
		coarsest, finest = digits, digits
	}
	for digits := coarsest; digits <= finest; digits += milliDigits {
		if t, err := ParseUnixTime(shiftPoint(number, digits)); err == nil {
			return t, true
		}
	}
	return time.Time{}, false
}

// shiftPoint divides a decimal number by ten to the power of places, as text, so that no digit is lost.
func shiftPoint(number string, places int) string {
	unsigned := strings.TrimPrefix(number, "-")
	whole, fraction, _ := strings.Cut(unsigned, ".")
	if whole == "" {
		return ""
	}
	whole = strings.Repeat("0", places) + whole
	point := len(whole) - places
	return number[:len(number)-len(unsigned)] + whole[:point] + "." + whole[point:] + fraction
}
