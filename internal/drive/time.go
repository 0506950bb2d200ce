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
