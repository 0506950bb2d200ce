package s3fs

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

var raced = [...]drive.Path{"a", "d/b", "d/c"}

// registers is the model: each file's content, which is unique to its write, and its lock's token.
type registers [len(raced)]struct{ content, lock string }

type request struct {
	verb      string
	file, to  int
	content   string
	expecting string // the content whose ETag a conditional PUT names
	token     string
}

type response struct {
	refusal string
	content string // or a lock's token
}

func step(state registers, in request, out response) (bool, registers) {
	file, locked := &state[in.file], func(i int) bool { return state[i].lock != "" && state[i].lock != in.token }
	var want response
	switch {
	case in.verb == "unlock" && file.lock != in.token:
		want.refusal = "no lock"
	case in.verb == "unlock":
		file.lock = ""
	case in.verb == "put if" && file.content != in.expecting, in.verb == "create" && file.content != "", in.verb == "lock" && file.content == "":
		want.refusal = "precondition"
	case file.content == "" && in.verb != "put" && in.verb != "create":
		want.refusal = "not found"
	case in.verb == "get" || in.verb == "stat" || in.verb == "list":
		want.content = file.content
	case locked(in.file), in.verb == "move" && locked(in.to):
		want.refusal = "locked"
	case in.verb == "lock":
		file.lock, want.content = out.content, out.content
	case in.verb == "delete":
		file.content, file.lock = "", ""
	case in.verb == "move":
		state[in.to].content, file.content, file.lock = file.content, "", ""
	default:
		file.content = in.content
	}
	return out == want, state
}

var registerModel = porcupine.Model{
	Init: func() any { return registers{} },
	Step: func(state, in, out any) (bool, any) { return step(state.(registers), in.(request), out.(response)) },
}

// racer is one client. It knows a content from a listing by its size, which is unique too.
type racer struct {
	random *rand.Rand
	id     int
	etags  [len(raced)]struct{ content, etag string }
	token  string
	locked int
}

func contentOfSize(size int64) string { return fmt.Sprintf("%0*d", size, size) }

func (c *racer) next(turn int) request {
	verbs := []string{"put", "put", "put if", "put if", "create", "delete", "move", "lock", "get", "get", "stat", "list"}
	in := request{verb: verbs[c.random.IntN(len(verbs))], file: c.random.IntN(len(raced)), content: contentOfSize(int64(10 + turn*10 + c.id))}
	in.to, in.expecting = (in.file+1+c.random.IntN(len(raced)-1))%len(raced), c.etags[in.file].content
	if c.token != "" && (in.verb == "lock" || c.random.IntN(2) == 0) {
		in.verb, in.file, in.token = "unlock", c.locked, c.token
	}
	if in.verb == "put if" && in.expecting == "" {
		in.verb = "get"
	}
	return in
}

func (c *racer) do(i *instance, in request) (out response, err error) {
	path := raced[in.file]
	var info drive.Info
	switch in.verb {
	case "put":
		_, err = i.tryPut(ctx, path, in.content, none)
	case "put if":
		_, err = i.tryPut(ctx, path, in.content, drive.Conditions{IfMatch: []string{c.etags[in.file].etag}})
	case "create":
		_, err = i.tryPut(ctx, path, in.content, drive.Conditions{IfNoneMatch: []string{drive.AnyETag}})
	case "delete":
		err = i.Remove(ctx, path, none)
	case "move":
		_, err = i.Move(ctx, path, raced[in.to], drive.Transfer{Overwrite: true})
	case "lock":
		var lock drive.Lock
		if lock, _, err = i.Lock(ctx, drive.Lock{Root: path}, 0, drive.Conditions{IfMatch: []string{drive.AnyETag}}); err == nil {
			out.content, c.token, c.locked = lock.Token, lock.Token, in.file
		}
	case "unlock":
		err, c.token = i.Unlock(ctx, path, in.token, ""), ""
	case "get":
		out.content, info, err = i.tryRead(path)
	case "stat":
		info, err = i.Stat(ctx, path)
	case "list":
		info, err = i.listed(path)
	}
	if err == nil && info.ETag != "" {
		if in.verb != "get" {
			out.content = contentOfSize(info.Size)
		}
		c.etags[in.file].content, c.etags[in.file].etag = out.content, info.ETag
	}
	for refusal, kind := range map[string]error{"precondition": drive.ErrPrecondition, "not found": drive.ErrNotFound, "no lock": drive.ErrNoLock} {
		if errors.Is(err, kind) {
			return response{refusal: refusal}, nil
		}
	}
	if _, locked := errors.AsType[*drive.LockedError](err); locked {
		return response{refusal: "locked"}, nil
	}
	return out, err
}

