package s3fs

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/pquerna/otp/totp"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/sim"
)

func init() { simFeatures = append(simFeatures, simulatePeople) }

// simPerson signs in at an outside provider, so that most seeds hash no password.
var simPerson = account.Identity{Issuer: "https://id.example.org", Subject: "ben"}

// simSession is one sign-in on the page.
type simSession struct {
	number     int
	token      string
	credential account.Credential
	// doubted is set once anything has been sent that may end it, and ended once such a thing has been acknowledged.
	doubted bool
	ended   time.Time
}

// simPeople starts and ends the sessions of one account, and has those that have ended try to write.
type simPeople struct {
	*sim.World
	sessions []*simSession
	// begun counts the changes that end all sessions, and settled those of them that are known to be over.
	begun, settled int

	mu          sync.Mutex
	directories map[*sim.Instance]*account.Directory
}

func simulatePeople(w *sim.World) {
	// State that is lost or put back takes the accounts with it.
	if !w.Chance(0.2) || w.Has(sim.LostState, sim.RestoredState) {
		return
	}
	p := &simPeople{World: w, directories: map[*sim.Instance]*account.Directory{}}
	w.Offer(10, p.next)
	w.AtEnd(func() {
		if len(p.sessions) > 0 {
			w.Wait(account.MaxAge)
		}
		for _, s := range p.sessions {
			_ = w.Do(p.use(s))
		}
		if w.Chance(0.05) {
			p.useSecretsTwice()
		}
	})
}

func (p *simPeople) directory(i *sim.Instance) *account.Directory {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.directories[i] == nil {
		p.directories[i] = account.NewWithClocks(i.Storage.Records(), nil, i.Clocks)
	}
	return p.directories[i]
}

func (p *simPeople) next() *sim.Op {
	if len(p.sessions) == 0 || p.Chance(0.25) {
		return p.signIn()
	}
	switch s := sim.Pick(p.World, p.sessions...); {
	case p.Chance(0.15):
		return p.end("END session "+fmt.Sprint(s.number), []*simSession{s}, func(ctx context.Context, d *account.Directory) error {
			return d.EndSession(ctx, s.credential.User.Name, s.credential.Session)
		})
	case p.Chance(0.2):
		name := s.credential.User.Name
		if p.Chance(0.5) {
			return p.endAll("REMOVE the account", func(ctx context.Context, d *account.Directory) error { return d.Remove(ctx, name) })
		}
		return p.endAll("SIGN OUT everywhere", func(ctx context.Context, d *account.Directory) error { return d.SignOut(ctx, name) })
	default:
		return p.use(s)
	}
}

func (p *simPeople) signIn() *sim.Op {
	s, settled := new(simSession), p.settled
	return &sim.Op{
		Text: "SIGN IN",
		Run: func(ctx context.Context, i *sim.Instance) error {
			c, err := p.directory(i).Provision(ctx, simPerson, "ben")
			if err == nil {
				s.token, s.credential, err = p.directory(i).StartSession(ctx, c, "a browser")
			}
			return err
		},
		Then: func(err error) {
			if err == nil {
				s.number, s.doubted = len(p.sessions), p.begun > settled
				p.sessions = append(p.sessions, s)
			}
		},
	}
}

func (p *simPeople) end(text string, sessions []*simSession, change func(context.Context, *account.Directory) error) *sim.Op {
	for _, s := range sessions {
		s.doubted = true
	}
	return &sim.Op{
		Text: text,
		Run:  func(ctx context.Context, i *sim.Instance) error { return change(ctx, p.directory(i)) },
		Then: func(err error) {
			for _, s := range sessions {
				if err == nil && s.ended.IsZero() {
					s.ended = p.Now()
				}
			}
		},
	}
}

func (p *simPeople) endAll(text string, change func(context.Context, *account.Directory) error) *sim.Op {
	p.begun++
	op := p.end(text, p.sessions, change)
	then := op.Then
	op.Then = func(err error) {
		if then(err); err == nil {
			p.settled++
		}
	}
	return op
}

// use shows the cookie or, if the session must have ended, goes on with a write that began before.
func (p *simPeople) use(s *simSession) *sim.Op {
	over, late := !s.ended.IsZero() && p.Now().Sub(s.ended) >= account.MaxAge, p.Folder().Join("late")
	var wrote bool
	return &sim.Op{
		Text: fmt.Sprint("USE session ", s.number),
		Run: func(ctx context.Context, i *sim.Instance) error {
			d := p.directory(i)
			_, _, err := d.Verify(ctx, account.Session, s.token)
			if over {
				ctx = drive.WithPrincipal(ctx, drive.Principal{Name: "ben", Check: func(ctx context.Context) error { return d.Check(ctx, s.credential) }})
				_, refusal := i.Drive.Put(ctx, late, strings.NewReader("late"), drive.Write{Size: 4})
				wrote = refusal == nil
			}
			return err
		},
		Then: func(err error) {
			if over && (err == nil || wrote) {
				p.Failf("people", "session %d still works %s after its end", s.number, account.MaxAge)
			}
			if !s.doubted && errors.Is(err, account.ErrToken) {
				p.Failf("people", "session %d was signed out, but never ended", s.number)
			}
		},
	}
}

// useSecretsTwice gives an invitation, a code and a recovery code to two instances each.
func (p *simPeople) useSecretsTwice() {
	password := rand.Text()
	var made account.Invitation
	var entry account.Entry
	var cookie string
	var recovery []string
	secret := account.NewFactorSecret()
	do := func(text string, run func(context.Context, *account.Directory) error) error {
		return p.Do(&sim.Op{Text: text, Run: func(ctx context.Context, i *sim.Instance) error { return run(ctx, p.directory(i)) }})
	}
	once := func(text string, run func(context.Context, *account.Directory) error) {
		if first, second := do(text, run), do(text+" again", run); first != nil || second == nil {
			p.Failf("people", "%s gave %v, and then %v", text, first, second)
		}
	}
	if do("INVITE", func(ctx context.Context, d *account.Directory) (err error) {
		made, err = d.Invite(ctx, account.User{Name: "kim", Home: "kim"})
		return err
	}) != nil {
		return
	}
	once("ACCEPT", func(ctx context.Context, d *account.Directory) error {
		accepted, err := d.Accept(ctx, made.Token, password)
		if err == nil {
			cookie, _, err = d.StartSession(ctx, accepted.Credential, "a browser")
		}
		return err
	})
	once("TURN ON a second factor", func(ctx context.Context, d *account.Directory) error {
		c, _, err := d.Verify(ctx, account.Session, cookie)
		if err != nil {
			return err
		}
		code, _ := totp.GenerateCode(secret, d.Now())
		_, codes, err := d.As(c).TurnOnFactor(ctx, account.Proof{Password: password}, secret, code)
		if err == nil {
			recovery = codes
			entry, err = d.SignIn(ctx, "kim", password, "")
		}
		return err
	})
	p.Wait(time.Minute) // past the code that has been used, by every instance's idea of the time
	next, _ := totp.GenerateCode(secret, p.Now())
	for _, code := range append([]string{next}, recovery[:min(len(recovery), 1)]...) {
		once("GIVE A CODE", func(ctx context.Context, d *account.Directory) error {
			_, err := d.GiveCode(ctx, entry.Ticket, code)
			return err
		})
	}
}
