package bucket

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// ErrHidden says that the store may have left keys out of a folder's listing. It is no refusal, and no absence.
var ErrHidden = errors.New("the store cannot list this folder while a file of the same name has any version; remove those (on MinIO: mc rm --versions)")

// ListFolder returns a folder's marker, objects and subfolders. The prefix is empty or ends in a slash.
// A folder that the store hides is listed in pieces, or gives ErrHidden. The pieces may miss another tool's name with a dotted start.
func (b *Bucket) ListFolder(ctx context.Context, prefix string, withAttributes bool) ([]Listed, error) {
	query := Query{Prefix: prefix, Shallow: true, WithAttributes: withAttributes}
	listing, err := b.ListAll(ctx, query)
	if err != nil || slices.ContainsFunc(listing, func(item Listed) bool { return item.Key != prefix }) {
		return listing, err
	}
	hidden, err := b.Hides(ctx, prefix)
	if err != nil {
		return nil, err
	} else if !hidden {
		return listing, nil
	}
	// Without a marker, MinIO answers every piece with an empty listing.
	if habits, _ := b.assumed(); !habits.ListsInPieces || len(listing) == 0 {
		return nil, fmt.Errorf("%q: %w", prefix, ErrHidden)
	}
	pieces, err := b.listInPieces(ctx, query)
	if err != nil {
		return nil, err
	}
	return append(listing, pieces...), nil
}

// AlwaysLists reports whether ListFolder shows what bucketdav has written even if the store hides its folder.
// It makes no request, and until the habits are known it goes by MinIO's, the only real store that is known to hide any.
func (b *Bucket) AlwaysLists() bool {
	habits, known := b.assumed()
	return !known || !habits.HidesNested || habits.ListsInPieces
}

// FolderHolds is Holds for a folder that is known to have existed. It gives ErrHidden where a "no" cannot be believed.
func (b *Bucket) FolderHolds(ctx context.Context, prefix string) (bool, error) {
	if holds, err := b.Holds(ctx, prefix); holds || err != nil {
		return holds, err
	}
	hidden, err := b.Hides(ctx, prefix)
	if hidden {
		return false, fmt.Errorf("%q: %w", prefix, ErrHidden)
	}
	return false, err
}

// HiddenVersions returns what Versions has left out beneath a folder, given the newest version of its marker.
// It misses the files that are named like a start of xl.meta, and gives ErrHidden if the marker is deleted.
func (b *Bucket) HiddenVersions(ctx context.Context, marker Listed) ([]Listed, error) {
	if hidden, err := b.Hides(ctx, marker.Key); !hidden {
		return nil, err
	}
	if habits, _ := b.assumed(); !habits.ListsInPieces || marker.Deleted {
		return nil, fmt.Errorf("%q: %w", marker.Key, ErrHidden)
	}
	return b.versionsInPieces(ctx, marker.Key)
}

// HidesVersions reports whether even a query for one name in a folder shows none of its versions.
func (b *Bucket) HidesVersions(ctx context.Context, prefix string) (bool, error) {
	hidden, err := b.Hides(ctx, prefix)
	if habits, _ := b.assumed(); !hidden || !habits.ListsInPieces {
		return hidden, err
	}
	if _, err = b.Head(ctx, Source{Key: prefix}); errors.Is(err, ErrNotFound) {
		return true, nil
	}
	return false, err
}

// Hides reports whether an object keeps what lies in a folder out of that folder's listing.
func (b *Bucket) Hides(ctx context.Context, prefix string) (bool, error) {
	if prefix == "" {
		return false, nil
	}
	habits, err := b.Habits(ctx)
	if err != nil && !errors.Is(err, ErrRefused) {
		// Not wrapped: what the probe met says nothing about this folder.
		return false, errors.New("whether the store hides keys could not be learnt: " + err.Error())
	} else if err == nil && !habits.HidesNested {
		return false, nil
	}
	for end := len(prefix) - 1; end > 0; end = strings.LastIndexByte(prefix[:end], '/') {
		shadows, err := b.Shadows(ctx, prefix[:end])
		if errors.Is(err, ErrRefused) { // a policy may allow nothing but the keys beneath this one
			shadows, err = b.lists(ctx, prefix[:end])
		}
		// A store that lists in pieces hides only the folder of the object's own name.
		if shadows || err != nil || habits.ListsInPieces {
			return shadows && err == nil, err
		}
	}
	return false, nil
}

// lists reports whether a listing shows the object at a key. One that the store refuses shows none.
func (b *Bucket) lists(ctx context.Context, key string) (bool, error) {
	for item, err := range b.List(ctx, Query{Prefix: key, PageSize: 1}) {
		if errors.Is(err, ErrRefused) {
			break
		}
		return item.Key == key, err
	}
	return false, nil
}
