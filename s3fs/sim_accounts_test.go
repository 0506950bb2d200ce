package s3fs

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/sim"
)

func init() { simFeatures = append(simFeatures, simulateSignIns) }

const (
	simAccount = "ann"
	// simMaxSignIns is fewer than the codes that an account may have waiting.
	simMaxSignIns = 6
)

// simSignIn is one OAuth sign-in, as far as its client knows.
type simSignIn struct {
	label, code string
	authorized  time.Time
	redemptions int // that were sent
	device      string
	revoking    bool
	revoked     time.Time

	// held is the refresh token that the app has, and spent those that it has had. Its first is the zero Serial.
	held  account.Serial
	spent []account.Serial
	// used is the generation of the newest token that the gateway has rotated.
	used int64
	// refreshing counts the refreshes that are under way. The app takes a new token only when none is.
	refreshing int
}

// ended notes that the gateway has said that the device is gone.
func (s *simSignIns) ended(in *simSignIn) {
	if in.revoked.IsZero() {
		in.revoked = s.Now()
	}
}

// simSignIns takes sign-ins from their codes through refreshes to their revocation or a replay, with each step on any instance.
type simSignIns struct {
	*sim.World
	consents int
	signIns  []*simSignIn

	mu          sync.Mutex
	directories map[*sim.Instance]*account.Directory
}

func simulateSignIns(w *sim.World) {
	if !w.Chance(0.3) {
		return
	}
	s := &simSignIns{World: w, directories: map[*sim.Instance]*account.Directory{}}
	w.Offer(10, s.next)
	w.AtEnd(func() {
		if len(s.signIns) == 0 {
			return
		}
		s.useAll()
		if first := s.signIns[0]; first.device != "" {
			for range 3 {
				_ = w.Do(s.refresh(first))
			}
			if len(first.spent) > 0 {
				_ = w.Do(s.replay(first))
			}
		}
		if last := s.signIns[len(s.signIns)-1]; last.device != "" {
			_ = w.Do(s.revoke(last))
		}
		w.Wait(account.MaxAge)
		s.useAll()
		_ = w.Do(s.list())
	})
}

// useAll tries each device a few times, so that it meets several instances.
func (s *simSignIns) useAll() {
	for _, in := range slices.Repeat(s.signIns, 3) {
		if in.device != "" {
			_ = s.Do(s.use(in))
		}
	}
}

func (s *simSignIns) directory(i *sim.Instance) *account.Directory {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.directories[i] == nil {
		s.directories[i] = account.NewWithClocks(i.Storage.Records(), &account.Single{Name: simAccount, Home: s.Home}, i.Clocks).WithHomes(i.Storage)
	}
	return s.directories[i]
}

// require reports a broken promise, unless the operator may have taken the accounts away or put old ones back.
func (s *simSignIns) require(holds bool, format string, args ...any) {
	if !holds && !s.Has(sim.LostState, sim.RestoredState) {
		s.Failf("sign-ins", format, args...)
	}
}

func (s *simSignIns) next() *sim.Op {
	if s.consents < simMaxSignIns && (len(s.signIns) == 0 || s.Chance(0.15)) {
		return s.authorize()
	}
	if len(s.signIns) == 0 {
		return nil
	}
	switch in := sim.Pick(s.World, s.signIns...); {
	case in.device == "" || s.Chance(0.03):
		return s.redeem(in)
	case s.Chance(0.05):
		return s.revoke(in)
	case len(in.spent) > 0 && s.Chance(0.15):
		return s.replay(in)
	case s.Chance(0.7):
		return s.refresh(in)
	default:
		return s.use(in)
	}
}

func (s *simSignIns) authorize() *sim.Op {
	s.consents++
	in := &simSignIn{label: fmt.Sprint("device ", s.consents), authorized: s.Now()}
	return &sim.Op{
		Text: "AUTHORIZE " + in.label,
		Run: func(ctx context.Context, i *sim.Instance) (err error) {
			in.code, err = s.directory(i).Authorize(ctx, simAccount, account.Authorization{Client: "app"})
			return err
		},
		Then: func(err error) {
			if err == nil {
				s.signIns = append(s.signIns, in)
			}
		},
	}
}

