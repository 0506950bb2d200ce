package main

import "slices"

const (
	core = "s3fs/internal/"

	inS3fs     = "s3fs"
	inBucket   = core + "bucket"
	inLease    = core + "lease"
	inManifest = core + "manifest"
	inPrune    = core + "prune"
)

// table names each mutant after the guard that it breaks. A text is as short as it can be, so that
// it outlasts edits nearby. No entry relies on the simulation, whose seeds shift with the code.
var table = slices.Concat(ofWrites, ofClaims, ofState, ofShares)
