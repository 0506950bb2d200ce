package shares

import (
	"encoding/xml"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/davxml"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// canShare is the bit of share-permissions by which clients offer to share a file.
const canShare = 16

// Properties returns those by which clients tell what is shared, by whom and with whom.
func Properties() []call.Property {
	nextcloud := func(local string) xml.Name { return xml.Name{Space: davxml.Nextcloud, Local: local} }
	return []call.Property{
		{Name: xml.Name{Space: davxml.OwnCloud, Local: "share-types"}, Load: ofRecipients(shareTypes)},
		{Name: nextcloud("sharees"), Load: ofRecipients(shareeList)},
		call.PlainProperty(nextcloud("mount-type"), mountType),
		call.PlainProperty(nextcloud("is-mount-root"), func(_ *call.Call, file *drive.Info) (string, bool) {
			return strconv.FormatBool(file.Share != nil && file.Path == file.Share.Top), true
		}),
		call.PlainProperty(xml.Name{Space: davxml.OCS, Local: "share-permissions"}, func(c *call.Call, file *drive.Info) (string, bool) {
			rights := c.Rights(file).On(file.IsFolder)
			if file.Share == nil {
				rights |= canShare
			}
			return strconv.Itoa(int(rights)), true
		}),
	}
}

func mountType(_ *call.Call, file *drive.Info) (string, bool) {
	switch {
	case file.Share == nil:
		return "", true
	case file.Share.Team:
		return "group", true
	}
	return "shared", true
}

// ofRecipients loads a property that follows from those with whom the user has shared a file.
func ofRecipients(format func([]account.Recipient) string) func(*call.Call) (call.Value, error) {
	return func(c *call.Call) (call.Value, error) {
		view, err := c.Accounts.View(c.Context(), c.User.Name, 0)
		return func(file drive.Info) (string, bool) {
			if !file.Marks.Has(drive.Shared) {
				return "", true
			}
			var recipients []account.Recipient
			for _, given := range view.Given {
				if given.Item.ID == file.ID {
					recipients = append(recipients, given.To)
				}
			}
			return format(recipients), true
		}, err
	}
}

func shareTypes(recipients []account.Recipient) string {
	var types []string
	for _, to := range recipients {
		types = append(types, fmt.Sprintf("<oc:share-type>%d</oc:share-type>", typeOf(to)))
	}
	slices.Sort(types)
	return strings.Join(slices.Compact(types), "")
}

func shareeList(recipients []account.Recipient) string {
	var list strings.Builder
	for _, to := range recipients {
		fmt.Fprintf(&list, "<nc:sharee><nc:id>%[1]s</nc:id><nc:display-name>%[1]s</nc:display-name><nc:type>%[2]d</nc:type></nc:sharee>", davxml.Escape(to.Name), typeOf(to))
	}
	return list.String()
}
