package main

import (
	"context"
	"encoding/json"
	"errors"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/aws/aws-lambda-go/events"

	"github.com/bucketdav/bucketdav/internal/app"
	"github.com/bucketdav/bucketdav/internal/drive"
)

const (
	// eventLag allows for the whole seconds in which both an event and the index tell the time.
	eventLag = 2 * time.Second
	// indexPatience bounds the wait for a home that is not indexed yet. Without its tree, every key is looked at.
	indexPatience = 10 * time.Second
)

// notice is the union of an EventBridge event, an S3 notification, and a queue's batch of either.
type notice struct {
	Type    string    `json:"detail-type"`
	Time    time.Time `json:"time"`
	Detail  subject   `json:"detail"`
	Records []struct {
		S3        subject `json:"s3"`
		MessageID string  `json:"messageId"`
		Body      string  `json:"body"`
	} `json:"Records"`
}

type subject struct {
	Object struct {
		Key  string `json:"key"`
		ETag string `json:"etag"`
	} `json:"object"`
}

// change is what an event says about one key.
type change struct {
	// keys has the key as it came and as a form would decode it. Which is meant
	// depends on the event's route, and looking at one key too many does no harm.
	keys    []string
	deleted bool
	etag    string
	at      time.Time
	// message is the queue's id for the event, if it came through the queue.
	message string
}

func (n notice) changes() []change {
	var changes []change
	add := func(key string, c change) {
		c.keys = []string{key}
		if decoded, err := url.QueryUnescape(key); err == nil && decoded != key {
			c.keys = append(c.keys, decoded)
		}
		if key != "" {
			changes = append(changes, c)
		}
	}
	add(n.Detail.Object.Key, change{deleted: n.Type == "Object Deleted", etag: n.Detail.Object.ETag, at: n.Time})
	for _, record := range n.Records {
		add(record.S3.Object.Key, change{})
		var queued notice
		if json.Unmarshal([]byte(record.Body), &queued) != nil {
			continue
		}
		for _, c := range queued.changes() {
			c.message = record.MessageID
			changes = append(changes, c)
		}
	}
	return changes
}

// indexedIn reports whether a home's tree shows the change already, as it does for bucketdav's own writes.
// An event does not say who caused it, so this is how those are dropped without a request for each.
func (c change) indexedIn(tree drive.Tree, home string) bool {
	absent := 0
	for _, key := range c.keys {
		name, inside := strings.CutPrefix(key, home)
		path, usable := drive.PathOfKey(strings.TrimSuffix(name, "/"))
		if !inside || !usable {
			continue
		}
		info, err := tree.Stat(path)
		if errors.Is(err, drive.ErrNotFound) {
			absent++
		}
		if err == nil && !c.deleted && c.etag != "" && info.StoreETag == c.etag && !c.at.After(info.Stored.Add(eventLag)) {
			return true
		}
	}
	return c.deleted && absent == len(c.keys)
}

// follow reconciles the keys that have changed. It names the queue's messages that have failed, so that only those come back.
func follow(ctx context.Context, a *app.App, changes []change) (outcome events.SQSEventResponse, _ error) {
	homes, err := a.Homes(ctx)
	looked := 0
	for _, home := range homes {
		d := a.Store.Drive(home, 0)
		news := unindexed(ctx, d, home, changes)
		looked += len(news)
		for _, failed := range reconcile(ctx, d, news) {
			a.Log.WarnContext(ctx, "could not follow an outside change", "key", failed.keys[0], "cause", failed.err)
			if failed.message == "" {
				err = errors.Join(err, failed.err)
			} else {
				outcome.BatchItemFailures = append(outcome.BatchItemFailures, events.SQSBatchItemFailure{ItemIdentifier: failed.message})
			}
		}
	}
	a.Log.InfoContext(ctx, "events", "received", len(changes), "looked_at", looked, "failed", len(outcome.BatchItemFailures))
	return outcome, err
}

// unindexed returns the changes in a home that its index does not show yet.
func unindexed(ctx context.Context, d drive.Drive, home string, changes []change) []change {
	inside := slices.DeleteFunc(slices.Clone(changes), func(c change) bool {
		return !slices.ContainsFunc(c.keys, func(key string) bool { return strings.HasPrefix(key, home) })
	})
	if len(inside) == 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, indexPatience)
	defer cancel()
	tree, err := d.Tree(ctx, drive.Root)
	if err != nil {
		return inside
	}
	return slices.DeleteFunc(inside, func(c change) bool { return c.indexedIn(tree, home) })
}

type failure struct {
	change
	err error
}

// reconcile takes the changes together. If that fails it tries each half, so that one bad key does not fail the others.
func reconcile(ctx context.Context, d drive.Drive, changes []change) []failure {
	var keys []string
	for _, c := range changes {
		keys = append(keys, c.keys...)
	}
	if len(keys) == 0 {
		return nil
	}
	err := ctx.Err()
	if err == nil {
		err = d.Notice(ctx, keys)
	}
	switch half := len(changes) / 2; {
	case err == nil:
		return nil
	case half == 0:
		return []failure{{changes[0], err}}
	default:
		return append(reconcile(ctx, d, changes[:half]), reconcile(ctx, d, changes[half:])...)
	}
}
