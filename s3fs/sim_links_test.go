package s3fs

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/link"
	"github.com/bucketdav/bucketdav/internal/testkit/sim"
)

func init() { simFeatures = append(simFeatures, simulateLinks) }

const (
	linkStaysDead = "a link that has ended never works again"
	linkStaysPut  = "a link shows only the file that it was made for"
	visitEnds     = "a visit ends with the rights that it came in by"
)

type simLinks struct {
	*sim.World
	owner account.User
	made  []link.Located
	// ended has the tokens of the links that a client has revoked, or has found dead.
	ended map[string]bool
	// cut has the first acknowledged revoking of each link, by token, and narrowed the first that made it read-only.
	cut, narrowed map[string]simChange
	// narrowing has the links that a client has tried to make read-only.
	narrowing map[string]bool

	mu    sync.Mutex
	hosts map[*sim.Instance]*simLinkHost
}

// simChange says when and where a link was changed.
type simChange struct {
	at time.Time
	on *sim.Instance
}

// simLinkHost is one instance's service, with the first visit to each link, whose request is still in flight.
type simLinkHost struct {
	*link.Service
	inFlight map[string]*link.Visit
}

func simulateLinks(w *sim.World) {
	// A link marks its file, of which the model knows nothing. State that is put back revives links.
	if !w.Chance(0.1) || w.Has(sim.RestoredState, sim.WrongBucket) {
		return
	}
	l := &simLinks{
		World: w, owner: account.User{Name: "owner", Home: w.Home}, hosts: map[*sim.Instance]*simLinkHost{},
		ended: map[string]bool{}, narrowing: map[string]bool{}, cut: map[string]simChange{}, narrowed: map[string]simChange{},
	}
	w.Offer(5, l.create)
	w.Offer(2, func() *sim.Op { return l.onSome(l.revoke) })
	w.Offer(8, func() *sim.Op { return l.onSome(l.visit) })
	w.Offer(2, func() *sim.Op { return l.onSome(l.narrow) })
	w.Offer(8, func() *sim.Op { return l.onSome(l.goOn) })
	w.Offer(4, l.drop)
	w.AtEnd(func() {
		for _, made := range l.made {
			// The Then of each judges its outcome.
			_, _, _ = w.Do(l.visit(made)), w.Do(l.revoke(made)), w.Do(l.goOn(made))
		}
		w.Wait(account.MaxAge)
		for _, made := range l.made {
			_, _ = w.Do(l.goOn(made)), w.Do(l.visit(made))
		}
	})
}

// anywhere is where a link's file may be by the time that its mark is changed.
var anywhere = []drive.Path{drive.Root}

func (l *simLinks) service(i *sim.Instance) *simLinkHost {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.hosts[i] == nil {
		accounts := account.NewWithClocks(i.Storage.Records(), &account.Single{Name: l.owner.Name, Home: l.owner.Home}, i.Clocks)
		l.hosts[i] = &simLinkHost{link.NewWithClocks(i.Storage, accounts, i.Clocks), map[string]*link.Visit{}}
	}
	return l.hosts[i]
}

// inFlight returns an instance's lasting visit to a link. If it has none yet, that is the one given, which may be nil.
func (l *simLinks) inFlight(i *sim.Instance, token string, opened *link.Visit) *link.Visit {
	host := l.service(i)
	l.mu.Lock()
	defer l.mu.Unlock()
	if host.inFlight[token] == nil {
		host.inFlight[token] = opened
	}
	return host.inFlight[token]
}

func (l *simLinks) onSome(op func(link.Located) *sim.Op) *sim.Op {
	if len(l.made) == 0 {
		return l.create()
	}
	return op(sim.Pick(l.World, l.made...))
}

func (l *simLinks) create() *sim.Op {
	path := sim.Pick(l.World, l.File(), l.Folder())
	var made link.Located
	return &sim.Op{
		Text: "SHARE /" + string(path), Marks: []drive.Path{path},
		Run: func(ctx context.Context, i *sim.Instance) (err error) {
			made, err = l.service(i).Create(ctx, l.owner, path, link.Settings{Rights: new(drive.ReadWrite)})
			return err
		},
		Then: func(err error) {
			if err == nil {
				l.made = append(l.made, made)
			}
		},
	}
}

