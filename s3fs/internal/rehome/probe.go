package rehome

import (
	"context"
	"strings"

	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/keys"
	"github.com/bucketdav/bucketdav/s3fs/internal/object"
)

// The probes lie in the homes, since a policy may go by prefix.
const (
	probe       = keys.Probe
	probeCopied = "copy" + keys.Probe
)

// checkWritable tries each kind of write that the move needs. Deletes come first, so that a refusal leaves nothing behind.
func (r *run) checkWritable(ctx context.Context) error {
	put := func(key string) func() error {
		return func() error {
			_, err := r.data.Put(ctx, key, bucket.Content{}, bucket.Condition{})
			return err
		}
	}
	type trial struct {
		prefix, failure string
		try             func() error
	}
	const unwritable, undeletable = "the new home cannot be written to", "objects cannot be deleted there"
	from, to := r.plan.From, r.plan.To
	trials := []trial{
		{from, undeletable, func() error { return r.data.Delete(ctx, bucket.Source{Key: from + probe}) }},
		{to, undeletable, func() error { return r.data.Delete(ctx, bucket.Source{Key: to + probe}) }},
		{to, unwritable, put(to + probe)},
		{to, "objects cannot be copied there", func() error {
			_, err := r.data.Copy(ctx, bucket.Source{Key: to + probe}, 0, to+probeCopied, bucket.Attributes{}, bucket.Condition{})
			return err
		}},
		{to, undeletable, func() error { return r.removeProbes(ctx) }},
	}
	if !strings.HasPrefix(to, from) { // inside the old home, the new one's marker would be a new folder
		trials = append(trials, trial{to, unwritable, put(to)})
	}
	r.probed = true
	for _, t := range trials {
		err := t.try()
		if refusal := object.Refusal(err); refusal != nil {
			return obstacle(t.prefix, t.failure+": "+refusal.Error())
		} else if err != nil {
			return err
		}
	}
	return nil
}

func (r *run) removeProbes(ctx context.Context) error {
	if err := r.settle(ctx); err != nil {
		return err
	}
	return r.data.Delete(ctx, bucket.Source{Key: r.plan.To + probe}, bucket.Source{Key: r.plan.To + probeCopied})
}
