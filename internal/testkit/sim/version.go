package sim

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
)

// version is the content of one write, wherever it is moved or copied to. Its mtime
// tells which version it is. Without that, its size does, which only twins share.
type version struct {
	number  int
	content string
	// twin marks content that another version has too.
	twin bool
	// foreign marks another tool's version.
	foreign bool
	// inherited counts the paths that had it when the run began.
	inherited int
	// unsummed marks one that had no checksum then, because faults of the first run had kept it from getting any.
	unsummed bool
	// writer is the client's operation that sends it.
	writer *Op
	// deliverer is a feature's that does so, to a path that is not known beforehand.
	deliverer *Op
	// known is when it was first acknowledged or listed, or 0.
	known step
	stays []*stay
}

const (
	// firstModTime is far from the simulated present, so that no other time is taken for a version's.
	firstModTime = 1_500_000_000
	// modTimesEach is how many seconds belong to each version, so that setting an mtime keeps the version.
	modTimesEach = 1000
	// largeSize is where multipart uploads start, in the seeds that have them.
	largeSize = 400
)

func (v *version) String() string { return fmt.Sprint("v", v.number) }

func (v *version) modTime() time.Time {
	return time.Unix(firstModTime+int64(v.number)*modTimesEach, 0).UTC()
}

// newVersion makes content to write at path.
func (w *World) newVersion(path drive.Path, mayBeTwin, foreign bool) *version {
	v := &version{number: len(w.versions), foreign: foreign}
	size := 8 + v.number
	if w.plan.multipart && w.Chance(0.4) {
		size += largeSize
	}
	v.content = strings.Repeat(v.String()+" ", size)[:size]
	// A listing cannot tell twins apart that were written within a second or so, and a scan goes by listings.
	last := w.custody.last(w.Home + string(path))
	if (foreign || w.Has(RestoredState)) && (last == nil || w.Now().Sub(last.object.Modified) < 3*time.Second) {
		mayBeTwin = false
	}
	if mayBeTwin && w.plan.twins {
		if last != nil && w.Chance(0.5) {
			v.content, v.twin = last.version.content, true
		} else if w.Chance(0.05) {
			v.content, v.twin = "", true
		}
	}
	w.versions = append(w.versions, v)
	return v
}

// NewContent returns content for a feature to write, with the mtime to give it. Any other content in the bucket fails the run.
func (w *World) NewContent() (content string, modTime time.Time) {
	v := w.newVersion(drive.Root, false, false)
	return v.content, v.modTime()
}

// NewDelivery is NewContent for an operation that makes one file under a name of its own choice. It may store
// the file aside first, and move it from there within that folder. Once acknowledged, the file must be at exactly one path.
func (w *World) NewDelivery(op *Op) (content string, modTime time.Time) {
	op.sends = w.newVersion(drive.Root, false, false)
	op.sends.deliverer = op
	return op.sends.content, op.sends.modTime()
}

// identify returns the version that has a size and an mtime, or nil.
func (w *World) identify(size int64, modTime time.Time) *version {
	candidates := w.versions
	if number := int(modTime.Unix()-firstModTime) / modTimesEach; modTime.Unix() >= firstModTime && number < len(candidates) {
		candidates = candidates[number : number+1]
	}
	if i := slices.IndexFunc(candidates, func(v *version) bool { return int64(len(v.content)) == size }); i >= 0 {
		return candidates[i]
	}
	return nil
}

func (w *World) identifyObject(object *memstore.Object) *version {
	modTime, _ := drive.ParseUnixTime(object.Metadata["mtime"]) // without one, the size decides
	if v := w.identify(int64(len(object.Body)), modTime); v != nil && v.content == string(object.Body) {
		return v
	}
	return nil
}
