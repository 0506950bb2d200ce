package e2e

import (
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

func TestTheCommandsDoWhatAnAdministratorDoes(t *testing.T) {
	t.Parallel()
	c := command{t, testrun.On(teststore.New(t))}
	c.run("user add --password-stdin ann")
	s := testrun.Start(t, c.variables, c.words("serve")...)
	choose := func(printed, password string) {
		form := url.Values{"new": {password}, "again": {password}}.Encode()
		link := regexp.MustCompile(`\S*/web/welcome/\w+`).FindString(printed)
		s.As("", "").Send("POST", link, form, "Content-Type", "application/x-www-form-urlencoded", "User-Agent", "Mozilla/5.0 Firefox/140").Want(303)
		equal(t, "whether the log has the token", strings.Contains(s.Output(), link[len(link)-20:]), false)
	}
	invitation := c.run("user invite --admin --quota 1MB --public-url "+s.Server+"/ kim", "works once", s.Server+"/web/welcome/")
	c.run("user list", "invited, administrator")
	c.fails("user invite KIM", "exists")
	choose(invitation, "the first password")
	s.As("kim", "the first password").Put("f", "12345")
	c.run("user list --used", "USED", "5 B")

	choose(c.run("user reset Kim", "give --public-url"), "the second password")
	c.run("user session end kim " + strings.Fields(c.run("user session list kim", "Firefox"))[3])
	c.fails("user session end kim 0123456789ab", "not found")
	c.run("user session end kim all")
	c.fails("user remove-second-factor kim", "no second factor")
	c.run("user set --disabled --admin=false kim")
	c.fails("user reset kim", "disabled")
	testrun.Eventually(t, "kim is shut out", func() bool { return s.As("kim", "the second password").Do("GET", "f", "").Status == 403 })

	c.run("user remove kim")
	c.run("user add --password-stdin kim", "The home /kim/ has been used before")
	c.run("user add --password-stdin --home kim guest", "guest shares the home /kim/ with kim")
	equal(t, "what a new home is told", c.run("user add --password-stdin eve"), "Added eve.\n")
	c.run("user set --quota none eve")
	c.run("user set --home kim eve", "eve shares the home /kim/ with kim")
}
