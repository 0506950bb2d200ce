// Package header reads what a request's headers say about a write: its conditions,
// checksums, mtime and size. Every error wraps drive.ErrInvalid and names the header.
package header

import (
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/internal/checksum"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// The two dialects of checksum header.
const (
	Checksum       = "OC-Checksum"
	LegacyChecksum = "X-OC-Checksum"
)

func bad(name string, err error) error {
	if errors.Is(err, drive.ErrInvalid) {
		return fmt.Errorf("the %s header: %w", name, err)
	}
	return fmt.Errorf("%w: the %s header: %w", drive.ErrInvalid, name, err)
}

// codingSuffix is what compressing proxies append to an ETag, inside or outside its quotes.
var codingSuffix = regexp.MustCompile(`(?i)("?[-+;:_.]+(gzip|gunzip|gz|br|brotli|zstd|zst|deflate|df|compress))+$`)

// bareETag undoes what compressing proxies do to an ETag. Ours are strong, whatever they have made of them.
func bareETag(etag string) string {
	return codingSuffix.ReplaceAllString(strings.Trim(strings.TrimPrefix(strings.TrimSpace(etag), "W/"), `"`), "")
}

// ETags returns the unquoted ETags of an If-Match or If-None-Match header.
func ETags(h http.Header, name string) ([]string, error) {
	var etags []string
	for _, line := range h.Values(name) {
		if strings.Count(line, `"`)%2 != 0 {
			return nil, bad(name, fmt.Errorf("%.80q has an unclosed quote", line))
		}
		for item := range strings.SplitSeq(line, ",") {
			if item = strings.TrimSpace(item); item == drive.AnyETag {
				etags = append(etags, item)
			} else if item != "" {
				etags = append(etags, strings.ReplaceAll(bareETag(item), drive.AnyETag, "%2A"))
			}
		}
	}
	return etags, nil
}

// Date reads a conditional header's date. RFC 9110 says to ignore a bad one.
func Date(h http.Header, name string) (date time.Time, valid bool) {
	text := h.Get(name)
	if text == "" {
		return date, false
	}
	date, err := http.ParseTime(text)
	return date, err == nil
}

// Conditions reads the conditional headers. Untagged lists of the If header are about subject.
func Conditions(c *call.Call, subject drive.Path) (conditions drive.Conditions, err error) {
	h := c.R.Header
	conditions.Principal = c.Principal()
	if conditions.IfMatch, err = ETags(h, "If-Match"); err != nil {
		return conditions, err
	}
	if conditions.IfNoneMatch, err = ETags(h, "If-None-Match"); err != nil {
		return conditions, err
	}
	conditions.UnmodifiedSince, _ = Date(h, "If-Unmodified-Since")
	text := strings.Join(h.Values("If"), " ")
	if strings.Contains(text, drive.LockScheme) && c.Agent().MisnamesLocks {
		text = "" // the holder of a lock on a document needs no token
	}
	lists, err := ParseIf(text)
	for _, list := range lists {
		resolved := drive.IfList{Path: subject, Terms: list.Terms}
		if list.Tag != "" {
			var outside error
			resolved.Path, outside = c.Resolve(list.Tag)
			resolved.Foreign = outside != nil
		}
		conditions.If = append(conditions.If, resolved)
	}
	if token := LockToken(h); token != "" {
		conditions.If = drive.Submit(conditions.If, subject, token)
	}
	return conditions, err
}

// LockToken reads the Lock-Token header, and is empty without it.
func LockToken(h http.Header) string { return strings.Trim(h.Get("Lock-Token"), "()<> ") }

// ModTime reads X-OC-Mtime, and is zero without it.
func ModTime(h http.Header) (time.Time, error) {
	text := h.Get("X-OC-Mtime")
	if text == "" {
		return time.Time{}, nil
	}
	mtime, err := drive.ParseUnixTime(text)
	if err != nil {
		return mtime, bad("X-OC-Mtime", err)
	}
	return mtime, nil
}

// Size reads a header that holds a count of bytes, and is drive.Unknown without it.
func Size(h http.Header, name string) (int64, error) {
	text := h.Get(name)
	if text == "" {
		return drive.Unknown, nil
	}
	size, err := strconv.ParseUint(strings.TrimSpace(text), 10, 63)
	if err != nil {
		return 0, bad(name, fmt.Errorf("%.40q is not a number of bytes", text))
	}
	return int64(size), nil
}

func sums(h http.Header, name string) (checksum.Sums, error) {
	declared, err := checksum.Parse(strings.Join(h.Values(name), " "))
	if err != nil {
		return declared, bad(name, err)
	}
	return declared, nil
}

// Write reads what the headers say about a whole file, whether or not this request carries all of it.
func Write(c *call.Call, target drive.Path) (write drive.Write, err error) {
	h := c.R.Header
	if write.Sums, err = sums(h, Checksum); err != nil {
		return write, err
	}
	legacy, err := sums(h, LegacyChecksum)
	if err != nil {
		return write, err
	}
	if write.Sums.Verify(legacy) != nil {
		return write, bad(LegacyChecksum, errors.New("the checksum does not match that in "+Checksum))
	}
	write.Sums = write.Sums.Or(legacy)
	if write.ModTime, err = ModTime(h); err != nil {
		return write, err
	}
	if write.Size, err = Size(h, "OC-Total-Length"); err != nil {
		return write, err
	}
	write.Conditions, err = Conditions(c, target)
	return write, err
}

// WholeBody is Write for a request whose body is the file.
func WholeBody(c *call.Call, target drive.Path) (write drive.Write, err error) {
	h := c.R.Header
	if write, err = Write(c, target); err != nil {
		return write, err
	}
	size := c.R.ContentLength
	if size == drive.Unknown { // Finder streams, and gives the length here
		if size, err = Size(h, "X-Expected-Entity-Length"); err != nil {
			return write, err
		}
	}
	if size != drive.Unknown {
		if write.Size != drive.Unknown && write.Size != size {
			return write, bad("OC-Total-Length", fmt.Errorf("it declares %d bytes, and the body has %d", write.Size, size))
		}
		write.Size = size
	}
	if text := h.Get("Content-MD5"); text != "" {
		raw, _ := base64.StdEncoding.DecodeString(text)
		declared, err := checksum.Of(string(checksum.MD5), hex.EncodeToString(raw))
		if err == nil {
			err = write.Sums.Verify(declared)
		}
		if err != nil {
			return write, bad("Content-MD5", err)
		}
		write.Sums = write.Sums.Or(declared)
	}
	return write, nil
}

// InDialect makes a checksum mismatch the 412 of the older dialect, if that is what declared the checksum.
func InDialect(c *call.Call, err error) error {
	mismatch, ok := errors.AsType[*checksum.MismatchError](err)
	if !ok {
		return err
	}
	if legacy, _ := sums(c.R.Header, LegacyChecksum); legacy.Get(mismatch.Algorithm) == "" {
		return err
	}
	c.W.Header().Set("X-OC-PRECONDITION-FAILED", LegacyChecksum)
	return &call.Refusal{Status: http.StatusPreconditionFailed, Err: err}
}

// Overwrite reads the Overwrite header, which allows it unless it says F.
func Overwrite(h http.Header) (bool, error) {
	switch text := strings.ToUpper(strings.TrimSpace(h.Get("Overwrite"))); text {
	case "", "T", "TRUE":
		return true, nil
	case "F", "FALSE":
		return false, nil
	default:
		return false, bad("Overwrite", fmt.Errorf("%.40q is neither T nor F", text))
	}
}

// Infinity is the depth of a whole tree.
const Infinity = -1

// Depth reads the Depth header, which is Infinity by default.
func Depth(h http.Header) (int, error) { return parseDepth(h.Get("Depth")) }

// ListingDepth is Depth for a PROPFIND, where Microsoft's ",noroot" leaves out the folder itself.
func ListingDepth(h http.Header) (depth int, noRoot bool, err error) {
	text, noRoot := strings.CutSuffix(strings.ToLower(strings.ReplaceAll(h.Get("Depth"), " ", "")), ",noroot")
	depth, err = parseDepth(text)
	return depth, noRoot && depth != 0, err
}

func parseDepth(text string) (int, error) {
	switch text = strings.ToLower(strings.TrimSpace(text)); text {
	case "0":
		return 0, nil
	case "1":
		return 1, nil
	case "", "infinity":
		return Infinity, nil
	default:
		return 0, bad("Depth", fmt.Errorf("%.40q is not 0, 1 or infinity", text))
	}
}

// Timeout returns the first lock timeout that the client asks for, or 0 for the longest there is.
func Timeout(h http.Header) (time.Duration, error) {
	first, _, _ := strings.Cut(strings.ToLower(h.Get("Timeout")), ",")
	if first = strings.TrimSpace(first); first == "" || first == "infinite" {
		return 0, nil
	}
	digits, found := strings.CutPrefix(first, "second-")
	seconds, err := strconv.ParseUint(digits, 10, 32)
	if !found || err != nil && !errors.Is(err, strconv.ErrRange) {
		return 0, bad("Timeout", fmt.Errorf("%.40q is neither Infinite nor Second-N", first))
	}
	return time.Duration(max(seconds, 1)) * time.Second, nil
}
