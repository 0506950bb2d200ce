package journal

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"github.com/klauspost/compress/gzip"
	"golang.org/x/sync/errgroup"

	"github.com/bucketdav/bucketdav/internal/record"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

const (
	parallelPages = 16
	maxPageBytes  = 64 << 20 // far above any real page; stops a damaged one from filling memory
)

// Cache holds recently used pages, which never change, up to a total weight.
type Cache struct {
	mu     sync.Mutex
	pages  *simplelru.LRU[manifest.Token, *manifest.Page]
	weight int
	limit  int
}

// NewCache returns a cache for about so many entries.
func NewCache(entries int) *Cache {
	c := &Cache{limit: entries}
	c.pages, _ = simplelru.NewLRU(math.MaxInt, func(_ manifest.Token, page *manifest.Page) { c.weight -= page.Weight() })
	return c
}

func (c *Cache) get(name manifest.Token) *manifest.Page {
	c.mu.Lock()
	defer c.mu.Unlock()
	page, _ := c.pages.Get(name)
	return page
}

func (c *Cache) add(name manifest.Token, page *manifest.Page) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.pages.Contains(name) {
		return
	}
	c.pages.Remove(page.Supersedes)
	c.pages.Add(name, page)
	for c.weight += page.Weight(); c.weight > c.limit; {
		c.pages.RemoveOldest()
	}
}

func (j *Journal) pageKey(name manifest.Token) string { return j.pagePrefix() + name.String() }
func (j *Journal) pagePrefix() string                 { return j.prefix + "pages/" }

func (j *Journal) loader(ctx context.Context) manifest.Loader {
	return func(names ...manifest.Token) ([]*manifest.Page, error) {
		pages := make([]*manifest.Page, len(names))
		var loading errgroup.Group
		loading.SetLimit(parallelPages)
		for i, name := range names {
			if pages[i] = j.config.Cache.get(name); pages[i] == nil {
				loading.Go(func() (err error) {
					pages[i], err = j.loadPage(ctx, name)
					return err
				})
			}
		}
		return pages, loading.Wait()
	}
}

func (j *Journal) loadPage(ctx context.Context, name manifest.Token) (*manifest.Page, error) {
	key := j.pageKey(name)
	packed, _, err := j.config.Bucket.Read(ctx, key, "")
	if errors.Is(err, bucket.ErrNotFound) {
		return nil, fmt.Errorf("%w: %s is missing", record.ErrDamaged, key)
	}
	if err != nil {
		return nil, err
	}
	page, err := decodePage(packed)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", key, err)
	}
	j.config.Cache.add(name, page)
	return page, nil
}

func decodePage(raw []byte) (*manifest.Page, error) {
	// What is not gzip still goes to Decode, which knows a newer format when it sees one.
	if reader, err := gzip.NewReader(bytes.NewReader(raw)); err == nil {
		if raw, err = io.ReadAll(io.LimitReader(reader, maxPageBytes)); err != nil {
			return nil, fmt.Errorf("%w: %w", record.ErrDamaged, err)
		}
	}
	return manifest.DecodePage(raw)
}

var packers = sync.Pool{New: func() any {
	packer, _ := gzip.NewWriterLevel(nil, gzip.BestSpeed) // fails only for a bad level
	return packer
}}

func encodePage(page *manifest.Page) ([]byte, error) {
	raw, err := record.Encode(page)
	if err != nil {
		return nil, err
	}
	var packed bytes.Buffer
	packer := packers.Get().(*gzip.Writer)
	defer packers.Put(packer)
	packer.Reset(&packed)
	_, err = packer.Write(raw)
	err = errors.Join(err, packer.Close())
	return packed.Bytes(), err
}

func (j *Journal) storePages(ctx context.Context, pages map[manifest.Token]*manifest.Page) error {
	storing, ctx := errgroup.WithContext(ctx)
	storing.SetLimit(parallelPages)
	for _, name := range slices.Sorted(maps.Keys(pages)) {
		page := pages[name]
		storing.Go(func() error {
			packed, err := encodePage(page)
			if err != nil {
				return err
			}
			content := bucket.Content{Body: packed, Attributes: bucket.Attributes{ContentType: "application/gzip"}}
			if _, err := j.config.Bucket.Put(ctx, j.pageKey(name), content, bucket.Condition{}); err != nil {
				return err
			}
			j.config.Cache.add(name, page)
			return nil
		})
	}
	return storing.Wait()
}
