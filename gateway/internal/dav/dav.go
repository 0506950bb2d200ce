// Package dav serves WebDAV classes 1 and 2, with ownCloud's properties and headers,
// on a user's drive. Each handler makes one call to the drive, which checks all
// conditions atomically; an error that it returns has not been answered yet.
package dav

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/davxml"
	"github.com/bucketdav/bucketdav/gateway/internal/header"
	"github.com/bucketdav/bucketdav/internal/checksum"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// allowed returns the value of an Allow header.
func allowed(c *call.Call) string {
	methods := "OPTIONS, GET, HEAD, PUT, DELETE, MKCOL, COPY, MOVE, PROPFIND, PROPPATCH, LOCK, UNLOCK"
	for _, method := range c.FeatureMethods {
		if !slices.Contains(strings.Split(methods, ", "), method) {
			methods += ", " + method
		}
	}
	return methods
}

// Serve handles a request for c.Path. A GET or HEAD of a folder is drive.ErrIsFolder.
func Serve(c *call.Call) error {
	switch c.R.Method {
	case http.MethodOptions:
		h := c.W.Header()
		h.Set("Allow", allowed(c))
		h.Set("DAV", "1, 2")
		h.Set("MS-Author-Via", "DAV")
		if slices.Contains(c.FeatureMethods, "SEARCH") {
			h.Set("DASL", "<DAV:basicsearch>")
		}
		return nil
	case http.MethodGet, http.MethodHead:
		return get(c, "")
	case "PROPFIND":
		return propfind(c)
	case http.MethodPut:
		return put(c)
	case "MKCOL":
		return mkcol(c)
	case http.MethodDelete:
		return remove(c)
	case "COPY", "MOVE":
		return transfer(c)
	case "PROPPATCH":
		return proppatch(c)
	case "LOCK":
		return lock(c)
	case "UNLOCK":
		return unlock(c)
	case http.MethodPatch:
		if algorithm := c.R.Header.Get("X-Recalculate-Hash"); algorithm != "" {
			return reportChecksum(c, checksum.Algorithm(strings.ToUpper(algorithm)))
		}
	}
	return c.NotAllowed(allowed(c))
}

func parseBody(c *call.Call, root string) (*davxml.Element, error) { return ParseBody(c, dav(root)) }

// ParseBody reads a request's XML, whose root must have one of some names. It returns nil for an empty body.
func ParseBody(c *call.Call, roots ...xml.Name) (*davxml.Element, error) {
	return parseXML(c, c.R.Body, roots...)
}

func parseXML(c *call.Call, text io.Reader, roots ...xml.Name) (*davxml.Element, error) {
	if c.R.ContentLength > davxml.MaxBytes {
		return nil, fmt.Errorf("%w: an XML body may have %d bytes", drive.ErrTooLarge, davxml.MaxBytes)
	}
	_, parameters, _ := mime.ParseMediaType(c.R.Header.Get("Content-Type"))
	body, release, err := admitXML(c.Context(), text)
	if err != nil {
		return nil, err
	}
	defer release()
	return davxml.Parse(body, parameters["charset"], roots...)
}

func put(c *call.Call) error {
	if c.R.Header.Get("Content-Range") != "" {
		return fmt.Errorf("%w: a PUT replaces the whole file, and cannot have a Content-Range", drive.ErrInvalid)
	}
	if strings.HasSuffix(c.R.URL.Path, "/") {
		return c.NotAllowed("OPTIONS, GET, HEAD, DELETE, MKCOL, COPY, MOVE, PROPFIND, PROPPATCH, LOCK, UNLOCK")
	}
	write, err := header.WholeBody(c, c.Path)
	if err != nil {
		return err
	}
	if err := MakeParents(c, c.Path); err != nil {
		return err
	}
	result, err := c.Drive.Put(c.Context(), c.Path, c.R.Body, write)
	if err != nil {
		return header.InDialect(c, err)
	}
	c.W.WriteHeader(c.Written(result, !write.ModTime.IsZero()))
	return nil
}

