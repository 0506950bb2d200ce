package archive

import (
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// Limits on a list of paths.
const (
	maxForm  = 4 << 20
	maxPaths = 50_000
	// maxEscapedPath has room for a key whose every byte is escaped, in a Unicode form that is three times as long.
	maxEscapedPath = 9 * drive.MaxKeyBytes
)

var errLongList = fmt.Errorf("%w: a ZIP's list may have %d paths, in %d MiB; select fewer, or their folder", drive.ErrTooLarge, maxPaths, maxForm>>20)

// readForm fills in c.R.Form. The memory for that stays borrowed until it is released.
func readForm(c *call.Call) (release func(), err error) {
	size := c.R.ContentLength
	if size > maxForm {
		return nil, errLongList
	}
	if size < 0 {
		size = maxForm
	}
	if release = func() {}; size > 0 {
		if release, err = borrow(c.Context(), listMemory, listCopies*size); err != nil {
			return nil, err
		}
	}
	c.R.Body = http.MaxBytesReader(nil, c.R.Body, maxForm)
	if err := c.R.ParseForm(); err != nil {
		release()
		return nil, fmt.Errorf("%w: the list of files cannot be read: %w", drive.ErrInvalid, err)
	}
	return release, nil
}

// parsePaths returns the paths of a list, sorted, and without those that another of them contains.
func parsePaths(list string) ([]drive.Path, error) {
	if strings.Count(list, ",") >= maxPaths {
		return nil, errLongList
	}
	chosen := make(map[drive.Path]bool)
	for escaped := range strings.SplitSeq(list, ",") {
		if len(escaped) > maxEscapedPath {
			return nil, fmt.Errorf("%w: the path %.200q is too long", drive.ErrInvalid, escaped)
		}
		text, err := url.PathUnescape(escaped)
		if err != nil {
			return nil, fmt.Errorf("%w: %.200q is not a URL-escaped path", drive.ErrInvalid, escaped)
		}
		path, err := drive.ParsePath(text)
		if err != nil {
			return nil, err
		}
		if escaped == "" && list != "" {
			return nil, fmt.Errorf("%w: the list of files has an empty path", drive.ErrInvalid)
		}
		chosen[path] = true
	}
	return slices.DeleteFunc(slices.Sorted(maps.Keys(chosen)), func(path drive.Path) bool {
		for path != drive.Root {
			if path = path.Parent(); chosen[path] {
				return true
			}
		}
		return false
	}), nil
}

// formatPaths is the inverse of parsePaths.
func formatPaths(paths []drive.Path) string {
	escaped := make([]string, len(paths))
	for i, path := range paths {
		escaped[i] = "/" + path.URLEncoded() // the slash keeps the root from being an empty path
	}
	return strings.Join(escaped, ",")
}
