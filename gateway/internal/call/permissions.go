package call

import (
	"slices"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// Rights returns what the client may do at a file or a folder.
func (c *Call) Rights(file *drive.Info) drive.Rights {
	switch {
	case c.Visitor != "":
		return c.VisitorRights
	case file.Share != nil:
		return file.Share.Rights
	case c.User.ReadOnly:
		return drive.CanRead
	}
	return drive.ReadWrite
}

// OwnerOf returns the name of the account or the group whose a file is.
func (c *Call) OwnerOf(file *drive.Info) string {
	if file.Share != nil {
		return file.Share.Owner
	}
	return c.User.Name
}

// Permissions returns ownCloud's letters for what the client may do with a file or a folder. Some apps match NV and CK as strings.
func (c *Call) Permissions(file *drive.Info) string {
	rights, share := c.Rights(file), file.Share
	deletes, moves := rights.Has(drive.CanDelete), rights.Has(drive.CanCreate|drive.CanDelete)
	if share != nil && file.Path == share.Top { // which leaves or renames the share
		deletes = !c.User.ReadOnly && (!share.Team || c.Agent().EmptiesFixedFolders)
		moves = deletes
	}
	lockedOut := slices.ContainsFunc(file.Locks, func(l drive.Lock) bool { return l.OnDocument() && l.Principal != c.Principal() })
	letters := make([]byte, 0, len("SGWDNVCKR"))
	add := func(some string, allowed bool) {
		if allowed {
			letters = append(letters, some...)
		}
	}
	add("S", share != nil && !share.Team)
	add("G", rights.Has(drive.CanRead) || share != nil)
	add("W", !file.IsFolder && rights.Has(drive.CanUpdate) && !lockedOut)
	add("D", deletes)
	add("NV", moves)
	add("CK", file.IsFolder && (rights.Has(drive.CanCreate) || c.Agent().DeletesForbiddenFiles))
	add("R", c.Shareable && c.Visitor == "" && share == nil)
	return string(letters)
}