func mkcol(c *call.Call) error {
	if n, _ := io.ReadFull(c.R.Body, make([]byte, 1)); n > 0 {
		return call.Refuse(http.StatusUnsupportedMediaType, "a MKCOL cannot have a body")
	}
	modTime, err := header.ModTime(c.R.Header)
	if err != nil {
		return err
	}
	conditions, err := header.Conditions(c, c.Path)
	if err != nil {
		return err
	}
	folder, err := c.Drive.Mkdir(c.Context(), c.Path, modTime, conditions)
	if err != nil {
		return err
	}
	c.W.WriteHeader(c.Written(drive.Result{Info: folder, Created: true}, !modTime.IsZero()))
	return nil
}

func remove(c *call.Call) error {
	conditions, err := header.Conditions(c, c.Path)
	if err != nil {
		return err
	}
	if err := checkWholeTree(c); err != nil {
		return err
	}
	if err := checkUncut(c); err != nil {
		return err
	}
	err = c.Drive.Remove(c.Context(), c.Path, conditions)
	if errors.Is(err, drive.ErrTeamStays) && c.Agent().EmptiesFixedFolders {
		err = nil // it then forgets the folder, and fetches it again
	}
	if err != nil {
		return reportPartial(c, err)
	}
	c.W.WriteHeader(http.StatusNoContent)
	return nil
}

func transfer(c *call.Call) error {
	to, err := c.Destination()
	if err != nil {
		return err
	}
	options, err := transferOptions(c)
	if err != nil {
		return err
	}
	if err := checkUncut(c); err != nil {
		return err
	}
	do := c.Drive.Move
	if c.R.Method == "COPY" {
		do = c.Drive.Copy
	}
	result, err := do(c.Context(), c.Path, to, options)
	if errors.Is(err, drive.ErrExists) {
		return call.Refuse(http.StatusPreconditionFailed, "%w, and Overwrite is F", err)
	}
	if passesForMoved(c, result, err) {
		c.W.WriteHeader(http.StatusCreated) // without the id and the ETag, which the refusal has changed
		return &call.Aftermath{Err: err}
	}
	if err != nil {
		return reportPartial(c, err)
	}
	c.W.WriteHeader(c.Written(result, !options.ModTime.IsZero()))
	return nil
}

func transferOptions(c *call.Call) (options drive.Transfer, err error) {
	if options.Overwrite, err = header.Overwrite(c.R.Header); err != nil {
		return options, err
	}
	if options.ModTime, err = header.ModTime(c.R.Header); err != nil {
		return options, err
	}
	if options.Conditions, err = header.Conditions(c, c.Path); err != nil {
		return options, err
	}
	if depth, _ := header.Depth(c.R.Header); c.R.Method == "COPY" && depth == 0 && c.R.Header.Get("Depth") == "0" {
		options.Shallow = true
		return options, nil
	}
	return options, checkWholeTree(c)
}

// checkWholeTree refuses a Depth that asks for less of a folder than the method would take.
func checkWholeTree(c *call.Call) error {
	depth, err := header.Depth(c.R.Header)
	if err != nil || depth == header.Infinity {
		return err
	}
	info, err := c.Drive.Stat(c.Context(), c.Path)
	if err == nil && info.IsFolder {
		err = fmt.Errorf("%w: a %s of a folder cannot have Depth %d", drive.ErrInvalid, c.R.Method, depth)
	}
	return err
}

// checkUncut refuses a request that a front door may have cut from one for a sibling, leaving no sign of it.
func checkUncut(c *call.Call) error {
	if !c.CutsPaths || c.Path == drive.Root {
		return nil
	}
	folder, err := c.Drive.List(c.Context(), c.Path.Parent())
	if err != nil {
		return err
	}
	cut := norm.NFC.String(c.Path.Name()) + "?"
	for sibling := range folder.Entries {
		if strings.HasPrefix(norm.NFC.String(sibling.Path.Name()), cut) {
			return call.Refuse(http.StatusConflict, "the service in front of this server cannot tell %q from %q; connect through `bucketdav bridge` or use the web page",
				"/"+c.Path, "/"+sibling.Path)
		}
	}
	return nil
}
