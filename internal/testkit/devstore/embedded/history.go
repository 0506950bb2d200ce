package embedded

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/versity/versitygw/backend/posix"
	"github.com/versity/versitygw/s3err"
	"github.com/versity/versitygw/s3response"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// archiveBucket holds the content of versions. Current objects stay where an unversioned store has them.
const archiveBucket = "embedded-store-versions"

// versioned adds S3's versioning to a store on a folder.
//
// versitygw's own versioning does not serve. It leaves a file behind for each delete marker, so a deleted
// name cannot be created with If-None-Match, or become a folder. It also dates a version by when it was replaced.
type versioned struct {
	*posix.Posix
	// dir has a folder for each versioned bucket, with a file for each key's history.
	dir string
	// keyLocks keep each change of an object together with the change of its history.
	keyLocks [1024]sync.Mutex

	mu      sync.Mutex
	buckets map[string]map[string][]version
}

// version is one entry of a key's history, which has the oldest first.
type version struct {
	ID       string    `json:"id"`
	Modified time.Time `json:"modified"`
	Deleted  bool      `json:"deleted,omitempty"`
	ETag     string    `json:"etag,omitempty"`
	Size     int64     `json:"size,omitempty"`
}

type historyFile struct {
	Key      string    `json:"key"`
	Versions []version `json:"versions"`
}

func openVersioned(store *posix.Posix, dir string) (*versioned, error) {
	v := &versioned{Posix: store, dir: dir, buckets: make(map[string]map[string][]version)}
	buckets, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	for _, bucket := range buckets {
		histories := make(map[string][]version)
		v.buckets[bucket.Name()] = histories
		files, err := os.ReadDir(filepath.Join(dir, bucket.Name()))
		if err != nil {
			return nil, err
		}
		for _, file := range files {
			if filepath.Ext(file.Name()) != ".json" {
				continue
			}
			var history historyFile
			raw, err := os.ReadFile(filepath.Join(dir, bucket.Name(), file.Name()))
			if err := errors.Join(err, json.Unmarshal(raw, &history)); err != nil {
				return nil, fmt.Errorf("read the history %s: %w", file.Name(), err)
			}
			histories[history.Key] = history.Versions
		}
	}
	return v, nil
}

// object names a key in a bucket.
type object struct{ bucket, key string }

func (o object) digest() string { return fmt.Sprintf("%x", sha256.Sum256([]byte(o.bucket+"/"+o.key))) }

func (o object) archiveKey(id string) string { return o.digest() + "/" + id }

func (o object) copySource() *string { return aws.String(o.bucket + "/" + url.QueryEscape(o.key)) }

func (v *versioned) enabled(bucket string) bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.buckets[bucket] != nil
}

// tracks leaves out bucketdav's state. A folder of localdev's may have that beside the files, and every write replaces some of it.
func (v *versioned) tracks(o object) bool {
	return v.enabled(o.bucket) && !strings.HasPrefix(o.key, drive.StateFolder+"/")
}

func (v *versioned) lock(o object) (unlock func()) {
	lock := &v.keyLocks[crc32.ChecksumIEEE([]byte(o.key))%uint32(len(v.keyLocks))]
	lock.Lock()
	return lock.Unlock
}

func (v *versioned) recorded(o object) []version {
	v.mu.Lock()
	defer v.mu.Unlock()
	return slices.Clone(v.buckets[o.bucket][o.key])
}

func (v *versioned) save(o object, history []version) error {
	raw, err := json.Marshal(historyFile{Key: o.key, Versions: history})
	file := filepath.Join(v.dir, o.bucket, o.digest())
	if err == nil {
		err = os.WriteFile(file, raw, 0o600)
	}
	if err == nil {
		err = os.Rename(file, file+".json")
	}
	if err == nil {
		v.mu.Lock()
		defer v.mu.Unlock()
		v.buckets[o.bucket][strings.Clone(o.key)] = history // the server reuses the memory of a request's strings
	}
	return err
}

// current describes what is at a key now, as a version with a new id.
func (v *versioned) current(ctx context.Context, o object) (version, error) {
	now := version{ID: rand.Text(), Modified: time.Now()}
	head, err := v.Posix.HeadObject(ctx, &s3.HeadObjectInput{Bucket: &o.bucket, Key: &o.key})
	if now.Deleted = errors.Is(err, s3err.GetAPIError(s3err.ErrNoSuchKey)); now.Deleted {
		return now, nil
	}
	if err != nil {
		return now, err
	}
	now.Modified, now.ETag, now.Size = aws.ToTime(head.LastModified), aws.ToString(head.ETag), aws.ToInt64(head.ContentLength)
	return now, nil
}

