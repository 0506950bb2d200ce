package gateway

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/dav"
	"github.com/bucketdav/bucketdav/gateway/internal/ocs"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
)

const (
	directRoute                   = "/remote.php/direct/"
	directPurpose account.Purpose = "direct"
	directFor                     = 8 * time.Hour
	maxDirectForm                 = 4 << 10
)

// direct gives Nextcloud's apps a URL for one file, which they hand to a media player that cannot log in.
func (g *gateway) direct() feature {
	routes := ocsRoutes("apps/dav/api/v1/direct", user, issueDirect)
	return feature{routes: append(routes, route{path: directRoute, access: anybody, serve: getOnly(g.serveDirect), secret: true})}
}

type directURL struct {
	URL string `json:"url" xml:"url"`
}

func issueDirect(c *call.Call) error {
	if c.R.Method != http.MethodPost {
		return c.NotAllowed(http.MethodPost)
	}
	id, err := requestedFileID(c)
	if err != nil {
		return err
	}
	file, err := findFile(c, id)
	if err != nil {
		return err
	}
	signer, err := c.Accounts.Signer(c.Context(), c.Credential)
	if err != nil {
		return err
	}
	return ocs.Reply(c, directURL{URL: c.URL(directRoute) + signer.Sign(directPurpose, strconv.FormatInt(file.FileID(), 10), directFor)})
}

// requestedFileID reads fileId from a form, the query or a JSON body.
func requestedFileID(c *call.Call) (string, error) {
	c.R.Body = http.MaxBytesReader(nil, c.R.Body, maxDirectForm)
	if id := c.R.FormValue("fileId"); id != "" || !strings.Contains(c.R.Header.Get("Content-Type"), "json") {
		return id, nil
	}
	var body struct {
		FileID json.Number `json:"fileId"`
	}
	if err := json.NewDecoder(c.R.Body).Decode(&body); err != nil {
		return "", fmt.Errorf("%w: the body must be JSON with a fileId: %w", drive.ErrInvalid, err)
	}
	return body.FileID.String(), nil
}

func findFile(c *call.Call, text string) (drive.Info, error) {
	id, err := drive.ParseFileID(text)
	if err != nil {
		return drive.Info{}, err
	}
	file, err := drive.Find(c.Context(), c.Drive, id)
	if err == nil && file.IsFolder {
		err = fmt.Errorf("%w: a folder has no direct URL", drive.ErrInvalid)
	}
	return file, err
}

func (g *gateway) serveDirect(c *call.Call) error {
	credential, id, err := g.accounts.Verify(c.Context(), directPurpose, c.Rest)
	if err != nil {
		return err
	}
	g.admit(c, credential)
	file, err := findFile(c, id)
	if err != nil {
		return err
	}
	c.Path = file.Path
	c.R.Header.Del("User-Agent") // a player may go by its app's name, but has none of its traits
	return dav.Serve(c)
}