func (s *simSignIns) redeem(in *simSignIn) *sim.Op {
	in.redemptions++
	in.revoking = in.revoking || in.redemptions > 1 // any of them may be the replay
	replays := in.device != ""
	var user account.Credential
	return &sim.Op{
		Text: "REDEEM the code of " + in.label,
		Run: func(ctx context.Context, i *sim.Instance) (err error) {
			user, _, err = s.directory(i).Redeem(ctx, in.code, in.label, func(account.Authorization) error { return nil })
			return err
		},
		Then: func(err error) {
			fresh := in.redemptions == 1 && s.Now().Sub(in.authorized) < 9*time.Minute
			s.require(!fresh || !errors.Is(err, drive.ErrNotFound), "the unused code of %s was refused", in.label)
			s.require(in.redemptions > 1 || !errors.Is(err, account.ErrReplayed), "the first use of the code of %s was taken for a replay", in.label)
			if errors.Is(err, account.ErrReplayed) || replays && errors.Is(err, drive.ErrNotFound) {
				s.ended(in)
			}
			if err == nil {
				s.require(in.device == "", "the code of %s worked twice", in.label)
				in.device = user.Device
			}
		},
	}
}

func (s *simSignIns) revoke(in *simSignIn) *sim.Op {
	in.revoking = true
	id := in.device
	return &sim.Op{
		Text: "REVOKE " + in.label,
		Run:  func(ctx context.Context, i *sim.Instance) error { return s.directory(i).Revoke(ctx, simAccount, id) },
		Then: func(err error) {
			if err == nil {
				s.ended(in)
			}
		},
	}
}

// rotate is a request to the token endpoint.
func (s *simSignIns) rotate(text, id string, shown account.Serial, then func(next account.Serial, err error)) *sim.Op {
	var next account.Serial
	return &sim.Op{
		Text: text,
		Run: func(ctx context.Context, i *sim.Instance) error {
			credential, _, err := s.directory(i).DeviceKey(ctx, account.Refresh, simAccount, id)
			if err == nil {
				next, err = s.directory(i).Rotate(ctx, credential, shown)
			}
			return err
		},
		Then: func(err error) { then(next, err) },
	}
}

// refresh is the app's own. It may run beside others, and lose its reply.
func (s *simSignIns) refresh(in *simSignIn) *sim.Op {
	in.refreshing++
	shown, loses := in.held, s.Chance(0.2)
	return s.rotate(fmt.Sprintf("REFRESH %s with token %d", in.label, shown.Generation), in.device, shown, func(next account.Serial, err error) {
		in.refreshing--
		if errors.Is(err, account.ErrReplayed) && !in.revoking { // lost or restored state is no excuse
			s.Failf("sign-ins", "the newest refresh token of %s was taken for a replay", in.label)
		}
		s.require(in.revoking || !errors.Is(err, account.ErrToken), "%s was signed out, but never revoked", in.label)
		if err != nil {
			return
		}
		s.require(next.Generation == shown.Generation+1, "token %d of %s was followed by %d", shown.Generation, in.label, next.Generation)
		if in.used = max(in.used, shown.Generation); !loses && in.refreshing == 0 {
			in.held, in.spent = next, append(in.spent, shown)
		}
	})
}

// replay is a thief's refresh, with a token that the app has had.
func (s *simSignIns) replay(in *simSignIn) *sim.Op {
	in.revoking = true
	shown := sim.Pick(s.World, in.spent...)
	overtaken := shown.Generation < in.used
	return s.rotate(fmt.Sprintf("REPLAY token %d of %s", shown.Generation, in.label), in.device, shown, func(_ account.Serial, err error) {
		s.require(!overtaken || err != nil && !errors.Is(err, account.ErrNotRotated), "token %d of %s worked after its successor", shown.Generation, in.label)
		if errors.Is(err, account.ErrReplayed) {
			s.ended(in)
		}
	})
}

func (s *simSignIns) use(in *simSignIn) *sim.Op {
	id, ended := in.device, !in.revoked.IsZero() && s.Now().Sub(in.revoked) >= account.MaxAge
	return &sim.Op{
		Text: "USE a token of " + in.label,
		Run: func(ctx context.Context, i *sim.Instance) error {
			_, _, err := s.directory(i).DeviceKey(ctx, account.Access, simAccount, id)
			return err
		},
		Then: func(err error) {
			s.require(!ended || err != nil, "%s still works %s after its revocation", in.label, account.MaxAge)
			s.require(in.revoking || !errors.Is(err, account.ErrToken), "%s was signed out, but never revoked", in.label)
		},
	}
}

// list finds a second device that a code made while its client was told nothing.
func (s *simSignIns) list() *sim.Op {
	var devices []account.Device
	return &sim.Op{
		Text: "LIST the devices",
		Run: func(ctx context.Context, i *sim.Instance) (err error) {
			devices, err = s.directory(i).Devices(ctx, simAccount)
			return err
		},
		Then: func(error) {
			seen := map[string]bool{}
			for _, device := range devices {
				s.require(!seen[device.Label], "the code of %s made two devices", device.Label)
				seen[device.Label] = true
			}
		},
	}
}