// history ends with the current object, even one that was written before versioning began or just before a crash.
// The caller holds the key's lock.
func (v *versioned) history(ctx context.Context, o object) ([]version, error) {
	history := v.recorded(o)
	now, err := v.current(ctx, o)
	switch {
	case err != nil || len(history) == 0 && now.Deleted:
		return nil, err
	case len(history) == 0:
		now.ID = "null"
	case history[len(history)-1].ETag == now.ETag:
		return history, nil
	}
	history = append(history, now)
	return history, v.save(o, history)
}

// archiveLatest puts the current object's content into the archive, unless it is there.
func (v *versioned) archiveLatest(ctx context.Context, o object, history []version) error {
	if len(history) == 0 || history[len(history)-1].Deleted {
		return nil
	}
	archived := object{archiveBucket, o.archiveKey(history[len(history)-1].ID)}
	if there, err := v.current(ctx, archived); err != nil || !there.Deleted {
		return err
	}
	return v.copy(ctx, o, archived)
}

// copy also copies a folder's marker, which the store keeps as a directory and cannot copy by itself.
func (v *versioned) copy(ctx context.Context, from, to object) error {
	if !strings.HasSuffix(from.key, "/") && !strings.HasSuffix(to.key, "/") {
		_, err := v.Posix.CopyObject(ctx, s3response.CopyObjectInput{
			Bucket: &to.bucket, Key: &to.key, CopySource: from.copySource(), ExpectedBucketOwner: aws.String(""),
			MetadataDirective: types.MetadataDirectiveCopy, TaggingDirective: types.TaggingDirectiveCopy,
		})
		return err
	}
	head, err := v.Posix.HeadObject(ctx, &s3.HeadObjectInput{Bucket: &from.bucket, Key: &from.key})
	if err == nil {
		_, err = v.Posix.PutObject(ctx, s3response.PutObjectInput{Bucket: &to.bucket, Key: &to.key, Metadata: head.Metadata, Body: strings.NewReader("")})
	}
	return err
}

// change runs a write or a delete, and returns the id of the version that it has made, if any.
func (v *versioned) change(ctx context.Context, o object, write func() error) (id string, err error) {
	if !v.tracks(o) {
		return "", write()
	}
	defer v.lock(o)()
	history, err := v.history(ctx, o)
	if err == nil {
		err = v.archiveLatest(ctx, o, history)
	}
	if err == nil {
		err = write()
	}
	if err != nil {
		return "", err
	}
	made, err := v.current(ctx, o)
	if err != nil {
		return "", err
	}
	made.Modified = time.Now() // a copy onto itself leaves the file's own time as it was
	return made.ID, v.save(o, append(history, made))
}

// locate returns a version, and where in the archive its content is.
func (v *versioned) locate(ctx context.Context, o object, id string) (version, object, error) {
	defer v.lock(o)()
	history, err := v.history(ctx, o)
	i := slices.IndexFunc(history, func(entry version) bool { return entry.ID == id })
	switch {
	case err != nil:
		return version{}, o, err
	case i < 0:
		return version{}, o, s3err.GetAPIError(s3err.ErrNoSuchVersion)
	case history[i].Deleted:
		return version{}, o, s3err.GetAPIError(s3err.ErrMethodNotAllowed)
	case i == len(history)-1:
		err = v.archiveLatest(ctx, o, history)
	}
	return history[i], object{archiveBucket, o.archiveKey(id)}, err
}

// destroy removes one version for good. If that was the latest, the one before it becomes current.
func (v *versioned) destroy(ctx context.Context, o object, id string) error {
	defer v.lock(o)()
	history, err := v.history(ctx, o)
	i := slices.IndexFunc(history, func(entry version) bool { return entry.ID == id })
	if err != nil || i < 0 {
		return err
	}
	switch history = slices.Delete(history, i, i+1); {
	case i < len(history):
	case i == 0 || history[i-1].Deleted:
		_, err = v.Posix.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: &o.bucket, Key: &o.key})
	default:
		if err = v.copy(ctx, object{archiveBucket, o.archiveKey(history[i-1].ID)}, o); err == nil {
			var restored version
			restored, err = v.current(ctx, o)
			history[i-1].ETag = restored.ETag // the copy of a multipart upload has another
		}
	}
	if err == nil {
		err = v.save(o, history)
	}
	if err == nil {
		_, err = v.Posix.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: aws.String(archiveBucket), Key: aws.String(o.archiveKey(id))})
	}
	return err
}
