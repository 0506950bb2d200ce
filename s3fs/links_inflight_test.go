package s3fs

import (
	"context"
	"io"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/link"
)

func TestAVisitorReadsNothingThatHasTakenTheItemsPlace(t *testing.T) {
	t.Parallel()
	for name, replace := range map[string]func(*lab, *process){
		"moved": func(_ *lab, p *process) {
			p.rename("d", "moved")
			p.make(tree{"d/": "", "d/s/": "", "d/s/x": "private"})
		},
		"deleted, and its id given again": func(l *lab, p *process) {
			id := p.stat("d").ID
			must(l.t, p.Remove(ctx, "d", none))
			l.outside("d/s/x", "private")
			p.scan()
			equal(l.t, "the id", p.stat("d").ID, id)
		},
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(t *testing.T, l *lab) {
				l.outside("d/s/x", "public")
				p := l.start()
				v, err := p.visit(p.link("d"))
				must(t, err)
				must(t, failure(v.Drive.Stat(ctx, "s/x")))
				equal(t, "the requests of a visitor's read", len(p.during(func() { _, _ = v.Drive.Stat(ctx, "s/x") })), len(p.during(func() { p.stat("d/s/x") })))
				replace(l, l.start())
				for _, path := range []drive.Path{drive.Root, "s", "s/x", "s/none"} {
					wantErr(t, failure(v.Drive.Stat(ctx, path)), drive.ErrBusy)
					wantErr(t, failure(v.Drive.List(ctx, path)), drive.ErrBusy)
					wantErr(t, failure(v.Drive.Tree(ctx, path)), drive.ErrBusy)
					wantErr(t, failure(v.Drive.Open(ctx, path, drive.Span{})), drive.ErrBusy)
					wantErr(t, failure(v.Drive.Presign(ctx, path, time.Minute)), drive.ErrBusy)
				}
			})
		})
	}
}

// linkHost is an instance that serves the stored accounts and their links.
type linkHost struct {
	*link.Service
	accounts *account.Directory
}

func (p *process) linkHost() linkHost {
	accounts := account.New(p.store.Records(), nil)
	return linkHost{link.New(p.store, accounts), accounts}
}

func (h linkHost) open(t *testing.T, made link.Located) *link.Visit {
	t.Helper()
	v, err := h.Open(ctx, made.Token, link.Credentials{})
	must(t, err)
	return v
}

// annsLink adds an account, and makes it a link that can write to the folder d.
func annsLink(p *process, h linkHost) (account.User, link.Located) {
	ann := account.User{Name: "ann", Identity: account.Identity{Issuer: "https://id.example.org", Subject: "ann"}}
	must(p.t, h.accounts.Add(ctx, ann, ""))
	p.make(tree{"d/": "", "d/f": "F"})
	made, err := h.Create(ctx, ann, "d", link.Settings{Rights: new(drive.ReadWrite)})
	must(p.t, err)
	return ann, made
}

func TestAVisitEndsWithItsLink(t *testing.T) {
	t.Parallel()
	type ending func(h linkHost, ann account.User, id int32) error
	update := func(settings link.Settings) ending {
		return func(h linkHost, ann account.User, id int32) error { return failure(h.Update(ctx, ann, id, settings)) }
	}
	set := func(changes ...func(*account.User)) ending {
		return func(h linkHost, ann account.User, _ int32) (err error) {
			for i := 0; i < len(changes) && err == nil; i++ {
				err = h.accounts.Set(ctx, ann.Name, changes[i])
			}
			return err
		}
	}
	away := func(u *account.User) { u.Home = "elsewhere/" }
	for name, end := range map[string]ending{
		"revoked":        func(h linkHost, ann account.User, id int32) error { return h.Revoke(ctx, ann, id) },
		"a new password": update(link.Settings{Password: new("secret")}),
		"fewer rights":   update(link.Settings{Rights: new(drive.CanRead | drive.CanCreate)}),
		"removed":        func(h linkHost, ann account.User, _ int32) error { return h.accounts.Remove(ctx, ann.Name) },
		"disabled":       set(func(u *account.User) { u.Disabled = true }),
		"read-only":      set(func(u *account.User) { u.ReadOnly = true }),
		"another home":   set(away),
		"away and back":  set(away, func(u *account.User) { u.Home = "" }),
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(t *testing.T, l *lab) {
				p := l.start()
				here, there := p.linkHost(), l.start().linkHost()
				ann, made := annsLink(p, here)
				near, far := here.open(t, made), there.open(t, made)
				must(t, failure(here.Update(ctx, ann, made.ID, link.Settings{Label: new("harmless")})))
				must(t, near.Principal().Check(ctx))

				must(t, end(here, ann, made.ID))
				wantErr(t, near.Principal().Check(ctx), drive.ErrEnded)
				time.Sleep(account.MaxAge)
				late := drive.WithPrincipal(ctx, far.Principal())
				wantErr(t, failure(far.Drive.Put(late, "f", strings.NewReader("late"), unsized)), drive.ErrEnded)
				equal(t, "the file", p.read("d/f"), "F")
			})
		})
	}
}

