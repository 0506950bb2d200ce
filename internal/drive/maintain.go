package drive

import "context"

// AppID is in the User-Agent of every request to the store, so that events which those caused can be told apart.
const AppID = "bucketdav"

// Maintainer keeps a home's index true to the bucket. Its methods are safe beside
// any other work on any instance, and safe to repeat.
type Maintainer interface {
	// Scan reconciles the tree at path. A scan that is cut short saves its place,
	// and the next one of the same path and kind resumes there. A scan of the root
	// also does Resume's work, and collects superseded manifests.
	Scan(ctx context.Context, path Path, options ScanOptions) (ScanReport, error)
	// Notice reconciles the objects at some bucket keys, as an event names them,
	// decoded. It ignores keys outside the home and those of state objects.
	Notice(ctx context.Context, keys []string) error
	// Resume finishes recorded work (tree operations, crossings and assemblies), waiting for
	// leases where it must, and removes dead uploads.
	Resume(ctx context.Context) error
	// Release removes the locks and the uploads of the principals that the context's Census finds ended. Resume does so too.
	Release(ctx context.Context) error
}

// ScanOptions shapes a scan. Its callbacks may be nil, and are called one at a time.
type ScanOptions struct {
	DryRun bool // write nothing
	// Verify reads all content, fills in missing checksums and reports wrong ones.
	Verify bool
	// LabelForeign, with Verify, also stores them in the metadata of other tools' objects, by copying each onto itself.
	LabelForeign bool
	Progress     func(soFar ScanReport)
	Found        func(Finding)
}

// ScanReport counts what a scan saw.
type ScanReport struct {
	Resumed     bool `json:"resumed"`
	Folders     int  `json:"folders"`
	Files       int  `json:"files"`
	Added       int  `json:"added"`
	Changed     int  `json:"changed"`
	Removed     int  `json:"removed"`
	Unusable    int  `json:"unusable"`
	Checksummed int  `json:"checksummed"`
	Damaged     int  `json:"damaged"`
	Collected   int  `json:"collected"` // superseded manifests and dead uploads
	// Unfinished counts the jobs that are left, if one has failed its turn.
	Unfinished int `json:"unfinished"`
}

// FindingKind says what a scan found at a key.
type FindingKind string

// The kinds of finding.
const (
	Added       FindingKind = "added"
	Changed     FindingKind = "changed"
	Removed     FindingKind = "removed"
	Unusable    FindingKind = "unusable" // a key that cannot be a path
	Checksummed FindingKind = "checksummed"
	Damaged     FindingKind = "damaged" // content that contradicts its checksum
)

// Finding is one difference or problem.
type Finding struct {
	Kind   FindingKind `json:"kind"`
	Key    string      `json:"key"`
	Detail string      `json:"detail,omitempty"`
}

// Count adds one finding to the report.
func (r *ScanReport) Count(kind FindingKind) {
	switch kind {
	case Added:
		r.Added++
	case Changed:
		r.Changed++
	case Removed:
		r.Removed++
	case Unusable:
		r.Unusable++
	case Checksummed:
		r.Checksummed++
	case Damaged:
		r.Damaged++
	}
}

// Add adds another report's counts.
func (r *ScanReport) Add(other ScanReport) {
	*r = ScanReport{
		Resumed: r.Resumed || other.Resumed, Folders: r.Folders + other.Folders, Files: r.Files + other.Files,
		Added: r.Added + other.Added, Changed: r.Changed + other.Changed, Removed: r.Removed + other.Removed,
		Unusable: r.Unusable + other.Unusable, Checksummed: r.Checksummed + other.Checksummed,
		Damaged: r.Damaged + other.Damaged, Collected: r.Collected + other.Collected, Unfinished: r.Unfinished + other.Unfinished,
	}
}
