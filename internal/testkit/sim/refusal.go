package sim

import (
	"net/http"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
)

// refusal is a rule by which the store keeps refusing some calls.
type refusal struct {
	operations []string
	// key is the one key that it applies to. Without one, it applies to all files, and with state to state objects too.
	key    string
	state  bool
	answer answer
}

type answer struct {
	status int
	code   string
}

var (
	reads   = []string{"HeadObject", "GetObject"}
	copies  = []string{"CopyObject", "UploadPartCopy"}
	deletes = []string{"DeleteObject", "DeleteObjects"}
	writes  = []string{"PutObject", "CopyObject", "CreateMultipartUpload", "UploadPart", "UploadPartCopy", "CompleteMultipartUpload"}
	lists   = []string{"ListObjectsV2"}

	// Some of these are codes that no store has, because bucketdav cannot know every store's.
	answers = []answer{
		{http.StatusForbidden, "AccessDenied"}, {http.StatusBadRequest, "InvalidRequest"}, {http.StatusBadRequest, "UnheardOf"},
		{http.StatusMethodNotAllowed, "MethodNotAllowed"}, {http.StatusConflict, "ObjectLocked"}, {http.StatusNotImplemented, "NotImplemented"},
		{http.StatusUnavailableForLegalReasons, "Withheld"}, {http.StatusInternalServerError, "InternalError"},
	}
	fullAnswers = []answer{
		{http.StatusBadRequest, "XMinioAdminBucketQuotaExceeded"}, {http.StatusForbidden, "QuotaExceeded"}, {http.StatusInsufficientStorage, "XMinioStorageFull"},
	}
)

// stopsAllWork reports a rule under which jobs and scans cannot be expected to end.
func (r *refusal) stopsAllWork() bool {
	return r.state || r.answer.status == http.StatusInternalServerError || slices.Equal(r.operations, lists)
}

func (r *refusal) applies(call *memstore.Call, key string) bool {
	if r.key == "" {
		return slices.Contains(r.operations, call.Operation) && (r.state || !isState(key))
	}
	return r.key == key && slices.Contains(r.operations, call.Operation) || r.key == call.SourceKey && slices.Equal(r.operations, reads)
}

// refuse is the store's hook.
func (w *World) refuse(call *memstore.Call, key string) error {
	for _, rule := range w.trouble.refusals {
		if !rule.applies(call, key) {
			continue
		}
		if w.trouble.refused = true; rule.stopsAllWork() {
			w.upset()
		}
		for _, key := range []string{key, call.SourceKey} {
			if path, isFile := w.pathOf(key); isFile {
				w.disturb(path)
			}
		}
		if isState(key) && w.Has(OtherTool) { // what that tool overwrites cannot be committed now
			w.trouble.unrecorded = true
		}
		if slices.Contains(deletes, call.Operation) {
			w.trouble.undeletable = append(w.trouble.undeletable, key)
			w.noteUndeletable(key)
		}
		return memstore.Refusal(rule.answer.status, rule.answer.code)
	}
	return nil
}

func (w *World) addRefusal(rule *refusal) {
	w.Logf("the store REFUSES %+v", *rule)
	w.trouble.refusals = append(w.trouble.refusals, rule)
	if w.Chance(0.4) || rule.stopsAllWork() {
		w.after(w.between(time.Second, 40*time.Second), func() { w.liftRefusals(func(other *refusal) bool { return other == rule }) })
	}
}

func (w *World) liftRefusals(which func(*refusal) bool) {
	w.trouble.refusals = slices.DeleteFunc(w.trouble.refusals, func(rule *refusal) bool {
		if which(rule) {
			w.Logf("the store no longer refuses %+v", *rule)
		}
		return which(rule)
	})
}

func (w *World) refuseKey(path drive.Path) {
	w.addRefusal(&refusal{operations: Pick(w, reads, writes, deletes), key: w.Home + string(path), answer: Pick(w, answers...)})
}

func (w *World) refuseOperation() {
	w.addRefusal(&refusal{operations: Pick(w, copies, copies, deletes, lists), answer: Pick(w, answers...)})
}

func (w *World) fillBucket() {
	w.addRefusal(&refusal{operations: writes, state: w.StateBucket == FilesBucket, answer: Pick(w, fullAnswers...)})
}