func TestAVisitEndsWhenItsLinkExpires(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.start()
		h := p.linkHost()
		ann, made := annsLink(p, h)
		must(t, failure(h.Update(ctx, ann, made.ID, link.Settings{Expires: new(time.Now().Add(4 * time.Second))})))
		v := h.open(t, made)
		must(t, v.Principal().Check(ctx))
		time.Sleep(7 * time.Second)
		wantErr(t, v.Principal().Check(ctx), drive.ErrEnded)
	})
}

func TestALinkReturnsWithItsAccountButNotWithItsHome(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.start()
		h := p.linkHost()
		_, made := annsLink(p, h)
		for _, step := range []struct {
			change func(*account.User)
			want   error
		}{
			{func(u *account.User) { u.Disabled = true }, link.ErrNoLink},
			{func(u *account.User) { u.Disabled = false }, nil},
			{func(u *account.User) { u.Home = "elsewhere/" }, link.ErrNoLink},
			{func(u *account.User) { u.Home = "" }, link.ErrNoLink},
		} {
			must(t, h.accounts.Set(ctx, "ann", step.change))
			wantErr(t, failure(h.Open(ctx, made.Token, link.Credentials{})), step.want)
		}
		ann, err := h.accounts.Recent(ctx, "ann")
		must(t, err)
		made, err = h.Create(ctx, ann, "d", link.Settings{})
		must(t, err)
		h.open(t, made)
	})
}

func TestVisitorsShareTheReadsThatCheckThem(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.start()
		h := p.linkHost()
		_, made := annsLink(p, h)
		var visits []*link.Visit
		for range 20 {
			visits = append(visits, h.open(t, made))
		}
		checkAll := func() {
			var checking sync.WaitGroup
			for _, v := range visits {
				checking.Go(func() { wantErr(t, v.Principal().Check(ctx), nil) })
			}
			checking.Wait()
		}
		equal(t, "the requests for short visits", len(p.during(checkAll)), 0)
		time.Sleep(account.MaxAge)
		// Of each record, one read is under way when the others arrive, and they share the next.
		if calls := p.during(checkAll); len(calls) < 2 || len(calls) > 4 {
			t.Errorf("twenty long visits made the requests %v", calls)
		}
	})
}

func TestNoLinkIsChangedForAnAccountWhoseAccessHasEnded(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.start()
		h := p.linkHost()
		ann, made := annsLink(p, h)
		ended := drive.WithPrincipal(ctx, drive.Principal{Name: ann.Name, Check: func(context.Context) error { return drive.ErrEnded }})
		wantErr(t, failure(h.Create(ended, ann, "d", link.Settings{})), drive.ErrEnded)
		wantErr(t, failure(h.Update(ended, ann, made.ID, link.Settings{Rights: new(drive.CanRead)})), drive.ErrEnded)
		wantErr(t, h.Revoke(ended, ann, made.ID), drive.ErrEnded)
		equal(t, "the rights", h.open(t, made).Rights, drive.ReadWrite)
	})
}

func TestAVisitorsDownloadOutlastsAMoveButNotADelete(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.start()
		p.put("f", "content")
		v, err := p.visit(p.link("f"))
		must(t, err)
		file, err := v.Drive.Open(ctx, "f", drive.Span{})
		must(t, err)
		defer func() { _ = file.Close() }()
		readLater := func() error {
			time.Sleep(account.MaxAge)
			return failure(io.ReadFull(file, make([]byte, 1)))
		}
		p.rename("f", "g")
		must(t, readLater())
		must(t, p.Remove(ctx, "g", none))
		wantErr(t, readLater(), drive.ErrEnded)
	})
}

func TestAVisitWithoutThePasswordIndexesNothing(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.start()
		p.make(tree{"d/": "", "d/f": "F"})
		made, err := p.links().Create(ctx, linkOwner, "d/f", link.Settings{Password: new("secret")})
		must(t, err)
		p = l.rebuilt()
		calls := p.during(func() { wantErr(t, failure(p.visit(made)), link.ErrPassword) })
		equal(t, "the requests", strings.Join(calls, " "), "GetObject")
	})
}