func (i *instance) listed(path drive.Path) (drive.Info, error) {
	listing, err := i.List(ctx, path.Parent())
	if err != nil {
		return drive.Info{}, err
	}
	for entry := range listing.Entries {
		if entry.Path == path {
			return entry, nil
		}
	}
	return drive.Info{}, drive.ErrNotFound
}

// race records six clients on three instances, with a scan running, and returns the errors that are no refusals.
func race(t *testing.T, bucket *teststore.Bucket, seed uint64, tweaks ...func(*Config)) ([]porcupine.Operation, []error) {
	r := rigIn(t, bucket)
	r.shape.Head, r.shape.Inline = 3, 1
	tweaks = append(tweaks, ignoring("DeleteObject", "CopyObject"), func(c *Config) { c.CheckInterval = -1 })
	instances := []*instance{r.instance(tweaks...), r.instance(tweaks...), r.instance(tweaks...)}
	instances[0].make(tree{"d/": ""})

	var mu sync.Mutex
	var history []porcupine.Operation
	var failures []error
	racing, stop := context.WithCancel(ctx)
	var scanning sync.WaitGroup
	scanning.Go(func() {
		for n := 0; racing.Err() == nil; n++ {
			report, err := instances[n%3].store.home(r.prefix).Reconcile(racing, drive.Root, drive.ScanOptions{})
			if racing.Err() == nil && (err != nil || report.Added+report.Changed+report.Removed > 0) {
				mu.Lock()
				failures = append(failures, fmt.Errorf("a scan took a write for an outside change, or failed: %+v: %w", report, err))
				mu.Unlock()
			}
		}
	})
	began := time.Now()
	teststore.Each(6, 6, func(id int) {
		client := &racer{id: id, random: rand.New(rand.NewPCG(seed, uint64(id)))}
		for turn := range 20 {
			in, called := client.next(turn), time.Since(began)
			out, err := client.do(instances[client.random.IntN(3)], in)
			mu.Lock()
			if err != nil {
				failures = append(failures, fmt.Errorf("%+v: %w", in, err))
			} else {
				history = append(history, porcupine.Operation{ClientId: id, Input: in, Call: int64(called), Output: out, Return: int64(time.Since(began))})
			}
			mu.Unlock()
			if err != nil {
				return
			}
		}
	})
	stop()
	scanning.Wait()
	return history, failures
}

func TestLinearizable(t *testing.T) {
	bucket, histories := teststore.New(t), uint64(6)
	if *long {
		histories = 100
	}
	for n := range histories {
		history, failures := race(t, bucket, *seed*1000+n)
		must(t, errors.Join(failures...))
		if !porcupine.CheckOperations(registerModel, history) {
			for _, op := range history {
				t.Logf("%d %7d %7d %.200s -> %.60s", op.ClientId, op.Call/1000, op.Return/1000, fmt.Sprint(op.Input), fmt.Sprint(op.Output))
			}
			t.Fatalf("history %d is not linearizable", n)
		}
	}
	t.Logf("%d histories of 120 operations", histories)
}

func TestLinearizabilityFailsWithoutConditionalWrites(t *testing.T) {
	t.Parallel()
	bucket := teststore.New(t)
	for n := range uint64(30) {
		// A history with an unexplained error proves nothing, as its effect is not recorded.
		if history, failures := race(t, bucket, n, ignoring("PutObject")); len(history) == 120 && !porcupine.CheckOperations(registerModel, history) {
			t.Logf("history %d is not linearizable; scans were misled %d times", n, len(failures))
			return
		}
	}
	t.Fatal("the checker found nothing wrong with a store that ignores conditions")
}
