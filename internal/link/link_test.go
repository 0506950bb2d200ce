package link_test

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/link"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
	"github.com/bucketdav/bucketdav/s3fs"
)

func TestMain(m *testing.M) { os.Exit(teststore.Run(m)) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// clocked is a directory whose time the test sets.
type clocked struct {
	*account.Directory
	now time.Time
}

func (c *clocked) Now() time.Time { return c.now }

func TestLinksAndPassesEndOnTime(t *testing.T) {
	ctx, bucket, log := context.Background(), teststore.New(t), slog.New(slog.DiscardHandler)
	store, err := s3fs.Open(ctx, s3fs.Config{Bucket: bucket.Name, Endpoint: bucket.URL, AWS: bucket.AWS(), Logger: log})
	must(t, err)
	defer func() { must(t, store.Close()) }()
	accounts := &clocked{account.New(store.Records(), &account.Single{Name: "alice"}), time.Date(2030, 1, 30, 12, 0, 0, 0, time.UTC)}
	links, home := link.New(store, accounts), store.Drive("", 0)
	_, err = home.Put(ctx, "f", strings.NewReader("F"), drive.Write{Size: 1})
	must(t, err)
	end, err := link.ParseLastDay("2030-01-31")
	must(t, err)
	made, err := links.Create(ctx, account.User{Name: "alice"}, "f", link.Settings{Expires: &end, Password: new("secret")})
	must(t, err)
	password := link.Credentials{Password: "secret"}
	visit, err := links.Open(ctx, made.Token, password)
	must(t, err)
	pass := link.Credentials{Pass: visit.Pass()}

	for _, step := range []struct {
		at          time.Time
		credentials link.Credentials
		want        error
	}{
		{accounts.now.Add(link.PassFor - time.Second), pass, nil},
		{accounts.now.Add(link.PassFor), pass, link.ErrPassword},
		{time.Date(2030, 1, 31, 23, 59, 59, 0, time.UTC), password, nil},
		{time.Date(2030, 2, 1, 0, 0, 0, 0, time.UTC), password, link.ErrNoLink},
	} {
		accounts.now = step.at
		if _, err := links.Open(ctx, made.Token, step.credentials); !errors.Is(err, step.want) {
			t.Errorf("at %v the link gave %v, want %v", step.at, err, step.want)
		}
	}

	must(t, link.Sweep(ctx, home, accounts.Now))
	file, err := home.Stat(ctx, "f")
	must(t, err)
	stored, _, err := home.Shelf().Get(ctx, "links/all")
	must(t, err)
	if file.Marks.Has(drive.LinkInUse) || strings.Contains(string(stored), made.Token) {
		t.Errorf("after a sweep the file has %v, and the record is %s", file.Props, stored)
	}
}