// drop sends a file through a new upload-only link, whole or in chunks. It replaces nothing, which the checks of every other file then show.
func (l *simLinks) drop() *sim.Op {
	folder, name := l.Folder(), sim.Pick[drive.Path](l.World, drive.Path(l.File().Name()), "s/f") // the simulation tells folders by their names
	op, chunked, planned := &sim.Op{Adds: []drive.Path{folder}}, l.Chance(0.3), l.Chance(0.5)
	content, modTime := l.NewDelivery(op)
	op.Text = fmt.Sprintf("DROP %s as %s into /%s (in chunks: %t)", strings.Fields(content)[0], name, folder, chunked)
	op.Run = func(ctx context.Context, i *sim.Instance) error {
		made, err := l.service(i).Create(ctx, l.owner, folder, link.Settings{Rights: new(drive.UploadOnly)})
		if err != nil {
			return err
		}
		visit, err := l.service(i).Open(ctx, made.Token, link.Credentials{})
		if err != nil {
			return err
		}
		ctx, write := drive.WithPrincipal(ctx, visit.Principal()), drive.Write{Size: int64(len(content)), ModTime: modTime}
		write.Conditions.Principal = visit.Principal().Name
		if !chunked {
			return failure(visit.Drive.Put(ctx, name, strings.NewReader(content), write))
		}
		id, plan := fmt.Sprint(modTime.Unix()), drive.Plan{Write: write}
		if planned {
			plan.Target = name
		}
		if _, err := visit.Drive.BeginUpload(ctx, id, plan); err != nil {
			return err
		}
		for n, half := range []string{content[:len(content)/2], content[len(content)/2:]} {
			chunk := drive.Chunk{Name: fmt.Sprint(n), Offset: drive.Unknown, Size: int64(len(half))}
			if _, err := visit.Drive.PutChunk(ctx, id, chunk, strings.NewReader(half)); err != nil {
				return err
			}
		}
		return failure(visit.Drive.FinishUpload(ctx, id, name, write))
	}
	return op
}

func (l *simLinks) revoke(made link.Located) *sim.Op {
	var on *sim.Instance
	return &sim.Op{
		Text: fmt.Sprintf("REVOKE the link %d", made.ID), Marks: anywhere,
		Run: func(ctx context.Context, i *sim.Instance) error {
			on = i
			return l.service(i).Revoke(ctx, l.owner, made.ID)
		},
		Then: func(err error) {
			if err == nil {
				l.ended[made.Token], l.cut[made.Token] = true, cmp.Or(l.cut[made.Token], simChange{l.Now(), on})
			}
		},
	}
}

func (l *simLinks) narrow(made link.Located) *sim.Op {
	l.narrowing[made.Token] = true
	var on *sim.Instance
	return &sim.Op{
		Text: fmt.Sprintf("MAKE READ-ONLY the link %d", made.ID), Marks: anywhere,
		Run: func(ctx context.Context, i *sim.Instance) error {
			on = i
			return failure(l.service(i).Update(ctx, l.owner, made.ID, link.Settings{Rights: new(drive.CanRead)}))
		},
		Then: func(err error) {
			if err == nil {
				l.narrowed[made.Token] = cmp.Or(l.narrowed[made.Token], simChange{l.Now(), on})
			}
		},
	}
}

// goOn is the next step of a request that came in by a link some time ago: it is checked, and reads the shared item.
func (l *simLinks) goOn(made link.Located) *sim.Op {
	began, cut, narrowed := l.Now(), l.cut[made.Token], l.narrowed[made.Token]
	var on *sim.Instance
	var visit *link.Visit
	var checked error
	var shown drive.Info
	knows := func(c simChange) bool { return c.on == on || c.on != nil && began.Sub(c.at) >= account.MaxAge }
	return &sim.Op{
		Text: fmt.Sprintf("GO ON with a visit to the link %d", made.ID),
		Run: func(ctx context.Context, i *sim.Instance) (err error) {
			if on, visit = i, l.inFlight(i, made.Token, nil); visit == nil {
				return nil
			}
			if checked = visit.Principal().Check(ctx); checked != nil {
				return checked
			}
			item := drive.Root
			if !visit.File.IsFolder {
				item = drive.Path(visit.File.Path.Name())
			}
			shown, err = visit.Drive.Stat(ctx, item)
			return err
		},
		Then: func(err error) {
			switch {
			case visit == nil:
			case checked == nil && (knows(cut) || knows(narrowed) && visit.Rights != drive.CanRead):
				l.Failf(visitEnds, "a visit to the link %d goes on at %s", made.ID, on)
			case errors.Is(checked, drive.ErrEnded) && !l.narrowing[made.Token]: // so no later visit may find it working
				l.ended[made.Token] = true
			case err == nil && shown.ID != made.File.ID:
				l.Failf(linkStaysPut, "a visit to the link %d shows another /%s", made.ID, visit.File.Path)
			}
		},
	}
}

func (l *simLinks) visit(made link.Located) *sim.Op {
	endedBefore := l.ended[made.Token]
	var visit *link.Visit
	return &sim.Op{
		Text: fmt.Sprintf("VISIT the link %d to /%s", made.ID, made.File.Path),
		Run: func(ctx context.Context, i *sim.Instance) (err error) {
			visit, err = l.service(i).Open(ctx, made.Token, link.Credentials{})
			l.inFlight(i, made.Token, visit)
			return err
		},
		Then: func(err error) {
			switch {
			case errors.Is(err, link.ErrNoLink):
				l.ended[made.Token] = true
			case err != nil:
			case endedBefore:
				l.Failf(linkStaysDead, "the link %d shows /%s", made.ID, visit.File.Path)
			case visit.File.ID != made.File.ID:
				l.Failf(linkStaysPut, "the link %d shows /%s", made.ID, visit.File.Path)
			}
		},
	}
}
