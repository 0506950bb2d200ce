package cross

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/record"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

const recordFolder = "crossings/"

// phase says which way a crossing ends. It is decided once.
type phase string

const (
	copying   phase = ""
	finishing phase = "finishing"
	givenUp   phase = "given up"
	// ended is never stored: another run has removed the record, and the trees must tell which way it went.
	ended phase = "ended"
)

// plan is the record of a crossing.
type plan struct {
	Crossing drive.Crossing `json:"crossing"`
	Source   version        `json:"source"`
	Since    time.Time      `json:"since"`
	Phase    phase          `json:"phase,omitempty"`
	Folder   bool           `json:"folder,omitempty"`
	// Created is set if nothing was at the destination.
	Created bool `json:"created,omitempty"`
	// Token is the id of the folder that is made there, or the ETag that a single file gets. Replaces is the ETag of the file which that replaces.
	Token    manifest.Token `json:"token"`
	Replaces string         `json:"replaces,omitempty"`

	// name is empty for a crossing that takes one step, and so is not stored.
	name, revision string
}

// version is a file or a folder in one state.
type version struct {
	ID   string `json:"id"`
	ETag string `json:"etag"`
}

func versionOf(info drive.Info) version { return version{ID: info.ID, ETag: info.UnmarkedETag()} }

func etagOf(info drive.Info) (etag manifest.Token) {
	_ = etag.UnmarshalText([]byte(info.ETag)) // always hex
	return etag
}

// recordName is the same for a request and its repeat.
func recordName(c drive.Crossing) string {
	return recordFolder + manifest.Derive(strconv.FormatBool(c.Move), strconv.FormatBool(c.Shallow), string(c.From), c.Home, string(c.To)).String()
}

// loadPlan returns nil if there is no such record. It removes a damaged one, which leaves both the source and the copies.
func loadPlan(ctx context.Context, shelf drive.Shelf, name string) (*plan, error) {
	if name == "" {
		return nil, nil
	}
	raw, revision, err := shelf.Get(ctx, name)
	var p *plan
	if err == nil {
		p, err = record.Decode[plan](raw)
	}
	switch {
	case errors.Is(err, drive.ErrNotFound):
		return nil, nil
	case errors.Is(err, record.ErrDamaged):
		return nil, shelf.Delete(ctx, name)
	case err != nil:
		return nil, err
	}
	p.name, p.revision = name, revision
	return p, nil
}

var errOvertaken = fmt.Errorf("%w: the same move or copy is being made by another request; try again", drive.ErrBusy)

// save fails with errOvertaken if another run has written the record first.
func (p *plan) save(ctx context.Context, shelf drive.Shelf) error {
	if p.name == "" {
		return nil
	}
	raw, err := record.Encode(p)
	if err != nil {
		return err
	}
	revision, err := shelf.Swap(ctx, p.name, raw, p.revision)
	if errors.Is(err, drive.ErrPrecondition) {
		return errOvertaken
	}
	if err == nil {
		p.revision = revision
	}
	return err
}

// decide stores the way in which the crossing ends, unless that has been decided. Phase then has the way that holds.
func (p *plan) decide(ctx context.Context, shelf drive.Shelf, wanted phase) error {
	if p.Phase != copying {
		return nil
	}
	decided := *p
	decided.Phase = wanted
	err := decided.save(ctx, shelf)
	if !errors.Is(err, errOvertaken) {
		if err == nil {
			*p = decided
		}
		return err
	}
	switch stored, err := loadPlan(ctx, shelf, p.name); {
	case err != nil:
		return err
	case stored == nil || stored.Token != p.Token || !stored.Since.Equal(p.Since):
		p.Phase = ended
	case stored.Phase == copying:
		return errOvertaken
	default:
		p.Phase = stored.Phase
	}
	return nil
}
