package web

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/internal/drive"
)

const (
	// maxVersions bounds the look at a tree's past, and maxRows the page.
	maxVersions = 20_000
	maxRows     = 300
)

type historyBody struct {
	Crumbs []crumb
	Action string
	// Off says why there is no history.
	Off    string
	Notice string
	// Versions are those of the one file asked for; Files, the deleted and overwritten ones beneath a folder.
	Versions []drive.Version
	Files    []pastFile
	More     bool
}

type crumb struct {
	Name drive.Path
	Link string
}

// crumbs returns the folders from the top down to path, each with the link to its history.
func crumbs(c *call.Call, path drive.Path) []crumb {
	if path == drive.Root {
		return []crumb{{Name: "Undo by date", Link: historyLink(c, path)}}
	}
	return append(crumbs(c, path.Parent()), crumb{Name: drive.Path(path.Name()), Link: historyLink(c, path)})
}

type pastFile struct {
	drive.Version
	Name drive.Path
	Link string
}

func historyLink(c *call.Call, path drive.Path) string {
	return c.Href(PagesRoute + "history?path=" + url.QueryEscape(string(path)))
}

func showHistory(c *call.Call, notice string) error {
	path, err := drive.ParsePath(c.R.URL.Query().Get("path"))
	if err != nil {
		return err
	}
	body := historyBody{Crumbs: crumbs(c, path), Action: historyLink(c, path), Notice: notice}
	versions, more, err := c.Drive.Versions(c.Context(), path, maxVersions)
	if errors.Is(err, drive.ErrNoHistory) {
		body.Off, err = err.Error(), nil
	} else if errors.Is(err, drive.ErrRefused) && len(versions) > 0 {
		body.Notice, err = strings.TrimSpace(notice+" This list is incomplete: "+err.Error()+"."), nil
	}
	if err != nil {
		return err
	}
	for i, v := range versions {
		hasPast := v.Current && i+1 < len(versions) && versions[i+1].Path == v.Path
		switch {
		case len(body.Versions)+len(body.Files) == maxRows:
			more = true
		case v.Path == path:
			body.Versions = append(body.Versions, v)
		case hasPast:
			body.Files = append(body.Files, pastFile{Version: v, Name: v.Path.Rebase(path, drive.Root), Link: historyLink(c, v.Path)})
		}
	}
	body.More = more
	return Render(c, http.StatusOK, "history", "Undo by date", body)
}

func restore(c *call.Call) error {
	if c.User.ReadOnly {
		return fmt.Errorf("%w: this account can only read", drive.ErrForbidden)
	}
	path, err := drive.ParsePath(c.R.URL.Query().Get("path"))
	if err != nil {
		return err
	}
	form := c.R.PostForm
	from := drive.RestorePoint{VersionID: form.Get("version"), Principal: c.Principal()}
	if at := form.Get("at"); at != "" {
		// The script adds the browser's zone.
		if from.At, err = time.Parse(time.RFC3339, at); err != nil {
			return fmt.Errorf("%w: %.40q is not a time", drive.ErrInvalid, at)
		}
	}
	restored, err := c.Drive.Restore(c.Context(), path, from)
	if err != nil {
		return err
	}
	notice := fmt.Sprintf("Restored %d files.", len(restored))
	if len(restored) == 1 {
		notice = "Restored " + asText(drive.Path(restored[0].Name())) + "."
	}
	return showHistory(c, notice)
}
