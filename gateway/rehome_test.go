package gateway_test

import (
	"context"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
	"github.com/bucketdav/bucketdav/s3fs"
)

func TestALinkThatAMovingHomeWillKeepIsNeverSaidToBeGone(t *testing.T) {
	s := fresh(t, withAccounts)
	bob := s.add(account.User{Name: "bob", Home: "bob"})
	bob.Put("f", "words")
	early, late := makeLink(bob, "/f"), makeLink(bob, "/f")

	// One revocation passes the check just before the home closes, and lands once the links have been copied.
	var held atomic.Bool
	sent, copied, answered := make(chan struct{}), make(chan struct{}), make(chan int)
	s.wire.Inject(func(c teststore.Call) (*http.Response, error) {
		if c.Operation == "PutObject" && strings.HasSuffix(c.Key, "/links/all") && held.CompareAndSwap(false, true) {
			close(sent)
			<-copied
		}
		return c.Send()
	})
	go func() { answered <- sendShare(bob, "DELETE", early.ID).Status }()
	<-sent
	move := account.Relocation{From: "bob/", To: "people/bob/"}
	_, err := s.storage.(*s3fs.Store).Mover().MoveHome(t.Context(), drive.MovePlan{From: move.From, To: move.To, Switch: func(ctx context.Context) error {
		close(copied)
		equal(t, "the early revocation's status", <-answered, http.StatusServiceUnavailable)
		for _, l := range []publicLink{early, late, late} {
			sendShare(bob, "DELETE", l.ID).Want(http.StatusServiceUnavailable)
		}
		late.visit(bob, "GET", "f", "").Want(http.StatusServiceUnavailable)
		return s.accounts.Relocate(ctx, move)
	}})
	must(t, err)
	late.visit(bob, "GET", "f", "").Want(http.StatusOK, "words")
}

func TestAShareOutlastsTheMovesOfBothHomes(t *testing.T) {
	f, _ := trip(t, "15")
	inShare := makeLink(f.bob, "/Trip/plan.txt")
	for _, name := range []string{"ann", "bob"} {
		move := account.Relocation{From: name + "/", To: "people/" + name + "/"}
		_, err := f.hers.storage.(*s3fs.Store).Mover().MoveHome(t.Context(), drive.MovePlan{From: move.From, To: move.To, Switch: func(ctx context.Context) error {
			f.bob.Do("PROPFIND", "Trip", "", "Depth", "1").Want(http.StatusServiceUnavailable)
			return f.hers.accounts.Relocate(ctx, move)
		}})
		must(t, err)
		bob := serve(t, f.bucket, withAccounts).As(f.bob.User, f.bob.Password)
		bob.Put("Trip/after "+name, "x")
		inShare.visit(bob, "GET", "plan.txt", "").Want(http.StatusOK, "plan")
	}
	equal(t, "the number of objects in the share", len(f.bucket.Keys("people/ann/deep/Trip/after")), 2)
}
