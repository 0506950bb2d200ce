package gateway_test

import (
	"encoding/base64"
	"encoding/json"
	"net/url"
	"strings"
	"testing"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
	"github.com/bucketdav/bucketdav/internal/testkit/testoauth"
	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
)

type listedDrive struct {
	ID, ETag, DriveType string
	Root                struct{ ID, ETag, WebDAVURL string }
	Quota               struct{ Total, Used, Remaining int64 }
}

func decoded[T any](t testing.TB, reply testdav.Reply) (value T) {
	t.Helper()
	must(t, json.Unmarshal([]byte(reply.Want(200).Body), &value))
	return value
}

func onlyDrive(t testing.TB, reply testdav.Reply) listedDrive {
	t.Helper()
	drives := decoded[struct{ Value []listedDrive }](t, reply).Value
	if len(drives) != 1 {
		t.Fatalf("there are %d drives", len(drives))
	}
	return drives[0]
}

// The requests are those of ownCloud desktop 7.1.0, OpenCloud desktop 3.0.3 and 4, and
// the Androids, as their source makes them: from the bare address to an upload and a refresh.
func TestTheAppsOfOwnCloudAndOpenCloudSetUpAndSync(t *testing.T) {
	for _, replay := range []struct {
		name, instanceRel string
		app               testoauth.App
		// secret is sent by Basic with the client's id. An app without one puts its id in the form.
		secret string
		tus    bool
	}{
		{"ownCloud 7", "http://webfinger.owncloud/rel/server-instance", testoauth.OwnCloudDesktop, "published", true},
		{"ownCloud Android", "http://webfinger.owncloud/rel/server-instance", testoauth.OwnCloudAndroid, "published", false},
		{"OpenCloud", "http://webfinger.opencloud/rel/server-instance", testoauth.OpenCloudDesktop, "", true},
		{"OpenCloud Android", "http://webfinger.opencloud/rel/server-instance", testoauth.OpenCloudAndroid, "", true},
	} {
		t.Run(replay.name, func(t *testing.T) {
			s := fresh(t)
			app, public := replay.app, testoauth.Public(s.Client)
			login := []string{"User-Agent", app.UserAgent}
			send := func(method, target, body string, headers ...string) testdav.Reply {
				t.Helper()
				return testoauth.Send(s.Client, method, target, body, append(headers, login...)...)
			}
			finger := func(resource, rel string) string {
				reply := send("GET", "/.well-known/webfinger?"+url.Values{"resource": {resource}, "rel": {rel}}.Encode(), "").WantHeader("Content-Type", "application/json")
				found := decoded[struct {
					Subject string
					Links   []struct{ Rel, Href string }
				}](t, reply)
				equal(t, "the subject and the relation", found.Subject+found.Links[0].Rel, resource+rel)
				return found.Links[0].Href
			}
			issuer := finger(public+"/", "http://openid.net/specs/connect/1.0/issuer")
			discovery := send("GET", issuer+"/.well-known/openid-configuration", "").Want(200, `"issuer":"`+issuer+`"`, `"client_secret_basic"`, `"none"`,
				`"authorization_endpoint":"`+public+testoauth.AuthorizeRoute+`"`, `"token_endpoint":"`+public+testoauth.TokenRoute+`"`)
			equal(t, "whether registration is announced", strings.Contains(discovery.Body, "registration_endpoint"), false)

			exchange := func(form url.Values) testoauth.Tokens {
				form.Set("scope", "openid offline_access email profile")
				if replay.secret == "" {
					return testoauth.Exchange(s.Client, form)
				}
				form.Del("client_id")
				return testoauth.Exchange(s.Client, form, "Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(app.ID+":"+replay.secret)))
			}
			first := exchange(app.Code(s.Client))
			claims, err := base64.RawURLEncoding.DecodeString(strings.Split(first.ID, ".")[1])
			must(t, err)
			for _, claim := range []string{`"aud":["` + app.ID + `"]`, `"preferred_username":"alice"`, `"sub":"` + account.User{Name: "alice"}.ID() + `"`} {
				equal(t, "whether the ID token has "+claim, strings.Contains(string(claims), claim), true)
			}
			tokens := exchange(refreshForm(app, first.Refresh))
			equal(t, "the tokens", tokens, testoauth.Tokens{Access: tokens.Access, Refresh: tokens.Refresh, Type: "Bearer", ExpiresIn: 3600})
			login = append(login, "Authorization", tokens.Bearer())

			equal(t, "the user's server", finger("acct:me@127.0.0.1", replay.instanceRel), public)
			send("GET", "/ocs/v2.php/cloud/user?format=json", "").Want(200, `"id":"alice"`, `"display-name":"alice"`)
			capabilities := send("GET", "/ocs/v2.php/cloud/capabilities?format=json", "").Want(200, `"spaces":{"enabled":true,"projects":false,"version":"1.0.0"}`, `"productversion"`)
			equal(t, "whether TUS is announced", strings.Contains(capabilities.Body, "creation-with-upload"), replay.tus)
			send("GET", "/graph/v1.0/me", "").Want(200, `"displayName":"alice"`)
			send("GET", "/graph/v1.0/me/photo/$value", "").Want(404)
			before := onlyDrive(t, send("GET", "/graph/v1.0/me/drives", ""))
			space := before.Root.WebDAVURL

			send("MKCOL", space+"/d", "").Want(201)
			upload := send("POST", space, "abc", tus("/d/f", 8)...).Want(201).Header.Get("Location")
			send("HEAD", upload, "").Want(200).WantHeader("Upload-Offset", "3")
			send("PATCH", upload, "defgh", tusChunk(3)...).Want(204)
			send("MOVE", space+"/d/f", "", "Destination", space+"/d/g").Want(201)
			send("GET", space+"/d/g", "").Want(200, "abcdefgh")
			after := onlyDrive(t, send("GET", "/graph/v1.0/me/drives", ""))
			if after.ETag == before.ETag || after.ETag != after.Root.ETag || after.ID != before.ID || after.Root.ID != after.ID || after.DriveType != "personal" {
				t.Errorf("the drive was %+v, and is %+v", before, after)
			}
			equal(t, "the top folder's ETag", s.Stat("").ETag, after.ETag)
			send("PROPFIND", space+"/", "", "Depth", "1").Want(207, ">"+strings.TrimPrefix(space, public)+"/d/<")
		})
	}
}

func TestTheDriveListCostsOneRequestWithAToken(t *testing.T) {
	s := fresh(t, withAccounts)
	ann := s.add(account.User{Name: "ann", Home: "ann", Quota: 10})
	ann.Put("f", "123")
	bearer := testoauth.OwnCloudDesktop.SignIn(ann).Bearer()
	poll := func() listedDrive {
		return onlyDrive(t, testoauth.Send(ann, "GET", "/graph/v1.0/me/drives", "", "Authorization", bearer))
	}
	quota := poll().Quota
	equal(t, "the quota", [3]int64{quota.Total, quota.Used, quota.Remaining}, [3]int64{10, 3, 7})
	testrun.Eventually(t, "the PUT's outcome is stored, and a poll is one request", func() bool { return len(s.wire.During(func() { poll() })) == 1 })
	const polls = 10
	calls := s.costOf(func() {
		for range polls {
			poll()
		}
	})
	if len(calls) > polls {
		t.Errorf("%d polls made these requests: %v", polls, calls)
	}
}

func TestASpaceHidesNoFolderAndOpensNoOtherHome(t *testing.T) {
	s := fresh(t, withAccounts)
	ann, guest := s.add(account.User{Name: "ann", Home: "ann"}), s.add(account.User{Name: "guest", Home: "guest", ReadOnly: true})
	id := onlyDrive(t, ann.Send("GET", "/graph/v1.0/me/drives", "")).ID
	space, short := "/remote.php/dav/spaces/"+id, "/dav/spaces/"+id
	ann.Put("f", "top")
	ann.Send("GET", short+"/f", "").Want(200, "top")
	ann.Send("COPY", short+"/f", "", "Destination", short+"/g").Want(201)
	ann.WantFile("g", "top")

	for _, folder := range []string{"spaces", "spaces/other", "spaces/" + id} {
		ann.Mkdir(folder)
		ann.Put(folder+"/f", "in "+folder)
		ann.Send("GET", "/dav/"+folder+"/f", "").Want(200, "in "+folder)
		ann.Send("GET", space+"/"+folder+"/f", "").Want(200, "in "+folder)
	}
	ann.Send("GET", space+"/f", "").Want(200, "top")
	ann.Send("GET", space+"/../x", "").Want(400)

	guest.Send("GET", space+"/f", "").Want(404)
	guest.Send("GET", short+"/f", "").Want(404)
	guest.Send("GET", "/graph/v1.0/drives/"+id, "").Want(404)
	own := onlyDrive(t, guest.Send("GET", "/graph/v1.0/me/drives", "")).Root.WebDAVURL
	guest.Send("PUT", own+"/f", "x").Want(403)
	ann.Do("COPY", "f", "", "Destination", own+"/f").Want(403)
}

func TestAnAccountThatSyncsWithAPasswordIsNotToldOfSpaces(t *testing.T) {
	s := fresh(t)
	const desktop6 = "Mozilla/5.0 (Linux) mirall/6.0.3 (ownCloud, debian-6.12 ClientArchitecture: x86_64 OsArchitecture: x86_64)"
	const route = "/ocs/v1.php/cloud/capabilities?format=json"
	for agent, want := range map[string]bool{
		desktop6: false, "Mozilla/5.0 (Windows) mirall/5.3.2 (branded)": false, testoauth.OwnCloudAndroid.UserAgent: false, testoauth.OpenCloudAndroid.UserAgent: true,
	} {
		equal(t, "whether spaces are announced to "+agent, strings.Contains(s.Send("GET", route, "", "User-Agent", agent).Want(200).Body, `"spaces"`), want)
	}
	bearer := testoauth.OwnCloudDesktop.SignIn(s.Client).Bearer()
	testoauth.Send(s.Client, "GET", route, "", "User-Agent", desktop6, "Authorization", bearer).Want(200, `"spaces"`)
}
