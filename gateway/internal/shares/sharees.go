package shares

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/ocs"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// ShareesCall finds those with whom a user can share.
const ShareesCall = "apps/files_sharing/api/v1/sharees"

const usualPage = 200

// matches must have every list, or Nextcloud's Android app fails.
type matches struct {
	Users        ocs.List[sharee] `json:"users"         xml:"users"`
	Groups       ocs.List[sharee] `json:"groups"        xml:"groups"`
	Remotes      ocs.List[sharee] `json:"remotes"       xml:"remotes"`
	RemoteGroups ocs.List[sharee] `json:"remote_groups" xml:"remote_groups"`
	Emails       ocs.List[sharee] `json:"emails"        xml:"emails"`
}

// sharees lists each match once, since clients join the two levels.
type sharees struct {
	Exact matches `json:"exact" xml:"exact"`
	matches
}

type sharee struct {
	Label string `json:"label" xml:"label"`
	Value struct {
		Type ocs.ShareType `json:"shareType" xml:"shareType"`
		With string        `json:"shareWith" xml:"shareWith"`
	} `json:"value" xml:"value"`
}

func (m *matches) add(to account.Recipient) {
	found := sharee{Label: to.Name}
	if found.Value.Type, found.Value.With = typeOf(to), to.Name; to.Group {
		m.Groups = append(m.Groups, found)
	} else {
		m.Users = append(m.Users, found)
	}
}

// ServeSharees answers ShareesCall.
func ServeSharees(c *call.Call) error {
	if !c.Gets() {
		return c.NotAllowed("GET, HEAD")
	}
	query := c.R.URL.Query()
	page, pageErr := strconv.ParseUint(cmp.Or(query.Get("page"), "1"), 10, 16)
	perPage, sizeErr := strconv.ParseUint(cmp.Or(query.Get("perPage"), strconv.Itoa(usualPage)), 10, 16)
	if pageErr != nil || sizeErr != nil || perPage == 0 {
		return fmt.Errorf("%w: page and perPage must be numbers from 1 to 65535", drive.ErrInvalid)
	}
	text := strings.TrimSpace(query.Get("search"))
	found, err := c.Accounts.Recipients(c.Context(), c.User, text)
	if err != nil {
		return err
	}
	// A name comes before the longer ones that start with it, so the first page has an exact match.
	slices.SortStableFunc(found, func(a, b account.Recipient) int {
		first, second, wanted := strings.ToLower(a.Name), strings.ToLower(b.Name), strings.ToLower(text)
		return cmp.Or(cmp.Compare(strings.Index(first, wanted), strings.Index(second, wanted)), cmp.Compare(first, second))
	})
	found = found[min((max(page, 1)-1)*perPage, uint64(len(found))):]
	var reply sharees
	for _, to := range found[:min(perPage, uint64(len(found)))] {
		if strings.EqualFold(to.Name, text) {
			reply.Exact.add(to)
		} else {
			reply.add(to)
		}
	}
	c.W.Header().Set("Cache-Control", "no-store")
	return ocs.Reply(c, reply)
}
