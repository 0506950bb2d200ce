package s3fs

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/keys"
	"github.com/bucketdav/bucketdav/s3fs/internal/prune"
)

// Admin is for the command that prepares a bucket.
func (s *Store) Admin() drive.Admin { return admin{store: s, files: s.files(), state: s.state()} }

// Bind records that the two buckets belong together, as the first write would. From then on
// each is refused in any other pair. A store that refuses the record is left to that write.
func (s *Store) Bind(ctx context.Context) error {
	if err := s.binding.Bind(ctx); !errors.Is(err, bucket.ErrRefused) {
		return err
	}
	return nil
}

type admin struct {
	store        *Store
	files, state *bucket.Bucket
}

func (a admin) CheckPair(ctx context.Context) error { return a.store.checkBinding(ctx) }

func (a admin) Missing(ctx context.Context) (names []string, err error) {
	for _, name := range slices.Compact([]string{a.files.Name(), a.state.Name()}) {
		b := a.files.Sibling(name)
		if err := b.Reach(ctx); errors.Is(err, bucket.ErrNoBucket) {
			names = append(names, name)
		} else if err != nil && !errors.Is(err, bucket.ErrDenied) { // Inspect names a missing permission
			return nil, explain(b, err)
		}
	}
	return names, nil
}

func (a admin) Create(ctx context.Context, name string) error {
	b := a.files.Sibling(name)
	err := b.Create(ctx)
	if errors.Is(err, bucket.ErrRefused) {
		return fmt.Errorf("the store refuses to create the bucket %q (%s): create it with the store's own tools, or choose another name%s", name, bucket.Code(err), pathHint(b))
	}
	return explain(b, err)
}

func (a admin) Survey(ctx context.Context, home string) (survey drive.Survey, err error) {
	if survey.KeepsVersions, err = a.files.KeepsVersions(ctx); err != nil && !errors.Is(err, bucket.ErrRefused) {
		return survey, explain(a.files, err)
	}
	state := keys.Home(home).State()
	if survey.HomeIndexed, err = a.state.Holds(ctx, state); err == nil {
		survey.OtherIndexed, err = holdsBeside(ctx, a.state, keys.Homes, state)
	}
	if err != nil && !errors.Is(err, bucket.ErrNoBucket) { // one that is yet to be made holds no index
		return survey, explain(a.state, err)
	}
	if survey.InHome, err = holdsBeside(ctx, a.files, home, ""); err != nil {
		return survey, explain(a.files, err)
	}
	above := ""
	for segment := range strings.SplitAfterSeq(home, "/") {
		if segment != "" && !survey.Elsewhere && err == nil {
			survey.Elsewhere, err = holdsBeside(ctx, a.files, above, above+segment)
		}
		above += segment
	}
	return survey, explain(a.files, err)
}

func (a admin) Hides(ctx context.Context, home string) (bool, error) {
	if home == "" {
		return false, nil
	}
	// Only where there is such an object is it worth asking for the store's habits.
	hidden, err := a.files.Shadows(ctx, strings.TrimSuffix(home, "/"))
	if hidden && err == nil {
		hidden, err = a.files.HidesVersions(ctx, home)
	}
	if errors.Is(err, bucket.ErrRefused) { // a policy may allow only the keys inside the home
		return false, nil
	}
	return hidden, explain(a.files, err)
}

// holdsBeside reports whether a folder holds anything but the state and one other folder.
func holdsBeside(ctx context.Context, b *bucket.Bucket, folder, other string) (bool, error) {
	for listed, err := range b.List(ctx, bucket.Query{Prefix: folder, Shallow: true, PageSize: 4}) {
		if err != nil || !slices.Contains([]string{folder, other, drive.StateFolder + "/"}, listed.Key) {
			return err == nil, err
		}
	}
	return false, nil
}

func (a admin) EnableVersioning(ctx context.Context) error {
	habits, err := a.files.Habits(ctx)
	if err != nil {
		return explain(a.state, err)
	}
	// Ceph 16 and Hetzner show this habit. Versioning cannot be fully undone, so it is not tried on them.
	if habits.BareETags {
		return drive.NotSetError("some stores of this kind stop honouring conditional writes once versioning is on. " +
			"Turn it on for a spare bucket with the store's own tools, and run `bucketdav check` there first")
	}
	if err := a.files.SetVersioning(ctx, true); err != nil {
		return a.notSet(err, "s3:PutBucketVersioning")
	}
	if habits, err = a.files.Probe(ctx); err != nil || habits.PutCondition {
		_, _ = prune.New(a.files, a.store.homeConfig.Journal.Log).Probes(ctx) // its few old versions are not worth a warning
		return explain(a.files, err)
	}
	if err := a.files.SetVersioning(ctx, false); err != nil {
		return fmt.Errorf("with versioning the store does not honour conditional writes; suspend it before you serve this bucket: %w", err)
	}
	return errors.New("with versioning the store does not honour conditional writes, so it has been suspended again; run `bucketdav check` before you serve this bucket")
}

func (a admin) ExpireVersions(ctx context.Context, days int32) error {
	var expiries []bucket.Expiry
	if a.state.Name() == a.files.Name() {
		// Not all of the state: an old version of the accounts may be their only backup.
		expiries = append(expiries, bucket.Expiry{Name: "state", Prefix: keys.Homes, Days: 1})
	}
	if days > 0 {
		expiries = append(expiries, bucket.Expiry{Name: "files", Days: days})
	}
	if len(expiries) == 0 {
		return nil
	}
	return a.notSet(a.files.Expire(ctx, expiries...), "s3:GetLifecycleConfiguration and s3:PutLifecycleConfiguration")
}

func (a admin) Expiry(ctx context.Context) (expiry drive.Expiry, err error) {
	if expiry.Files, err = a.files.ExpiryUnder(ctx, ""); err == nil {
		expiry.State, err = a.files.ExpiryUnder(ctx, keys.Homes)
	}
	return expiry, a.notSet(err, "s3:GetLifecycleConfiguration")
}

func (a admin) MayExpire(ctx context.Context) (bool, error) {
	foreign, err := a.files.HasForeignRules(ctx)
	if errors.Is(err, bucket.ErrRefused) {
		return false, nil
	}
	return err == nil && !foreign, explain(a.files, err)
}

func (a admin) Empty(ctx context.Context) (bool, error) {
	holds, err := holdsBeside(ctx, a.files, "", "")
	if err == nil && !holds {
		holds, err = a.holdsVersions(ctx)
	}
	if errors.Is(err, bucket.ErrRefused) { // what cannot be seen may be there
		return false, nil
	}
	return err == nil && !holds, explain(a.files, err)
}

func (a admin) holdsVersions(ctx context.Context) (bool, error) {
	if versioned, err := a.files.Versioned(ctx); err != nil || !versioned {
		return false, err
	}
	for listed, err := range a.files.Versions(ctx, "") {
		if err != nil || !strings.HasPrefix(listed.Key, drive.StateFolder+"/") {
			return err == nil, err
		}
	}
	return false, nil
}

// notSet words the store's refusal to change a setting.
func (a admin) notSet(err error, actions string) error {
	switch {
	case errors.Is(err, bucket.ErrForeignRules):
		return drive.NotSetError(err.Error() + ", and bucketdav leaves those alone")
	case errors.Is(err, bucket.ErrDenied):
		return drive.NotSetError("the S3 credentials need " + actions + " for that")
	case errors.Is(err, bucket.ErrRefused):
		return drive.NotSetError("the store does not support it (" + bucket.Code(err) + ")")
	}
	return explain(a.files, err)
}
