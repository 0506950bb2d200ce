package link

import (
	"context"
	"fmt"
	"slices"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// The mark is stored under the name of the WebDAV property that it feeds. Clients cannot set that one.
const (
	MarkSpace = "http://owncloud.org/ns"
	MarkName  = "share-types"
)

// A mark holds the file's id, so that a copy's counts for nothing. It stays when the last
// link ends, and only loses this suffix: taking it away could kill a link that is just being made.
const inUse = " shared"

func isMark(prop drive.Prop) bool { return prop.Space == MarkSpace && prop.Name == MarkName }

func markOf(file drive.Info) string {
	if i := slices.IndexFunc(file.Props, isMark); i >= 0 {
		return file.Props[i].XML
	}
	return ""
}

// IsShared reports whether a file or a folder has a link. It may say so until the next scan after that has expired.
func IsShared(file drive.Info) bool { return markOf(file) == file.ID+inUse }

// wasShared reports whether a file or a folder has had a link since it last came into the home.
func wasShared(file drive.Info) bool { return IsShared(file) || markOf(file) == file.ID }

func setMark(ctx context.Context, home drive.Drive, file drive.Info, shared bool) error {
	mark := drive.Prop{Space: MarkSpace, Name: MarkName, XML: file.ID}
	if shared {
		mark.XML += inUse
	}
	if markOf(file) == mark.XML {
		return nil
	}
	// A mark is no change to the file, so a lock does not keep it off.
	var conditions drive.Conditions
	for _, lock := range file.Locks {
		conditions.Principal = lock.Principal
		conditions.If = append(conditions.If, drive.IfList{Path: file.Path, Terms: []drive.IfTerm{{Token: lock.Token}}})
	}
	marked, err := home.Patch(ctx, file.Path, drive.Patch{Props: []drive.PropChange{{Prop: mark}}}, conditions)
	if err == nil && marked.ID != file.ID {
		return fmt.Errorf("%w: %q has just been replaced", drive.ErrBusy, "/"+file.Path)
	}
	return err
}
