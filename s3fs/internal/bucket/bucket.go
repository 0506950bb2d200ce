// Package bucket makes every S3 call of the product.
//
// Each method retries passing faults, so each must be safe to repeat: after a
// lost reply, a conditional write may report ErrPrecondition against its own first
// try. A write whose try got no clear answer may still land later; WithDoubt tells
// a caller when that has happened.
//
// A call ends in one of four ways. It is done, or answered with an error such as
// ErrNotFound that says what exists. It is refused for good: ErrRefused. It is
// refused for now on every try. Or its outcome is unknown. The last two are any other
// error, which says nothing about what exists.
//
// Stores differ, and the methods hide that as far as they can. What is left shows in
// Habits: above all, many stores ignore the condition of a copy or of a delete.
//
// State objects: .bucketdav/habits.json, the notes under .bucketdav/dotted/, and for a moment those under .bucketdav/probes/.
package bucket

import (
	"cmp"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
)

// S3's limits.
const (
	MinPartSize  = 5 << 20
	MaxParts     = 10_000
	MaxCopySize  = 5_000_000_000
	MaxBatchSize = 1000 // keys in a listing's page, or in one delete
)

// Bucket is one bucket of a store.
type Bucket struct {
	api     API
	name    string
	options Options
	// files names the bucket that holds the files.
	files     string
	knowledge *knowledge
	pacer     *pacer
}

// Options shape the connection to a store.
type Options struct {
	Endpoint string // path-style when set
	// StateBucket is where the store's habits are probed and kept. The default is the bucket that is opened.
	StateBucket string
	// Habits, if set, are taken as known, so that nothing is loaded or probed.
	Habits *Habits
	OnCall func(operation string)
	// OnTry is called before each try. What it returns gets the Date of the reply, if one comes.
	OnTry func() (replied func(date time.Time))
	// OnStateChange is told of each Put and each delete of a state object in the state bucket.
	OnStateChange func(StateChange)
}

// New connects to the bucket that holds the files, and makes no request.
func New(config aws.Config, name string, options Options) *Bucket {
	return Over(newClient(config, options.Endpoint), name, options)
}

// Over is New for a store that is reached through api.
func Over(api API, name string, options Options) *Bucket {
	options.StateBucket = cmp.Or(options.StateBucket, name)
	if options.OnCall == nil {
		options.OnCall = func(string) {}
	}
	if options.OnTry == nil {
		options.OnTry = func() func(time.Time) { return func(time.Time) {} }
	}
	b := &Bucket{api: api, name: name, files: name, options: options, knowledge: &knowledge{learning: make(chan struct{}, 1)}, pacer: new(pacer)}
	b.knowledge.habits.Store(options.Habits)
	return b
}

// Sibling returns another bucket of the same store.
func (b *Bucket) Sibling(name string) *Bucket {
	sibling := *b
	sibling.name = name
	return &sibling
}

// Name returns the bucket's name.
func (b *Bucket) Name() string { return b.name }

// Object describes one version of an object. ETags are unquoted throughout.
type Object struct {
	Key       string
	VersionID string
	ETag      string
	Size      int64
	Modified  time.Time
	// Archived says that the object cannot be read or copied until it is restored.
	Archived bool
	// Attributes is nil in a listing, unless Query.WithAttributes has filled it in.
	Attributes *Attributes
}

// Attributes are what an object carries besides its content.
type Attributes struct {
	Metadata           map[string]string
	ContentType        string
	ContentEncoding    string
	ContentDisposition string
	ContentLanguage    string
	CacheControl       string
	StorageClass       string
	Encryption         string
	KMSKey             string
	// Tags are as Bucket.Tags gives them, and only Begin uses them. Copy keeps those of its source.
	Tags string
}

// Condition guards a write. The zero Condition always holds.
type Condition struct {
	Absent bool
	ETag   string
}

// Replacing holds if the object has the ETag or, if that is empty, is absent.
func Replacing(etag string) Condition { return Condition{Absent: etag == "", ETag: etag} }

// Source names the object to read or copy. VersionID and ETag are optional; Object.Version fills them in.
type Source struct {
	Key, VersionID, ETag string
	// In is the bucket to copy from, if that is another.
	In *Bucket
	// erased is the version that a delete removes for good. Only Erase sets it, so no other delete can.
	erased string
}

// Written is the store's receipt for a write.
type Written struct {
	ETag string
	// By is the time of the reply, within two seconds of its Date whatever the local clock says.
	By time.Time
}

func optional(text string) *string {
	if text == "" {
		return nil
	}
	return &text
}

func quoted(etag string) *string {
	if etag == "" {
		return nil
	}
	return aws.String(`"` + etag + `"`)
}

func unquoted(etag *string) string { return strings.Trim(aws.ToString(etag), `"`) }
