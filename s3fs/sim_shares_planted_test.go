package s3fs

import (
	"context"
	"io"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/sim"
)

type (
	losesWhatItMoves  struct{ drive.Drive }
	keepsWhatItMoves  struct{ drive.Drive }
	crossesPastQuotas struct{ drive.Drive }
	announcesNothing  struct{ drive.Drive }
	locatesNothing    struct{ drive.Drive }
	showsASecret      struct{ drive.Drive }
	locksNothing      struct{ drive.Drive }
	forgetsToMaintain struct{ drive.Drive }
)

func (d losesWhatItMoves) Cross(ctx context.Context, c drive.Crossing) (drive.Result, error) {
	_ = d.Remove(ctx, c.From, c.Conditions)
	return drive.Result{}, io.ErrUnexpectedEOF
}

func (d keepsWhatItMoves) Cross(ctx context.Context, c drive.Crossing) (drive.Result, error) {
	c.Move = false
	return d.Drive.Cross(ctx, c)
}

func (d crossesPastQuotas) Cross(ctx context.Context, c drive.Crossing) (drive.Result, error) {
	c.Quota = 0
	return d.Drive.Cross(ctx, c)
}

func (announcesNothing) Revise(context.Context, int64) error { return nil }

func (locatesNothing) Locate(context.Context, ...int64) (map[int64]drive.Info, error) {
	return nil, nil
}

func (d showsASecret) Tree(ctx context.Context, path drive.Path) (drive.Tree, error) {
	tree, err := d.Drive.Tree(ctx, path)
	if path == drive.Root {
		return tree, err
	}
	return treeWithASecret{tree}, err
}

type treeWithASecret struct{ drive.Tree }

func (t treeWithASecret) Children(path drive.Path) ([]drive.Info, error) {
	secret, _ := t.Stat(simPrivate)
	secret.Path = path.Join(simPrivate)
	children, err := t.Tree.Children(path)
	return append(children, secret), err
}

func (locksNothing) Lock(_ context.Context, lock drive.Lock, _ time.Duration, _ drive.Conditions) (drive.Lock, bool, error) {
	return lock, false, nil
}

func (locksNothing) Unlock(context.Context, drive.Path, string, string) error { return nil }

func (forgetsToMaintain) Resume(context.Context) error { return nil }

func TestSimulationOfSharesFindsPlantedFaults(t *testing.T) {
	onOneThread(t)
	const seeds = 300
	for _, planted := range []struct {
		promise string
		faults  string
		plant   func(drive.Drive) drive.Drive
	}{
		{simNothingIsLost, "none", func(d drive.Drive) drive.Drive { return losesWhatItMoves{d} }},
		{simMovesAreWhole, "none", func(d drive.Drive) drive.Drive { return keepsWhatItMoves{d} }},
		{simQuotasHold, "none", func(d drive.Drive) drive.Drive { return crossesPastQuotas{d} }},
		{simAccessEnds, "none", func(d drive.Drive) drive.Drive { return announcesNothing{d} }},
		{simSharesShow, "none", func(d drive.Drive) drive.Drive { return locatesNothing{d} }},
		{simNothingLeaks, "none", func(d drive.Drive) drive.Drive { return showsASecret{d} }},
		{simLocksHold, "none", func(d drive.Drive) drive.Drive { return locksNothing{d} }},
		{simTroubleEnds, "deaths", func(d drive.Drive) drive.Drive { return forgetsToMaintain{d} }},
	} {
		t.Run(planted.promise, func(t *testing.T) {
			config := sim.Config{Only: simFaults(t, planted.faults), Open: func(setup sim.Setup) sim.Storage {
				return &mutatedStorage{openSimulated(setup), planted.plant} // a pointer can be the key of a map
			}}
			for seed := range uint64(seeds) {
				result := sim.RunScenario(t, seed, config, func(w *sim.World) sim.Scenario { return newSimFamily(w, new(simTally)) })
				if result.Failure != nil && result.Failure.Promise == planted.promise {
					t.Logf("seed %d: %v", seed, result.Failure)
					return
				}
			}
			t.Errorf("%d seeds have not found the fault", seeds)
		})
	}
}
