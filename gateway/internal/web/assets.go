package web

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"encoding/hex"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/internal/drive"
)

//go:embed assets/pages assets/static
var assets embed.FS

const staticFolder = "assets/static"

// assetsVersion is a digest of the static files. It is part of their URLs, so browsers can keep them for good.
var assetsVersion = sync.OnceValue(func() string {
	digest := sha256.New()
	files, _ := assets.ReadDir(staticFolder) // embedded files cannot fail
	for _, file := range files {
		content, _ := assets.ReadFile(staticFolder + "/" + file.Name())
		digest.Write([]byte(file.Name()))
		digest.Write(content)
	}
	return hex.EncodeToString(digest.Sum(nil)[:6])
})

// ServeAsset serves VERSION/NAME under AssetsRoute.
func ServeAsset(c *call.Call) error {
	if c.R.Method != http.MethodGet && c.R.Method != http.MethodHead {
		return c.NotAllowed("GET, HEAD")
	}
	version, name, _ := strings.Cut(c.Rest, "/")
	content, err := assets.ReadFile(staticFolder + "/" + name)
	if err != nil {
		return fmt.Errorf("%w: the page has no such file", drive.ErrNotFound)
	}
	// During an upgrade, a page from one version can reach an instance of the other. It gets
	// this version's file, which must not be kept under that URL.
	caching := "no-store"
	if version == assetsVersion() {
		caching = "public, max-age=31536000, immutable"
	}
	c.W.Header().Set("Cache-Control", caching)
	c.W.Header().Set("Content-Type", drive.ContentType(drive.Path(name)))
	http.ServeContent(c.W, c.R, "", time.Time{}, bytes.NewReader(content))
	return nil
}
