// Package history serves the trash and the versions of files, in Nextcloud's dialect and in ownCloud's.
// The two differ only in their addresses and in the names of their properties.
package history

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/dav"
	"github.com/bucketdav/bucketdav/gateway/internal/davxml"
	"github.com/bucketdav/bucketdav/gateway/internal/header"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// entry is one response of a PROPFIND. Its Path is its address under the reply's root.
type entry struct {
	drive.Info
	props []drive.Prop
}

// describe returns the entry for something whose address does not end in its name.
func describe(info drive.Info, address drive.Path, props ...drive.Prop) entry {
	props = append(props, dav.TextProp(davxml.DAV, "displayname", info.Path.Name()))
	if !info.IsFolder {
		props = append(props, dav.TextProp(davxml.DAV, "getcontenttype", drive.ContentType(info.Path)))
	}
	info.Path, info.Props, info.Locks = address, nil, nil
	return entry{Info: info, props: props}
}

// propfind answers with what list returns: the entry that was asked for, and then those in it.
func propfind(c *call.Call, root string, list func() ([]entry, error)) error {
	depth, err := header.Depth(c.R.Header)
	if err != nil {
		return err
	}
	query, err := dav.ReadPropfind(c)
	if err != nil {
		return err
	}
	entries, err := list()
	if err != nil {
		return err
	}
	if depth == 0 {
		entries = entries[:1]
	}
	// What features say about files, and the URLs from which desktops download them, do not hold here.
	c.Root, c.Properties, c.StreamBase = root, nil, nil
	reply, err := dav.NewReply(c, query)
	if err != nil {
		return err
	}
	for _, e := range entries {
		if !reply.Add(e.Info, e.props...) {
			break
		}
	}
	return reply.Finish()
}

// download answers a GET or a HEAD as for any file.
func download(c *call.Call, file drive.OldFile, err error) error {
	if err != nil {
		return err
	}
	// A URL that is signed as the user would name the present file, and a visitor gets none.
	c.Drive, c.Path, c.Visitor = oldFileDrive{Drive: c.Drive, file: file}, file.Info().Path, "history"
	c.VisitorRights = drive.CanRead
	return dav.Serve(c)
}

// oldFileDrive reads one old file, whatever the path.
type oldFileDrive struct {
	drive.Drive
	file drive.OldFile
}

func (d oldFileDrive) Stat(context.Context, drive.Path) (drive.Info, error) {
	return d.file.Info(), nil
}

func (d oldFileDrive) Open(ctx context.Context, _ drive.Path, first drive.Span) (drive.Download, error) {
	return d.file.Open(ctx, first)
}

func (d oldFileDrive) Presign(ctx context.Context, _ drive.Path, valid time.Duration) (drive.Presigned, error) {
	return d.file.Presign(ctx, valid)
}

// destination returns the file that the Destination header names, or Root if it lies under Nextcloud's route for restoring.
func destination(c *call.Call, restoreRoute string) (drive.Path, error) {
	if local, err := c.Local(c.R.Header.Get("Destination")); err == nil {
		if _, err := c.PathUnder(local, restoreRoute); err == nil {
			return drive.Root, nil
		}
	}
	to, err := c.Destination()
	if err == nil && to == drive.Root {
		err = fmt.Errorf("%w: the Destination header must name a file or a folder, not the home", drive.ErrForbidden)
	}
	return to, err
}

// otherMethod answers OPTIONS, and refuses the rest.
func otherMethod(c *call.Call, allowed string) error {
	if c.R.Method != http.MethodOptions {
		return c.NotAllowed(allowed)
	}
	c.W.Header().Set("Allow", allowed)
	c.W.Header().Set("DAV", "1")
	return nil
}
