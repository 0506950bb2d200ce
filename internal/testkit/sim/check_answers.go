package sim

import (
	"errors"
	"fmt"
	"strings"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// checkOp judges one answer as soon as it is given.
func (w *World) checkOp(op *Op) {
	if op.outcome == done && op.sends != nil && op.sends.known == 0 {
		op.sends.known = op.ended
	}
	for _, e := range op.seen {
		if e.version != nil && e.version.known == 0 {
			e.version.known = op.ended
		}
	}
	w.checkError(op)
	w.checkQuota(op)
	w.checkIDs(op)
	if op.isSnapshot() {
		w.checkFolders(op)
	}
}

// checkError demands a cause for every error that does not follow from the tree.
func (w *World) checkError(op *Op) {
	if op.err == nil || op.kind == featureOp || w.trouble.upsetAt != 0 {
		return
	}
	onFile := op.kind != readOp && op.kind != maintenanceOp
	switch {
	case onFile && isAny(op.err, modelRefusals):
	case w.plan.tightQuota && errors.Is(op.err, drive.ErrQuota): // which checkQuota judges
	case w.closedFor(op):
	case op.sends != nil && op.model == nil && errors.Is(op.err, drive.ErrIncomplete):
	case onFile && w.trouble.disturbed[areaOf(op.to)]:
	default:
		w.Failf(troubleIsLocal, "no fault explains why %s failed: %v", op, op.err)
	}
}

func (w *World) checkIDs(op *Op) {
	if len(op.seen) < 2 {
		return
	}
	owners := make(map[string]drive.Path, len(op.infos))
	for _, info := range op.infos {
		if other, taken := owners[info.ID]; taken {
			w.Failf(uniqueIDs, "%s gives /%s and /%s the id %s", op, other, info.Path, info.ID)
		}
		owners[info.ID] = info.Path
	}
}

type etagKey struct {
	path drive.Path
	etag string
}

// etagUse is what a folder held when it was first seen with an ETag.
type etagUse struct {
	content string
	by      *Op
}

// checkFolders checks each folder's size, and that its ETag has never stood for other content.
func (w *World) checkFolders(snapshot *Op) {
	for _, folder := range snapshot.infos {
		if !folder.IsFolder {
			continue
		}
		var content strings.Builder
		var size int64
		for _, info := range snapshot.infos {
			if info.Path == folder.Path || !folder.Path.Contains(info.Path) {
				continue
			}
			if content.WriteString(" " + string(info.Path)); !info.IsFolder {
				fmt.Fprint(&content, "=", snapshot.seen[info.Path].version, "@", info.ETag)
				size += info.Size
			}
		}
		if size != folder.Size || folder.SizeUnknown {
			w.Failf(bucketIsTruth, "%s gives /%s the size %d (unknown: %t), but its files have %d bytes", snapshot, folder.Path, folder.Size, folder.SizeUnknown, size)
		}
		key := etagKey{folder.Path, folder.ETag}
		if use, used := w.etags[key]; !used {
			w.etags[key] = etagUse{content.String(), snapshot}
		} else if use.content != content.String() {
			w.Failf(etagsFollow, "/%s has one ETag for [%s ] in %s and for [%s ] in %s", folder.Path, use.content, use.by, &content, snapshot)
		}
	}
}
