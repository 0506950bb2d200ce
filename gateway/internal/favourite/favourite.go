// Package favourite marks files and folders as favourites.
//
// The mark is a custom property in the manifest, so it follows a move and ends with its
// file. Its value is the file's id. A copy inherits the property but has another id, and so is no favourite.
package favourite

import (
	"encoding/xml"
	"fmt"
	"strings"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/davxml"
	"github.com/bucketdav/bucketdav/internal/drive"
)

const propertyName = "favorite"

// Property is the one by which clients read and set the mark.
func Property() call.Property {
	return call.Property{
		Name: xml.Name{Space: davxml.OwnCloud, Local: propertyName},
		Load: func(*call.Call) (call.Value, error) { return value, nil },
		Set:  set,
	}
}

// Is reports whether a file or a folder is a favourite.
func Is(file drive.Info) bool {
	for _, prop := range file.Props {
		if prop.Name == propertyName && prop.Space == davxml.OwnCloud {
			// An earlier release stored what the client sent, as for any custom property.
			return prop.XML == file.ID || prop.XML == "1" || prop.XML == "true"
		}
	}
	return false
}

// ParseFlag reads yes and no as the apps spell them.
func ParseFlag(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "1", "true", "yes":
		return true, nil
	case "0", "false", "no", "":
		return false, nil
	}
	return false, fmt.Errorf("%w: %.40q is neither 1 nor 0", drive.ErrInvalid, text)
}

func value(file drive.Info) (string, bool) {
	if Is(file) {
		return "1", true
	}
	return "0", true
}

func set(file drive.Info, text string, remove bool) (drive.PropChange, error) {
	change := drive.PropChange{Prop: drive.Prop{Space: davxml.OwnCloud, Name: propertyName, XML: file.ID}, Remove: true}
	if remove {
		return change, nil
	}
	on, err := ParseFlag(text)
	change.Remove = !on
	return change, err
}
