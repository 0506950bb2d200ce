package drive

import "context"

// NotSetError gives the reason why a setting of the bucket was left as it is: the store or
// the credentials do not allow the change, or it would not be safe.
type NotSetError string

func (e NotSetError) Error() string { return string(e) }

// Admin changes the settings of a store's buckets. It is for preparing them, and no gateway uses it.
// Each method is safe to repeat, and none touches a file.
type Admin interface {
	// Missing returns the names of the buckets that do not exist.
	Missing(ctx context.Context) ([]string, error)
	Create(ctx context.Context, bucket string) error
	// CheckPair fails if either bucket is known to belong with another.
	CheckPair(ctx context.Context) error
	// Survey looks at what the buckets hold, as an account with some home would find it.
	Survey(ctx context.Context, home string) (Survey, error)
	// Hides reports whether the store could list nothing in a home, because an object with its name has versions.
	Hides(ctx context.Context, home string) (bool, error)
	// EnableVersioning makes the files' bucket keep versions.
	EnableVersioning(ctx context.Context) error
	// ExpireVersions sets lifecycle rules on the files' bucket: for the old versions of any state that
	// lies there and, if days is not 0, for those of all objects. A rule of an earlier call stays.
	ExpireVersions(ctx context.Context, days int32) error
	// Expiry reads the lifecycle rules of the files' bucket. It fails with a NotSetError if the store does not tell.
	Expiry(ctx context.Context) (Expiry, error)
	// MayExpire is false if ExpireVersions is sure to write no rule, because the rules cannot be read or are somebody else's.
	MayExpire(ctx context.Context) (bool, error)
	// Empty reports whether the files' bucket surely holds no object and no old version, other than bucketdav's state.
	Empty(ctx context.Context) (bool, error)
}

// Expiry gives the days after which the store removes all old versions of the files, and of the homes' state.
// It is 0 where no rule covers them all.
type Expiry struct{ Files, State int32 }

// Survey says what a pair of buckets holds.
type Survey struct {
	KeepsVersions bool
	// HomeIndexed and OtherIndexed say whether this home, and any other, has been served or scanned.
	HomeIndexed, OtherIndexed bool
	// InHome and Elsewhere say where there are objects, other than bucketdav's state.
	InHome, Elsewhere bool
}
