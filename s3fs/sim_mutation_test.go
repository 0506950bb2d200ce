package s3fs

import (
	"context"
	"io"
	"strings"
	"sync"
	"testing"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
	"github.com/bucketdav/bucketdav/internal/testkit/sim"
)

// A simulation that finds nothing proves something only if it can fail. Each drive here has one planted fault.

type mutatedStorage struct {
	sim.Storage
	mutate func(drive.Drive) drive.Drive
}

func (s mutatedStorage) Drive(home string, quota int64) drive.Drive {
	return s.mutate(s.Storage.Drive(home, quota))
}

func mutated(mutate func(drive.Drive) drive.Drive) sim.Config {
	return sim.Config{Open: func(setup sim.Setup) sim.Storage { return mutatedStorage{openSimulated(setup), mutate} }}
}

type cachesListings struct {
	drive.Drive
	listings sync.Map
}

func (d *cachesListings) List(ctx context.Context, path drive.Path) (drive.Listing, error) {
	listing, err := d.Drive.List(ctx, path)
	if err != nil {
		return listing, err
	}
	first, _ := d.listings.LoadOrStore(path, listing)
	return first.(drive.Listing), nil
}

type deletesParents struct{ drive.Drive }

func (d deletesParents) Remove(ctx context.Context, path drive.Path, conditions drive.Conditions) error {
	return d.Drive.Remove(ctx, path.Parent(), conditions)
}

type writesAndRefuses struct{ drive.Drive }

func (d writesAndRefuses) Put(ctx context.Context, path drive.Path, body io.Reader, write drive.Write) (drive.Result, error) {
	result, err := d.Drive.Put(ctx, path, body, write)
	if err == nil && len(write.Conditions.IfNoneMatch) > 0 {
		err = drive.ErrPrecondition
	}
	return result, err
}

type movesByCopying struct{ drive.Drive }

func (d movesByCopying) Move(ctx context.Context, from, to drive.Path, transfer drive.Transfer) (drive.Result, error) {
	return d.Copy(ctx, from, to, transfer)
}

type keepsAJob struct{ drive.Drive }

func (keepsAJob) Jobs(context.Context) ([]drive.Job, error) { return []drive.Job{{Kind: "move"}}, nil }

type fixesRootETag struct{ drive.Drive }

func (d fixesRootETag) Tree(ctx context.Context, path drive.Path) (drive.Tree, error) {
	tree, err := d.Drive.Tree(ctx, path)
	return treeWithFixedETag{tree}, err
}

type treeWithFixedETag struct{ drive.Tree }

func (t treeWithFixedETag) Stat(path drive.Path) (drive.Info, error) {
	info, err := t.Tree.Stat(path)
	info.ETag = "1"
	return info, err
}

// marksTheRoot changes the home as it moves it.
type marksTheRoot struct{ sim.Household }

func (h marksTheRoot) Command(ctx context.Context, i *sim.Instance, to string) (drive.MoveReport, error) {
	report, err := h.Household.Command(ctx, i, to)
	if err == nil {
		_, err = i.Storage.Drive(to, 0).Patch(ctx, drive.Root, drive.Patch{Mark: drive.Favourite}, none)
	}
	return report, err
}

func TestSimulationFindsPlantedFaults(t *testing.T) {
	onOneThread(t)
	for _, test := range []struct {
		fault, promise string
		config         sim.Config
	}{
		{"stale listings", "every other shows", mutated(func(d drive.Drive) drive.Drive { return &cachesListings{Drive: d} })},
		{"a delete that takes too much", "nothing is destroyed", mutated(func(d drive.Drive) drive.Drive { return deletesParents{d} })},
		{"a refusal that writes", "a refused write", mutated(func(d drive.Drive) drive.Drive { return writesAndRefuses{d} })},
		{"a move that leaves its source", "exactly one path", mutated(func(d drive.Drive) drive.Drive { return movesByCopying{d} })},
		{"a job that never ends", "trouble ends", mutated(func(d drive.Drive) drive.Drive { return keepsAJob{d} })},
		{"an ETag that never changes", "ETag follows", mutated(func(d drive.Drive) drive.Drive { return fixesRootETag{d} })},
		{"a move that changes its home", "looks the same", sim.Config{
			Open: openSimulated, Move: sim.Move{Share: 1, Prepare: func(w *sim.World) sim.Household { return marksTheRoot{simulateMove(w)} }},
		}},
		{"a store that ignores conditional writes", "one at a time", sim.Config{
			Open: openSimulated, Sabotage: func(d *memstore.Dialect) { d.IgnoresPutCondition = true },
		}},
	} {
		t.Run(test.fault, func(t *testing.T) {
			test.config.Only = []sim.Fault{}
			for seed := range uint64(300) {
				if failure := sim.Run(t, seed, test.config).Failure; failure != nil && strings.Contains(failure.Promise, test.promise) {
					t.Logf("seed %d: %v", seed, failure)
					return
				}
			}
			t.Errorf("no seed broke the promise %q", test.promise)
		})
	}
}
