// Package previewcache keeps previews on a home's shelf, and collects those whose
// content is gone. It holds no image code, so maintenance can import it cheaply.
package previewcache

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/record"
	"github.com/bucketdav/bucketdav/internal/walk"
)

const folder = "previews/"

// Preview is an encoded picture or, so that the attempt is not repeated, the reason why there is none.
type Preview struct {
	MediaType string `json:"type,omitempty"`
	Image     []byte `json:"image,omitempty"`
	Refusal   string `json:"refusal,omitempty"`
}

// Key names one preview.
type Key struct {
	// Version is any text that names one content for ever.
	Version string
	Side    int
}

// Version names a file's present content. It stays through a move.
func Version(file drive.Info) string { return file.ID + "-" + file.ETag }

// String is short and safe in a record's name and in a header.
func (k Key) String() string { return digest(k.Version) + "-" + strconv.Itoa(k.Side) }

func digest(version string) string {
	sum := sha256.Sum256([]byte(version))
	return hex.EncodeToString(sum[:16])
}

// Get returns nil for a preview that is missing or damaged.
func Get(ctx context.Context, shelf drive.Shelf, key Key) (*Preview, error) {
	var preview *Preview
	raw, _, err := shelf.Get(ctx, folder+key.String())
	if err == nil {
		preview, err = record.Decode[Preview](raw)
	}
	if err != nil && !errors.Is(err, drive.ErrNotFound) && !errors.Is(err, record.ErrDamaged) {
		return nil, fmt.Errorf("read a stored preview: %w", err)
	}
	return preview, nil
}

// Put stores a preview.
func Put(ctx context.Context, shelf drive.Shelf, key Key, preview *Preview) error {
	raw, err := record.Encode(preview)
	if err == nil {
		err = shelf.Put(ctx, folder+key.String(), raw)
	}
	if err != nil {
		return fmt.Errorf("store a preview: %w", err)
	}
	return nil
}

// Collect deletes the previews of all content that no file of the home has now, and counts them.
func Collect(ctx context.Context, home drive.Drive) (int, error) {
	// Listed first: a preview that is made meanwhile may be of a file that the tree lacks.
	stored, err := home.Shelf().List(ctx, folder)
	if err != nil || len(stored) == 0 {
		return 0, err
	}
	orphans := make(map[string][]string)
	for _, preview := range stored {
		content, _, _ := strings.Cut(strings.TrimPrefix(preview.Name, folder), "-")
		orphans[content] = append(orphans[content], preview.Name)
	}
	tree, err := home.Tree(ctx, drive.Root)
	if err != nil {
		return 0, err
	}
	var mu sync.Mutex
	err = walk.Entries(ctx, tree, drive.Root, func(entries []drive.Info) error {
		mu.Lock()
		defer mu.Unlock()
		for _, entry := range entries {
			delete(orphans, digest(Version(entry)))
		}
		return nil
	})
	if err != nil || len(orphans) == 0 {
		return 0, err
	}
	var names []string
	for _, sizes := range orphans {
		names = append(names, sizes...)
	}
	slices.Sort(names)
	if err := home.Shelf().Delete(ctx, names...); err != nil {
		return 0, err
	}
	return len(names), nil
}
