package gateway_test

import (
	"context"
	"net/http"
	"strings"
	"testing"

	"github.com/bucketdav/bucketdav/gateway"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/link"
	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

const exclusiveLock = `<lockinfo xmlns="DAV:"><lockscope><exclusive/></lockscope><locktype><write/></locktype></lockinfo>`

func stagedChunks(bucket *teststore.Bucket) (count int) {
	for _, key := range bucket.Keys(".bucketdav/homes/") {
		if strings.Contains(key, "/chunks/") {
			count++
		}
	}
	return count
}

func TestWhatALinkAndItsAccountHoldEndsWithThem(t *testing.T) {
	t.Parallel()
	ctx := context.Background()
	change := func(edits ...func(*account.User)) func(served, testdav.Client, publicLink) {
		return func(s served, _ testdav.Client, _ publicLink) {
			for _, edit := range edits {
				must(s.T, s.accounts.Set(ctx, "bob", edit))
			}
		}
	}
	leave, comeBack := func(u *account.User) { u.Home = "elsewhere/" }, func(u *account.User) { u.Home = "family/" }
	for name, c := range map[string]struct {
		end         func(s served, bob testdav.Client, l publicLink)
		endsAccount bool
	}{
		"revoked": {end: func(_ served, bob testdav.Client, l publicLink) { sendShare(bob, "DELETE", l.ID).Want(http.StatusOK) }},
		"made read-only": {end: func(_ served, bob testdav.Client, l publicLink) {
			sendShare(bob, "PUT", l.ID, "permissions", "1").Want(http.StatusOK)
		}},
		"account removed":       {func(s served, _ testdav.Client, _ publicLink) { must(s.T, s.accounts.Remove(ctx, "bob")) }, true},
		"account disabled":      {change(func(u *account.User) { u.Disabled = true }), true},
		"another home":          {change(leave), true},
		"another home and back": {end: change(leave, comeBack)},
	} {
		t.Run(name, func(t *testing.T) {
			bucket := teststore.New(t)
			s := serve(t, bucket, withAccounts)
			ann, bob := s.add(account.User{Name: "ann", Home: "family/"}), s.add(account.User{Name: "bob", Home: "family/"})
			bob.Mkdir("d")
			l, visitor := makeLink(bob, "/d", "permissions", "15"), s.As("", "")
			visitor.Send("LOCK", l.files()+"f", exclusiveLock).Want(http.StatusCreated)
			bob.Do("LOCK", "own", exclusiveLock).Want(http.StatusCreated)
			for client, upload := range map[*testdav.Client]string{&visitor: "/public.php/dav/uploads/" + l.Token + "/u", &bob: "/remote.php/dav/uploads/bob/u"} {
				client.Send("MKCOL", upload, "").Want(http.StatusCreated)
				client.Send("PUT", upload+"/1", "x").Want(http.StatusCreated)
			}
			ann.Do("PUT", "d/f", "x").Want(http.StatusLocked)

			c.end(s, bob, l)
			ann.Do("PUT", "d/f", "x").Want(http.StatusNoContent)
			status, chunks := http.StatusLocked, 1
			if c.endsAccount {
				status, chunks = http.StatusNoContent, 0
			}
			ann.Do("PUT", "own", "x").Want(status)
			if name != "revoked" {
				must(t, link.Releasing(ctx, s.storage, s.accounts, "Ann", func() error { return nil }))
			}
			equal(t, "the number of staged chunks", stagedChunks(bucket), chunks)
		})
	}
}

func TestTheLinksOfAnAccountThatHasLeftItsHomeLeaveNoMark(t *testing.T) {
	s, ctx := fresh(t, withAccounts), t.Context()
	ann := s.add(account.User{Name: "ann", Home: "family/"})
	ann.Mkdir("common")
	makeLink(ann, "/common")
	for name, c := range map[string]struct {
		change func(*account.User)
		stays  bool
	}{
		"removed":  {},
		"moved":    {change: func(u *account.User) { u.Home = "elsewhere/" }},
		"disabled": {change: func(u *account.User) { u.Disabled = true }, stays: true},
	} {
		member := s.add(account.User{Name: name, Home: "family/"})
		member.Mkdir(name)
		l := makeLink(member, "/"+name)
		makeLink(member, "/common")
		must(t, link.Releasing(ctx, s.storage, s.accounts, name, func() error {
			if c.change == nil {
				return s.accounts.Remove(ctx, name)
			}
			return s.accounts.Set(ctx, name, c.change)
		}))
		home := s.storage.Drive("family/", 0)
		for path, want := range map[drive.Path]bool{drive.Path(name): c.stays, "common": true} {
			folder, err := home.Stat(ctx, path)
			must(t, err)
			equal(t, name+": whether "+string(path)+" is shown as shared", folder.Marks.Has(drive.LinkInUse), want)
		}
		stored, _, err := home.Shelf().Get(ctx, "links/all")
		must(t, err)
		equal(t, name+": whether the link is stored", strings.Contains(string(stored), l.Token), c.stays)
	}
}

func TestARemovedAccountsLinkDoesNotPassToASingleUserOfItsName(t *testing.T) {
	t.Parallel()
	bucket := teststore.New(t)
	s := serve(t, bucket, withAccounts)
	owner := s.add(account.User{Name: testdav.User})
	owner.Put("f", "words")
	l := makeLink(owner, "/f")
	must(t, link.Releasing(t.Context(), s.storage, s.accounts, owner.User, func() error { return s.accounts.Remove(t.Context(), owner.User) }))
	l.visit(serve(t, bucket).Client, "GET", "f", "").Want(http.StatusNotFound)
}

func TestTheSweepFreesOnlyWhatDeadLinksHaveStaged(t *testing.T) {
	t.Parallel()
	bucket := teststore.New(t)
	s := serve(t, bucket)
	s.Mkdir("deleted", "moved")
	uploads := []string{"/remote.php/dav/uploads/" + testdav.User + "/u"}
	for _, folder := range []string{"/deleted", "/moved"} {
		uploads = append(uploads, "/public.php/dav/uploads/"+makeLink(s.Client, folder, "permissions", "4").Token+"/u")
	}
	for _, upload := range uploads {
		s.Send("MKCOL", upload, "").Want(http.StatusCreated)
		s.Send("PUT", upload+"/1", "x").Want(http.StatusCreated)
	}
	s.Do("DELETE", "deleted", "").Want(http.StatusNoContent)
	s.Do("MOVE", "moved", "", "Destination", s.URL("elsewhere")).Want(http.StatusCreated)
	must(t, gateway.Sweep(context.Background(), s.storage, ""))
	// The stored accounts know nothing of the single user, which is no proof of an end.
	must(t, s.storage.Drive("", 0).Release(drive.WithCensus(context.Background(), link.Census(s.storage, s.accounts))))
	equal(t, "the number of staged chunks", stagedChunks(bucket), 2)
}
