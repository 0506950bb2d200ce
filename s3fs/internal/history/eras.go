package history

import (
	"context"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/keys"
	"github.com/bucketdav/bucketdav/s3fs/internal/ledger"
)

// listed is a version or a delete marker of this home's. If the home has moved since, its Key is the one it had then.
type listed struct {
	bucket.Listed
	// key is the one that it would have now.
	key string
}

// past is the only way to the bucket's versions. A home that moves leaves those at its old keys, where another home may
// come to lie. So past shows a home the versions from its time at each of its prefixes, and no others.
type past struct {
	data *bucket.Bucket
	eras []ledger.Era
}

func (h *History) past(ctx context.Context) (past, error) {
	home := keys.Home(h.home.Key(drive.Root))
	moves, err := ledger.Read(ctx, h.state)
	if err != nil {
		return past{}, err
	}
	if last := moves.Latest(home); last != nil && (last.From == home || !last.Finished) {
		err = h.home.CheckOpen(ctx)
	}
	return past{data: h.data, eras: moves.Eras(home)}, err
}

// versions lists as Bucket.Versions would if the home had always been where it is.
func (p past) versions(ctx context.Context, prefix string) iter.Seq2[listed, error] {
	all := p.within(p.eras[0], p.data.Versions(ctx, prefix))
	if len(prefix) > drive.MaxKeyBytes { // the file was deleted before its home got a longer prefix
		all = func(func(listed, error) bool) {}
	}
	for _, era := range p.eras[1:] {
		earlier := string(era.Home) + strings.TrimPrefix(prefix, string(p.eras[0].Home))
		if len(earlier) <= drive.MaxKeyBytes {
			all = merged(all, p.within(era, p.data.Versions(ctx, earlier)))
		}
	}
	return all
}

// checkShown gives errHidden if the store hides a folder at a prefix that the home has left. Its marker has gone from there, so no query shows it.
func (p past) checkShown(ctx context.Context, folder drive.Path) error {
	if folder == drive.Root {
		return nil
	}
	for _, era := range p.eras[1:] {
		key := era.Home.File(folder)
		hidden, err := p.data.Shadows(ctx, key)
		if err != nil {
			return err
		}
		if hidden {
			return fmt.Errorf("%w. The versions of %q from before its home moved are still in the bucket, hidden by the object %q. "+
				"If neither that nor its versions are needed, remove them with `mc rm --versions`, and try again", errHidden, "/"+folder, key)
		}
	}
	return nil
}

// within keeps the versions that are of one era.
func (p past) within(era ledger.Era, listing iter.Seq2[bucket.Listed, error]) iter.Seq2[listed, error] {
	return func(yield func(listed, error) bool) {
		// Where a key has been another's, a delete marker with no version of this era beneath it would give away their file's name.
		var pending []listed
		for v, err := range listing {
			if err != nil {
				yield(listed{}, err)
				return
			}
			since, present := era.Since(v.Key), v.Current && !v.Deleted
			if !v.Modified.Before(era.Until) || v.Modified.Before(since) && !present || strings.HasPrefix(v.Key, drive.StateFolder+"/") || strings.HasSuffix(v.Key, keys.Probe) {
				continue
			}
			if len(pending) > 0 && pending[0].Key != v.Key {
				pending = nil
			}
			pending = append(pending, listed{Listed: v, key: string(p.eras[0].Home) + strings.TrimPrefix(v.Key, string(era.Home))})
			if v.Deleted && !since.IsZero() {
				continue
			}
			for _, own := range pending {
				if !yield(own, nil) {
					return
				}
			}
			pending = nil
		}
	}
}

// merged puts each key's older versions behind its newer ones.
func merged(newer, older iter.Seq2[listed, error]) iter.Seq2[listed, error] {
	return func(yield func(listed, error) bool) {
		next, stop := iter.Pull2(older)
		defer stop()
		last := ""
		give := func(v listed, err error) bool {
			v.Current, last = v.key != last, v.key
			return yield(v, err) && err == nil
		}
		old, oldErr, more := next()
		// giveOld gives the next of the older versions, with those of its key that have the same time.
		giveOld := func() bool {
			if oldErr != nil {
				return give(old, oldErr)
			}
			var tied []listed
			for first := old; more && oldErr == nil && old.key == first.key && old.Modified.Equal(first.Modified); old, oldErr, more = next() {
				tied = append(tied, old)
			}
			// A key that the move has not taken along had been deleted. The store no longer says so if the key has been used again.
			if i := slices.IndexFunc(tied, func(v listed) bool { return v.Deleted }); i > 0 && tied[0].key != last {
				tied = slices.Concat(tied[i:i+1], tied[:i], tied[i+1:])
			}
			return !slices.ContainsFunc(tied, func(v listed) bool { return !give(v, nil) })
		}
		for v, err := range newer {
			for more && (oldErr != nil || old.key < v.key) {
				if !giveOld() {
					return
				}
			}
			if !give(v, err) {
				return
			}
		}
		for more {
			if !giveOld() {
				return
			}
		}
	}
}
