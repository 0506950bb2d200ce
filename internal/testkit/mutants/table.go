package main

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
var table = []mutant{
	// The head, and the read lease.
	{
		name: "commit-is-conditional", file: core + "journal/store.go",
		text: "bucket.Replacing(base.etag)", replacement: "bucket.Condition{}",
		pkg: inS3fs, run: "TestACommitFromAnOldHeadKeepsWhatCameBetween",
	},
	{
		name: "refusal-needs-current-head", file: core + "journal/commit.go",
		text: "!state.Changed() && current", replacement: "!state.Changed() && (current || true)",
		pkg: inS3fs, run: "TestOnlyTheCurrentHeadRefusesAChange",
	},
	{
		name: "unanswered-commit-is-looked-for", file: core + "journal/store.go",
		text: " && since[0] == id", replacement: "",
		pkg: inS3fs, run: "TestAnUnansweredCommitIsNotMistakenForAnothers",
	},
	{
		name: "paced-writer-yields", file: core + "bucket/pace.go",
		text: "t.next.Add(yield), 0", replacement: "t.next, 0",
		pkg: inS3fs, run: "TestABusyInstanceLetsAnotherCommitWhereAKeyTakesOneWriteASecond",
	},
	{
		name: "probes-failure-ages-from-its-start", file: core + "bucket/habits.go",
		text: "err, began", replacement: "err, began.Add(time.Since(began))",
		pkg: inBucket, run: "TestASlowProbesFailureIsNotGivenToALaterCall",
	},
	{
		name: "deletable-chunk-is-new", file: core + "upload/chunk.go",
		text: "s.Plan.Sequential || mustBeNew()", replacement: "s.Plan.Sequential",
		pkg: inS3fs, run: "TestAStalledTryOfAChunkTakesNoAcknowledgedOneAway",
	},
	{
		name: "stored-chunk-is-counted", file: core + "upload/counted.go",
		text: "failure != nil && mayGo()", replacement: "false && !staged.entered()",
		pkg: inS3fs, run: "TestChunksThatTurnOutTooManyAreRefusedAlone",
	},
	{
		name: "chunk-without-a-total-gets-room-first", file: core + "upload/counted.go",
		text: "had.bytes+max(c.Size, leastChunk) <= total", replacement: "had.bytes+max(c.Size, leastChunk) <= max(total, withLag(h.Bytes))",
		pkg: inS3fs, run: "TestAnUploadWithoutATotalNeverLosesAChunk",
	},
	{
		name: "undone-move-keeps-links", file: core + "jobs/place.go",
		text: "moved.Marks &^= drive.LinkMarks", replacement: "",
		pkg: inS3fs, run: "TestARefusedMoveKeepsTheMarks",
	},
	{
		name: "refused-delete-leaves-the-trash", file: core + "jobs/turn.go",
		text: "len(t.undeleted) > 0 &&", replacement: "false &&",
		pkg: inS3fs, run: "TestARefusedDeleteLeavesNothingInTheTrashWhateverFollows",
	},
	{
		name: "staged-bytes-have-a-share", file: core + "upload/room.go",
		text: "tally.Own <= max(had, c.share(tally))", replacement: "tally.Own <= max(had, 1<<60)",
		pkg: inS3fs, run: "TestStagedBytesStayNearTheQuota",
	},
	{
		name: "arriving-body-renews-its-hold", file: core + "upload/staging.go",
		text: "b.clerk.renew(l, e.home.Now())", replacement: "",
		pkg: inS3fs, run: "TestTheBodiesOfLargeWritesCountAsStaged",
	},
	{
		name: "only-an-idle-upload-gives-way", file: core + "upload/counted.go",
		text: "_, _ = e.touch(ctx, s)", replacement: "",
		pkg: inS3fs, run: "TestAnUploadWithAChunkInFlightIsNotIdle",
	},
	{
		name: "eviction-must-help", file: core + "upload/room.go",
		text: "victims = append(victims, h); c.fitsWithout(victims)", replacement: "victims = append(victims, h); true",
		pkg: inS3fs, run: "TestOnlyAsManyAbandonedUploadsGoAsMakeRoom",
	},
	{
		name: "gone-upload-takes-no-chunk", file: core + "upload/chunk.go",
		text: "err = errGone", replacement: "err = nil",
		pkg: inS3fs, run: "TestAChunkOfAnUploadThatHasGoneIsNotAcknowledged",
	},
	{
		name: "discard-takes-the-old-receipt", file: core + "upload/clean.go",
		text: "err == nil && (s == nil || r.Generation != s.Generation)", replacement: "r != nil && false",
		pkg: inS3fs, run: "TestAnOldReceiptDoesNotAnswerForALaterUpload",
	},
	{
		name: "deferred-upload-needs-its-holder", file: core + "upload/clean.go",
		text: "e.actingFor(ctx, s)", replacement: "ctx",
		pkg: inS3fs, run: "TestTheDeferredLastStepOfAnEndedPrincipalDoesNotLand",
	},
	{
		name: "ended-lock-stops-no-write", file: core + "home/retry.go",
		text: "return h.releaseSeen(ctx), nil", replacement: "return false, nil",
		pkg: inS3fs, run: "TestALockCountsForNothingOnceItsHolderHasEnded",
	},
	{
		name: "copy-counts-its-entries", file: core + "manifest/transfer.go",
		text: "clone.Folder.Count += child.Count()", replacement: "_ = child",
		pkg: inS3fs, run: "TestAQuotaBoundsTheEntries",
	},
	{
		name: "repeated-put-leaves-fence", file: core + "manifest/settle.go",
		text: "outcome.FenceUntil = job.Expires", replacement: "",
		pkg: inS3fs, run: "TestAnUnansweredPutCannotBringBackADeletedFile",
	},
	{
		name: "short-lease-is-renewed-first", file: core + "lease/lease.go",
		text: "left > 0 && left < 2*RenewEvery", replacement: "left > 0 && false",
		pkg: inS3fs, run: "TestAPutWhoseCommitUsedUpMostOfItsLeaseStillLands",
	},
	{
		name: "ended-put-awaits-its-answer", file: core + "jobs/put.go",
		text: "return time.Time{}, errEnded", replacement: "return time.Time{}, errors.Join(errEnded, lease.ErrLapsed)",
		pkg: inS3fs, run: "TestAPutAwaitsItsAnswerAfterAReaderHasEndedItsJob",
	},
	{
		name: "scan-lists-behind-a-bookmark", file: core + "reconcile/scan.go",
		text: "_, s.skipsDone = ctx.Deadline()", replacement: "s.skipsDone = true",
		pkg: inS3fs, run: "TestAScanFindsWhatHasChangedBehindAnInterruptedOne",
	},
	{
		name: "deferred-upload-asks-the-bucket", file: core + "upload/publish.go",
		text: "[]string{e.home.Key(path)}", replacement: "nil",
		pkg: inS3fs, run: "TestADeferredUploadDoesNotLandOverALaterWrite",
	},
	{
		name: "deferred-upload-notes-the-object", file: core + "upload/finish.go",
		text: "step.run != 0 && pin", replacement: "false && pin",
		pkg: inS3fs, run: "TestADeferredUploadDoesNotLandOverALaterWrite",
	},
	{
		name: "distrust-is-stored", file: core + "journal/fetch.go",
		text: "distrusted: true", replacement: "distrusted: false",
		pkg: inS3fs, run: "TestMaintenanceThatKnowsABackupEndsItsJobsForAll",
	},
	{
		name: "restored-file-needs-metadata", file: core + "reconcile/compare.go",
		text: "c.doubted && c.file.Attributes == nil", replacement: "false",
		pkg: inS3fs, run: "TestRestoredStateSeesEqualContentThatFollowedTheBackupAtOnce",
	},
	{
		name: "undo-waits-a-minute", file: core + "jobs/turn.go",
		text: "> leastPatience", replacement: "> 0*leastPatience",
		pkg: inS3fs, run: "TestABriefFaultDoesNotUndoAMoveThatManyRequestsMeet",
	},
	{
		name: "undone-move-takes-its-copy-back", file: core + "jobs/copy.go",
		text: "t.job.Undoing && t.doubt.Load()", replacement: "t.job.Undoing",
		pkg: inS3fs, run: "TestAnUndoneMoveTakesBackACopyWhoseSourceMustStay",
	},
	{
		name: "failed-delete-is-looked-at", file: core + "jobs/delete.go",
		text: "t.stillThere(ctx, failed)", replacement: "failed, error(nil)",
		pkg: inS3fs, run: "TestAnUndoneMoveKeepsACopyWhoseSourceAFailedBatchHasDeleted",
	},
	{
		name: "unseen-object-ends-the-undoing", file: core + "jobs/result.go",
		text: "return nil, errUnseen", replacement: "return nil, err",
		pkg: inS3fs, run: "TestAJobEndsThoughAPolicyDeniesAllInOneOfItsFolders",
	},
	{
		name: "copy-stays-for-an-unseen-source", file: core + "jobs/copy.go",
		text: "r.source, r.sourceUnseen, r.cause = nil, true, nil", replacement: "",
		pkg: inS3fs, run: "TestAnUndoneMoveKeepsAFileThatHasArrivedThoughOneKeyCannotBeSeen",
	},
	{
		name: "unseen-copy-deletes-no-source", file: core + "jobs/copy.go",
		text: "r.cause = entryFor(found, nil), planned, errUnseen", replacement: "r.cause, r.done = entryFor(found, nil), planned, errUnseen, true",
		pkg: inS3fs, run: "TestAnUndoneMoveDeletesNoSourceWhoseCopyItHasNotSeen",
	},
	{
		name: "unseen-copy-keeps-the-id", file: core + "jobs/copy.go",
		text: "case mayHaveMoved &&", replacement: "case false &&",
		pkg: inS3fs, run: "TestAnotherToolsFileDoesNotGetTheIDOfOneThatHasArrivedUnseen",
	},
	{
		name: "unseen-source-is-listed-later", file: core + "jobs/place.go",
		text: "if r.sourceUnseen {", replacement: "if false {",
		pkg: inS3fs, run: "TestAnObjectThatAnUndoneMoveLeavesUnseenIsListedLater",
	},
	{
		name: "unseen-target-is-listed-later", file: core + "jobs/place.go",
		text: "if r.targetUnseen &&", replacement: "if false &&",
		pkg: inS3fs, run: "TestAnObjectThatAnUndoneMoveLeavesUnseenIsListedLater",
	},
	{
		name: "doubt-outlasts-its-folder", file: core + "jobs/place.go",
		text: " || !current.Folder.Unindexed", replacement: " || true",
		pkg: inS3fs, run: "TestAnObjectThatAnUndoneMoveLeavesUnseenIsListedLater",
	},
	{
		name: "file-seen-nowhere-wins-its-id", file: core + "jobs/place.go",
		text: "Doubt(r.path, r.sourceUnseen)", replacement: "Doubt(r.path, false)",
		pkg: inS3fs, run: "TestAFileThatHasArrivedUnseenKeepsItsID",
	},
	{
		name: "hidden-key-is-no-absence", file: core + "object/look.go",
		text: "if hidden {", replacement: "if hidden && false {",
		pkg: inS3fs, run: "TestAnUndoneMoveTakesNoHiddenListingForAnAbsence",
	},
	{
		name: "denied-key-fails-no-folder", file: core + "reconcile/compare.go",
		text: "object.Refusal(err) != nil", replacement: "false",
		pkg: inS3fs, run: "TestADeadPutOnADeniedTopLevelKeyDoesNotFailTheHome",
	},
	{
		name: "denied-key-is-no-absence", file: core + "reconcile/compare.go",
		text: "found == nil {\n\t\t\treturn c.known, nil", replacement: "found == nil {\n\t\t\treturn nil, nil",
		pkg: inS3fs, run: "TestADeniedKeyThatAListingLacksKeepsItsEntry",
	},
	{
		name: "marker-needs-a-head-with-its-job", file: core + "jobs/marker.go",
		text: "stillHeld(state, t.job); err != nil", replacement: "stillHeld(state, t.job); err != nil && false",
		pkg: inS3fs, run: "TestAJobThatIsNoLongerHeldRecordsNoMarker",
	},
	{
		name: "unanswered-copy-is-awaited", file: core + "jobs/copy.go",
		text: "return nil, errLookAgain", replacement: "",
		pkg: inS3fs, run: "TestAMoveWaitsForAnUnansweredCopyThatAnotherToolsObjectKeepsOut",
	},
	{
		name: "turn-needs-a-head-with-its-job", file: core + "jobs/turn.go",
		text: "_, err = stillHeld(state, t.job)", replacement: "",
		pkg: inS3fs, run: "TestAMoveTakesNoLabelFromAHeadThatIsRestoredMeanwhile",
	},
	{
		name: "deferral-waits-for-a-move", file: core + "home/pin.go",
		text: "atRest(state, path)", replacement: "nil",
		pkg: inS3fs, run: "TestAnUploadIsDeferredOnlyOnceAMoveToItsTargetHasEnded",
	},
	{
		name: "pin-counts-copies", file: core + "home/pin.go",
		text: " || p.Copies > earlier.Copies", replacement: "",
		pkg: inS3fs, run: "TestADeferredUploadDoesNotLandOverAFileThatCameBackInTheSameSecond",
	},
	{
		name: "pin-is-checked-in-the-commit", file: core + "upload/publish.go",
		text: "pin = &step.Pin", replacement: "",
		pkg: inS3fs, run: "TestADeferredUploadDoesNotLandOverAFileThatCameBackAfterItsLook",
	},
	{
		name: "wait-is-for-each-job", file: core + "home/wait.go",
		text: "w.blocked.AtLeast() > maxWait", replacement: "w.started.AtLeast() > maxWait",
		pkg: inS3fs, run: "TestAWriteWaitsForSeveralJobsInARow",
	},
	{
		name: "deferred-upload-lands-once", file: core + "upload/publish.go",
		text: "s.LandedBy = run\n", replacement: "\n",
		pkg: inS3fs, run: "TestMaintenanceDoesNotMakeAnUploadsFileTwice",
	},
	{
		name: "repeated-last-step-hears-of-doubt", file: core + "upload/publish.go",
		text: "err != nil || current.LandedBy == 0", replacement: "err != nil || current != nil",
		pkg: inS3fs, run: "TestMaintenanceDoesNotMakeAnUploadsFileTwice",
	},
	{
		name: "last-step-needs-an-open-upload", file: core + "upload/publish.go",
		text: "current, err := e.reload(ctx, s)", replacement: "current, err := s, error(nil)",
		pkg: inS3fs, run: "TestASlowLastStepDoesNotLandAfterItsRepeat",
	},
	{
		name: "last-step-replaces-what-it-saw", file: core + "upload/publish.go",
		text: "file.write.Conditions = onlyOver(file.occupant, file.write.Conditions)", replacement: "",
		pkg: inS3fs, run: "TestASlowLastStepDoesNotLandAfterItsRepeat",
	},
	{
		name: "publishing-is-never-deferred", file: core + "upload/finish.go",
		text: "publish(ctx, s, step, file)\n\t\t} else if", replacement: "publish(assembling, s, step, file)\n}\nif err != nil ||",
		pkg: inS3fs, run: "TestALastStepThatMayHaveMadeItsFileIsNotLeftToMaintenance",
	},
	{
		name: "file-that-came-back-has-not-stayed", file: core + "history/stayed.go",
		text: "now.ETag != e.ETag || now.Stored.After(cmp.Or(e.Stored, it.At))", replacement: "now.ETag != e.ETag || cmp.Or(e.Stored, it.At).IsZero()",
		pkg: inS3fs, run: "TestAFileThatComesBackFromABackupStaysInTheTrash",
	},
	{
		name: "old-content-is-not-the-old-object", file: core + "jobs/put.go",
		text: " && !job.Expired(state.Now)", replacement: "",
		pkg: inS3fs, run: "TestNoETagReturnsWhenAnotherToolPutsTheOldContentOverAPut",
	},
	{
		name: "read-lease-is-revoked", file: core + "journal/commit.go",
		text: "case j.leasedToAnother(base.head):", replacement: "case false:",
		pkg: inS3fs, run: "TestNoCommitComesWhileAnotherInstanceReadsFromMemory",
	},
	{
		name: "wait-after-revoking-read-lease", file: core + "journal/readlease.go",
		text: "theirs.Length+theirs.Length/50", replacement: "0",
		pkg: inS3fs, run: "TestNoCommitComesWhileAnotherInstanceReadsFromMemory",
	},
	{
		name: "read-lease-runs-out", file: core + "journal/readlease.go",
		text: " && j.readLease.sent.AtMost() < ReadLeaseLength", replacement: "",
		pkg: inS3fs, run: "TestNoCommitComesWhileAnotherInstanceReadsFromMemory",
	},

	// State from a backup.
	{
		name: "restored-head-known-by-date", file: core + "journal/fetch.go",
		text: "return dated &&", replacement: "return false && dated &&",
		pkg: inS3fs, run: "TestRestoredStateDeletesNothingAndKeepsProperties",
	},
	{
		name: "restored-head-known-by-count", file: core + "journal/fetch.go",
		text: "known.head.Commits.Count > head.Commits.Count", replacement: "false",
		pkg: inS3fs, run: "TestAHeadOlderThanOneThatWasSeenIsDistrusted",
	},
	{
		name: "restored-head-loses-its-jobs", file: core + "manifest/repair.go",
		text: "err := s.leaveToReconciler(job)", replacement: "_, err := s.Known(job.Path)",
		pkg: inS3fs, run: "TestAdoptingRestoredStateDropsItsJobs",
	},

	// The collector.
	{
		name: "collector-waits-out-grace", file: core + "journal/collect.go",
		text: "Sub(earlier.At) < Grace", replacement: "Sub(earlier.At) < 0",
		pkg: inS3fs, run: "TestSupersededPagesAreCollectedAfterTheGrace",
	},
	{
		name: "collector-looks-twice", file: core + "journal/collect.go",
		text: "if unused[name] {", replacement: "if true {",
		pkg: inS3fs, run: "TestAPageThatWasCondemnedBeforeItsCommitStays",
	},
	{
		name: "collector-keeps-pages-to-delete", file: core + "manifest/census.go",
		text: "{job.Entry, job.Old}", replacement: "{job.Entry}",
		pkg: inS3fs, run: "TestADeleteThatOutlastsTheGraceKeepsItsPages",
	},
	{
		name: "collector-keeps-pages-to-copy", file: core + "manifest/census.go",
		text: "{job.Entry, job.Old}", replacement: "{job.Old}",
		pkg: inManifest, run: "TestTheCensusCountsThePagesOfJobs",
	},
	{
		name: "collector-keeps-id-index", file: core + "manifest/census.go",
		text: "s.IDs.Recent, use,", replacement: "s.IDs.Recent, func(Token) {},",
		pkg: inManifest, run: "TestTheCensusCountsThePagesOfTheIndex",
	},
	{
		name: "cache-drops-superseded-rows", file: core + "journal/pages.go",
		text: "c.pages.Remove(page.Supersedes)", replacement: "",
		pkg: inS3fs, run: "TestAFirstScanKeepsTheTreeInACacheThatFitsIt",
	},
	{
		name: "collector-erases-only-free-ids", file: core + "manifest/ids.go",
		text: "held[id]; !found", replacement: "held[id]; !found || true",
		pkg: inManifest, run: "TestAnIDThatHasComeBackIsNotErased",
	},

	// Leases.
	{
		name: "lease-has-margin", file: core + "lease/lease.go",
		text: "Margin = 3 * time.Second", replacement: "Margin = 0 * time.Second",
		pkg: inLease, run: "TestAHolderStopsThreeSecondsBeforeItsLeaseEnds",
	},
	{
		name: "lease-check-keeps-margin", file: core + "lease/lease.go",
		text: "Before(expires.Add(-Margin))", replacement: "Before(expires)",
		pkg: inLease, run: "TestAHolderStopsThreeSecondsBeforeItsLeaseEnds",
	},
	{
		name: "lease-context-keeps-margin", file: core + "lease/lease.go",
		text: "expires.Add(-Margin).Sub", replacement: "expires.Sub",
		pkg: inLease, run: "TestAHolderStopsThreeSecondsBeforeItsLeaseEnds",
	},
	{
		name: "lapsed-lease-stays-lapsed", file: core + "lease/lease.go",
		text: "l.expires = time.Time{}", replacement: "",
		pkg: inLease, run: "TestALapsedLeaseDoesNotReturnWhenTheClockIsSetBack",
	},
	{
		name: "sleep-counts-against-lease", file: core + "lease/clock.go",
		text: "b.since.AtMost()", replacement: "b.since.AtLeast()",
		pkg: inLease, run: "TestTheStoresTimeLiesBetweenTheBounds",
	},
	{
		name: "each-try-checks-lease", file: core + "jobs/turn.go",
		text: "return held.Check()", replacement: "return nil",
		pkg: inS3fs, run: "TestASleeperDoesNotTryADeleteAgain",
	},

	// Work on objects.
	{
		name: "put-is-conditional", file: core + "jobs/put.go",
		text: "bucket.Replacing(job.Replaces)", replacement: "bucket.Condition{}",
		pkg: inS3fs, run: "TestOutsideObjectsAreNeitherOverwrittenUnseenNorLeftBehind",
	},
	{
		name: "fence-after-unanswered-request", file: core + "jobs/jobs.go",
		text: "return clock.Earliest().Add(lease.Length)", replacement: "return time.Time{}",
		pkg: inS3fs, run: "TestAnUnansweredDeleteCannotTakeTheNextFile",
	},
	{
		name: "resumed-move-looks-first", file: core + "jobs/copy.go",
		text: "t.careful()", replacement: "false",
		pkg: inS3fs, run: "TestAResumedMoveKeepsWhatAnotherToolWrote",
	},
	{
		name: "resumed-delete-looks-first", file: core + "jobs/delete.go",
		text: "t.careful() || onlyLook", replacement: "onlyLook",
		pkg: inS3fs, run: "TestAResumedDeleteSparesALaterObject",
	},
	{
		name: "equal-content-is-told-by-time", file: core + "object/describe.go",
		text: " || o.Modified.Unix() > entry.Object.Stored", replacement: "",
		pkg: inS3fs, run: "TestAResumedDeleteSparesALaterObject",
	},

	// A read shows one moment.
	{
		name: "read-notices-moved-put", file: core + "jobs/resolve.go",
		text: "looked.standsIn(newer)", replacement: "true",
		pkg: inS3fs, run: "TestAListingShowsAFileThatIsMovedMeanwhile",
	},
	{
		name: "read-repeats-after-landed-put", file: core + "jobs/resolve.go",
		text: "round < exactFor", replacement: "round < 0",
		pkg: inS3fs, run: "TestAListingShowsNoWriteWithoutTheDeleteBeforeIt",
	},
	{
		name: "read-looks-at-newer-head", file: core + "jobs/resolve.go",
		text: "switch state = newer; {", replacement: "if true {\nreturn newer, nil\n}\nswitch state = newer; {",
		pkg: inS3fs, run: "TestAListingShowsNoDeleteWithoutTheWriteBeforeIt",
	},
	{
		name: "interim-outcome-renames-the-put", file: core + "manifest/settle.go",
		text: "job.ID = job.Sequel()\n", replacement: "\n",
		pkg: inS3fs, run: "TestAPutsOutcomeDoesNotUndoAnotherToolsLaterObject",
	},
	{
		name: "put-outlasts-anothers-object", file: core + "jobs/findings.go",
		text: "Interim = job.File.IsFile()", replacement: "Interim = false",
		pkg: inS3fs, run: "TestAPutIsShownThatLandsAfterAnotherToolsObjectHasComeAndGone",
	},
	{
		name: "renewed-put-is-not-dead", file: core + "jobs/findings.go",
		text: "!dead(current, job, f.state.Now)", replacement: "!job.Expired(f.state.Now)",
		pkg: inS3fs, run: "TestAPausedReaderDoesNotEndAPutThatHasBeenRenewed",
	},
	{
		name: "unseen-put-is-listed-later", file: core + "jobs/findings.go",
		text: " && outcome.Unseen {", replacement: " && false {",
		pkg: inS3fs, run: "TestADeadPutWhoseKeyAPolicyDeniesFailsOnlyItsFolder",
	},
	{
		name: "hidden-put-is-unseen", file: core + "object/look.go",
		text: "return s.Listed(ctx, key, err)", replacement: "return s.Listed(ctx, key, nil)",
		pkg: inS3fs, run: "TestADeadPutTakesNoHiddenListingForAnAbsence",
	},
	{
		name: "unseen-overwrite-is-doubted", file: core + "manifest/repair.go",
		text: "contest || known.IsFile()", replacement: "contest || known.IsFolder()",
		pkg: inS3fs, run: "TestADeadOverwriteWhoseKeyIsDeniedIsNotShownAsTheOldVersion",
	},
	{
		name: "unseen-new-file-outdates-nothing", file: core + "jobs/findings.go",
		text: "Doubt(job.Path, false)", replacement: "Doubt(job.Path, true)",
		pkg: inS3fs, run: "TestADeadPutOfANewFileLeavesItsNeighboursAnswered",
	},

	// Claims.
	{
		name: "tally-is-the-holders", file: core + "manifest/claim.go",
		text: " && h.ReadLease != nil && h.ReadLease.Holder == job.Holder", replacement: "",
		pkg: inS3fs, run: "TestAListingShowsNoDeleteWithoutTheClaimedFileBeforeIt",
	},
	{
		name: "tally-needs-one-listing", file: core + "jobs/resolve.go",
		text: "listed := nothing", replacement: "listed := everything",
		pkg: inS3fs, run: "TestADeadClaimIsListedBeforeItIsDropped",
	},
	{
		name: "later-put-outdates-the-tally", file: core + "jobs/resolve.go",
		text: "listed == everything && !again:", replacement: "listed == everything:",
		pkg: inS3fs, run: "TestAListingShowsNoPutWithoutAFileThatLandedUnderAClaimBeforeIt",
	},
	{
		name: "tally-ends-the-listings", file: core + "jobs/resolve.go",
		text: "!state.Tallies(job)", replacement: "true",
		pkg: inS3fs, run: "TestAPollBesideABurstDoesNotListItsFolderAgainAndAgain",
	},
	{
		name: "dotted-start-is-noted", file: core + "bucket/dotted.go",
		text: "known && !habits.ListsInPieces {", replacement: "known && !habits.ListsInPieces || true {",
		pkg: inS3fs, run: "TestADottedNameIsFoundUnderAClaimWhoseFolderGetsHidden",
	},
	{
		name: "claim-only-on-listable-folder", file: core + "reconcile/hidden.go",
		text: "hidden || err != nil", replacement: "hidden && err != nil",
		pkg: inS3fs, run: "TestAFolderThatCannotBeListedIsNotClaimed",
	},
	{
		name: "listing-shows-folder-is-visible", file: core + "reconcile/folder.go",
		text: "listing[0].Key != prefix", replacement: "false",
		pkg: inS3fs, run: "TestABurstDoesNotAskWhetherAFolderThatItHasListedIsHidden",
	},
	{
		name: "claim-creates-only-if-absent", file: core + "object/draft.go",
		text: "bucket.Condition{Absent: true}", replacement: "bucket.Condition{}",
		pkg: inS3fs, run: "TestACreateUnderAClaimDoesNotReplaceAnotherToolsObjectUnseen",
	},
	{
		name: "claim-must-outlast-write", file: core + "burst/create.go",
		text: "return landed, err", replacement: "return landed, nil",
		pkg: inS3fs, run: "TestAFileThatLandsAfterItsClaimIsNotAcknowledged",
	},
	{
		name: "dead-claim-is-listed-first", file: core + "manifest/head.go",
		text: "j.Kind.Idle() &&", replacement: "(j.Kind.Idle() || j.Kind == Claim) &&",
		pkg: inS3fs, run: "TestADeadClaimIsListedBeforeItIsDropped",
	},
	{
		name: "unlistable-claim-is-listed-later", file: core + "jobs/findings.go",
		text: "if listing.unlistable {", replacement: "if false {",
		pkg: inS3fs, run: "TestADeadClaimThatCannotBeListedIsListedLater",
	},
	{
		name: "claims-room-counts-against-quota", file: core + "home/change.go",
		text: "return h.besideClaims(ctx, state, state.Usage().Minus(before))", replacement: "_ = before\nreturn nil",
		pkg: inS3fs, run: "TestAnotherInstanceCountsWhatADeadClaimHasTaken",
	},
	{
		name: "claims-room-is-in-the-head", file: core + "burst/claim.go",
		text: "Room: room, ", replacement: "",
		pkg: inS3fs, run: "TestACopyCountsWhatAClaimHasTaken",
	},
	{
		name: "files-fit-their-claims-bytes", file: core + "manifest/usage.go",
		text: "u.Bytes <= limit.Bytes &&", replacement: "",
		pkg: inS3fs, run: "TestABurstFillsItsQuotaExactly",
	},
	{
		name: "files-fit-their-claims-entries", file: core + "manifest/usage.go",
		text: "&& u.Entries <= limit.Entries", replacement: "",
		pkg: inS3fs, run: "TestABurstFillsItsEntriesExactly",
	},
	{
		name: "file-takes-its-claims-room", file: core + "burst/create.go",
		text: "c.left.Minus(usageOf(entry))", replacement: "*c.left",
		pkg: inS3fs, run: "TestABurstFillsItsQuotaExactly",
	},
	{
		name: "claims-fit-the-present-quota", file: core + "home/publish.go",
		text: " || !state.MostUsage().Within(h.limit(ctx))", replacement: "",
		pkg: inS3fs, run: "TestALoweredQuotaHoldsUnderAnEarlierClaim",
	},
	{
		name: "own-claims-yield", file: core + "home/quota.go",
		text: "h.burst.Yield()", replacement: "",
		pkg: inS3fs, run: "TestClaimsGiveWayToAFileThatNeedsTheirRoom",
	},
	{
		name: "quota-refusal-looks-at-puts", file: core + "home/retry.go",
		text: "&& !r.metQuota", replacement: "&& false",
		pkg: inS3fs, run: "TestRoomThatAnUnsettledWriteHasFreedCanBeUsed",
	},
	{
		name: "found-folder-inherits-the-claim", file: core + "manifest/claim.go",
		text: "s.Record(nested)", replacement: "",
		pkg: inS3fs, run: "TestAnotherInstanceShowsANestedFolderAsItsWriterDoes",
	},
	{
		name: "found-folder-has-its-writers-etag", file: core + "reconcile/update.go",
		text: "entry.ETag = c.madeAs", replacement: "",
		pkg: inS3fs, run: "TestAnotherInstanceShowsANestedFolderAsItsWriterDoes",
	},
	{
		name: "nested-claim-has-room", file: core + "manifest/claim.go",
		text: "Tally{Room: j.Room, ", replacement: "Tally{",
		pkg: inManifest, run: "TestANestedClaimSharesItsParentsRoomAndKeepsIt",
	},
	{
		name: "claim-reaches-its-subfolders", file: core + "manifest/claim.go",
		text: "j.Nests && path.Parent().Parent() == j.Path", replacement: "false",
		pkg: inS3fs, run: "TestANestedFoldersFileIsFoundInAFolderThatWasCheckedLately",
	},
	{
		name: "file-waits-for-a-nesting-claim", file: core + "manifest/access.go",
		text: "return existing.IsFile()", replacement: "return existing.IsFile() || true",
		pkg: inS3fs, run: "TestNoFileTakesTheNameOfANestedFolder",
	},
	{
		name: "nested-claim-is-listed-once", file: core + "jobs/resolve.go",
		text: "listed = parents", replacement: "listed = everything",
		pkg: inS3fs, run: "TestAPollListsAFolderThatItsWriterHasJustEntered",
	},
	{
		name: "own-folder-gets-its-claim", file: core + "burst/overlay.go",
		text: "jobs = append(jobs, nested)", replacement: "",
		pkg: inS3fs, run: "TestACommitEntersANestedFolderWithItsFiles",
	},
	{
		name: "scope-holds-in-any-spelling", file: core + "jobs/resolve.go",
		text: "normal := manifest.Normal(asked)", replacement: "normal := asked",
		pkg: inS3fs, run: "TestAnUnsettledWriteIsShownUnderAnotherSpellingOfItsFolder",
	},
	{
		name: "only-own-markers-inherit-claims", file: core + "reconcile/update.go",
		text: "c.madeAs != 0 &&", replacement: "entry.IsFolder() &&",
		pkg: inS3fs, run: "TestAnotherToolsFoldersGetNoClaims",
	},
	{
		name: "unclaimed-subfolder-is-listed-again", file: core + "burst/overlay.go",
		text: "return state.Unindex(nested.Path, nested.ID)", replacement: "return nil",
		pkg: inS3fs, run: "TestAFileIsShownThatLandsAfterItsFolderWasEnteredWithoutAClaim",
	},
	{
		name: "finished-claims-are-dropped-last", file: core + "burst/overlay.go",
		text: "\t\tstate.Record(job)\n", replacement: "if state.Record(job); o.finished {\nstate.Drop(o.id)\n}\n",
		pkg: inS3fs, run: "TestAFolderKeepsItsETagIfAnotherInstanceHasEnteredItBeforeItsReply",
	},
	{
		name: "rebuilt-parent-passes-its-claim-on", file: core + "reconcile/update.go",
		text: "nested := current == nil &&", replacement: "nested := current == nil && !u.folder.Folder.Unindexed &&",
		pkg: inS3fs, run: "TestAFolderInheritsTheClaimOnAParentThatIsRebuilt",
	},
	{
		name: "rebuild-looks-at-dead-puts", file: core + "home/retry.go",
		text: "slices.Contains(r.indexed, folder)", replacement: "false",
		pkg: inS3fs, run: "TestADeadPutElsewhereDoesNotKeepAFolderFromBeingRebuilt",
	},
	{
		name: "moved-home-is-no-moved-file", file: core + "history/stays.go",
		text: "v.path != last.path", replacement: "v.Key != last.Key",
		pkg: inS3fs, run: "TestAMoveOfAHomeGivesNoFileTheVersionsOfAnEarlierOne",
	},
	{
		name: "idle-claims-stay-while-there-is-a-place", file: core + "burst/keeper.go",
		text: "claims > maxClaims*3/4", replacement: "claims > maxClaims/4",
		pkg: inS3fs, run: "TestWritesToTwentyFoldersInTurnKeepTheirClaims",
	},
	{
		name: "nested-claims-take-no-place", file: core + "manifest/access.go",
		text: " && job.RoomOf == 0", replacement: "",
		pkg: inS3fs, run: "TestFoldersThatComeBackUnderAClaimHoldUpNoWrite",
	},
	{
		name: "write-waits-for-an-unknown-subfolder", file: core + "manifest/access.go",
		text: "return subfolder != nil", replacement: "return subfolder != nil || true",
		pkg: inManifest, run: "TestANestingClaimBlocksTheSubfoldersThatTheTreeLacks",
	},
	{
		name: "downloads-rest-beside-another-instance", file: core + "burst/burst.go",
		text: "b.config.Journal.Alone() > crowdRest", replacement: "true",
		pkg: inS3fs, run: "TestACrowdOfDownloadsLeavesAnotherInstanceItsTurn",
	},
	{
		name: "same-size-edit-is-no-moves-copy", file: core + "history/stays.go",
		text: "newer.ETag == older.ETag ||", replacement: "true ||",
		pkg: inS3fs, run: "TestAnotherToolsEditOfTheSameSizeIsNotTakenForAMovesCopy",
	},
	{
		name: "refused-put-ends-its-sequel", file: core + "jobs/put.go",
		text: "sequel.Holder == job.Holder", replacement: "false",
		pkg: inS3fs, run: "TestAPutThatAReaderHasKeptOpenDoesNotHoldUpItsOwnRetry",
	},
	{
		name: "claim-is-for-one-folder", file: core + "burst/create.go",
		text: " || folder.ID != c.folderID", replacement: "",
		pkg: inS3fs, run: "TestAClaimDoesNotPassToALaterFolderOfItsName",
	},
	{
		name: "downloads-rest-after-failure", file: core + "burst/burst.go",
		text: "b.gaveUp.AtLeast() > crowdRest", replacement: "true",
		pkg: inS3fs, run: "TestACrowdOfDownloadsGoesOnInAFullBucket",
	},
	{
		name: "write-ends-with-its-claim", file: core + "lease/lease.go",
		text: "\t\tcancel(ErrLapsed)\n\t})", replacement: "})",
		pkg: inS3fs, run: "TestAWriteIsCutOffWhenItsClaimRunsOut",
	},
	{
		name: "claim-outlasts-its-writes", file: core + "burst/claim.go",
		text: "!c.abandoned && c.inFlight == 0", replacement: "!c.abandoned",
		pkg: inS3fs, run: "TestAClaimIsKeptWhileAWriteIsUnderWay",
	},

	// The reconciler.
	{
		name: "finding-yields-to-delete", file: core + "reconcile/update.go",
		text: " || !state.Undisturbed(&u.earlier.Head, path)", replacement: "",
		pkg: inS3fs, run: "TestAFindingDoesNotUndoALaterDelete",
	},
	{
		name: "finding-yields-to-write", file: core + "reconcile/update.go",
		text: "!same(current, c.known) || ", replacement: "",
		pkg: inS3fs, run: "TestAFindingDoesNotUndoALaterWrite",
	},
	{
		name: "entry-goes-only-if-key-is-missing", file: core + "reconcile/compare.go",
		text: "(found != nil || c.known.IsFile())", replacement: "found != nil",
		pkg: inS3fs, run: "TestAHiddenFolderWithoutAMarkerLastsAsLongAsItsKnownKeys",
	},
	{
		name: "hidden-folder-is-not-indexed", file: core + "reconcile/folder.go",
		text: "hidden && folder.Folder.Unindexed", replacement: "false",
		pkg: inS3fs, run: "TestAFolderThatNoQueryShowsIsNeverIndexedAsEmpty",
	},

	// One id is one file.
	{
		name: "id-is-granted-not-taken", file: core + "manifest/set.go",
		text: "entry.Gone || old != nil && old.ID == entry.ID", replacement: "entry.Gone || old != nil || true",
		pkg: inManifest, run: "TestAnIDStaysWithItsHolder",
	},
	{
		name: "id-stays-with-holder", file: core + "manifest/contest.go",
		text: "Place) bool { return false }", replacement: "Place) bool { return true }",
		pkg: inManifest, run: "TestAnIDStaysWithItsHolder",
	},
	{
		name: "id-goes-to-one-of-a-batch", file: core + "manifest/ids.go",
		text: "best[ids[i]].Path != wish.Path || ", replacement: "",
		pkg: inManifest, run: "TestTwoEntriesOfOneBatchGetTwoIDs",
	},
	{
		name: "id-of-unsettled-put-is-kept", file: core + "manifest/ids.go",
		text: "s.promised(wish) || ", replacement: "",
		pkg: inManifest, run: "TestTheIDOfAFileThatIsBeingWrittenIsNotGranted",
	},
	{
		name: "id-is-taken-from-loser", file: core + "manifest/ids.go",
		text: "losers = append(losers, loser{Place: holder, spare: spare.ID})", replacement: "_ = spare",
		pkg: inManifest, run: "TestAnEntryThatIsPutBackTakesItsIDAlong",
	},
	{
		name: "id-is-granted-after-registering", file: core + "manifest/set.go",
		text: "err = s.Register()", replacement: "err = nil",
		pkg: inManifest, run: "TestATreeWithoutAnIndexGrantsNoIDTwice",
	},
	{
		name: "wishers-are-sorted-out-after-registering", file: core + "manifest/set.go",
		text: "others, wishers, err = s.sortOutWishers(", replacement: "_, _, err = s.sortOutWishers(",
		pkg: inManifest, run: "TestAnEditBesideANewFileDoesNotBringASharedIDBack",
	},
	{
		name: "ids-are-registered-at-any-depth", file: core + "manifest/register.go",
		text: "markUnregistered(children)", replacement: "children",
		pkg: inManifest, run: "TestRegisteringLeavesASharedIDWithOneEntry",
	},
	{
		name: "id-is-granted-to-unregistered-move", file: core + "manifest/transfer.go",
		text: "if s.Registered() && entry.unregistered() == 0 {", replacement: "if true {",
		pkg: inManifest, run: "TestAMoveDoesNotCarryASharedIDPastRegistering",
	},
	{
		name: "ids-of-copy-are-new", file: core + "manifest/transfer.go",
		text: `Derive("id", seed.String(), string(path))`, replacement: "entry.ID",
		pkg: inManifest, run: "TestACopyHasIDsOfItsOwn",
	},
	{
		name: "id-of-moved-file-is-not-inherited", file: core + "home/put.go",
		text: "case draft.Label.Inherited:", replacement: "case false:",
		pkg: inS3fs, run: "TestAPutDoesNotInheritTheIDOfAFileThatHasMovedAway",
	},
	{
		name: "id-condition-is-checked", file: core + "manifest/condition.go",
		text: `if found.ID == "" {`, replacement: "if true {",
		pkg: inManifest, run: "TestAConditionOnAnIDHoldsOnlyForThatEntry",
	},
	{
		name: "id-is-looked-up-in-whole-index", file: core + "home/locate.go",
		text: "if !state.Registered() {", replacement: "if false {",
		pkg: inS3fs, run: "TestAnIDNeverLeadsToTheFileThatTheUpgradeWillTakeItFrom",
	},
	{
		name: "id-of-two-linked-files-is-disputed", file: core + "manifest/ids.go",
		text: "s.dispute(disputed)", replacement: "s.dispute(disputed[:0])",
		pkg: inS3fs, run: "TestAnUpgradeGivesNoLinkAnotherFile",
	},

	// Restores, links and pruning.
	{
		name: "restore-replaces-what-it-found", file: core + "history/revisions.go",
		text: "replacing(&file, conditions)", replacement: "conditions",
		pkg: inS3fs, run: "TestNoRestoreOverwritesWhatCameAfterItsLook",
	},
	{
		name: "restore-needs-free-name", file: core + "history/writeback.go",
		text: "conditions.IfNoneMatch = []string{drive.AnyETag}", replacement: "",
		pkg: inS3fs, run: "TestNoRestoreOverwritesWhatCameAfterItsLook",
	},
	{
		name: "visitor-writes-only-in-shared-item", file: "internal/link/scope.go",
		text: "conditions.Found = s.anchor()", replacement: "",
		pkg: inS3fs, run: "TestAVisitorChangesNothingInAFolderThatHasTakenTheItemsPlace",
	},
	{
		name: "visitor-reads-only-in-shared-item", file: "internal/link/scope.go",
		text: "drive.WithAnchor(ctx, s.anchor())", replacement: "ctx",
		pkg: inS3fs, run: "TestAVisitorReadsNothingThatHasTakenTheItemsPlace",
	},
	{
		name: "only-state-is-erased", file: core + "bucket/erase.go",
		text: "!erasable(version.Key)", replacement: "false",
		pkg: inPrune, run: "TestFilesAndAccountsCannotBeErased",
	},
	{
		name: "null-version-is-not-erased", file: core + "prune/sweep.go",
		text: " || version.HasNullID()", replacement: "",
		pkg: inPrune, run: "TestAWriteThatTakesTheNullIDIsSafe",
	},
	{
		name: "marker-stays-over-retained-version", file: core + "prune/sweep.go",
		text: "return refused[marker.Key] != nil", replacement: "return false",
		pkg: inPrune, run: "TestAMarkerStaysWhileItHidesARetainedVersion",
	},

	// The move of a home.
	{
		name: "carried-version-is-its-copy", file: core + "history/stays.go",
		text: "older.file.ETag = newer.file.ETag", replacement: "",
		pkg: inS3fs, run: "TestAMoveOfAHomeAddsNoVersionToAnObjectWithoutRoomForALabel",
	},
	{
		name: "left-key-ends-with-its-deletion", file: core + "history/eras.go",
		text: "i > 0 && tied[0].key != last", replacement: "i > 0 && false",
		pkg: inS3fs, run: "TestAFileKeepsTheVersionsOfAPathWhoseKeyAMoveOfItsHomeUsesAgain",
	},
	{
		name: "released-move-is-quiet-after-its-lease", file: core + "rehome/hold.go",
		text: "r.clock.Latest(), move.Expires}", replacement: "r.clock.Latest()}",
		pkg: inS3fs, run: "TestAClockThatIsSetKeepsNoLaterRunWaiting",
	},
	{
		name: "moves-renewal-counts-from-its-turn", file: core + "rehome/hold.go",
		text:        "err = r.update(ctx, holder, func(move *ledger.Move) {\n\t\t\texpires = r.clock.Earliest().Add(lease.Length)",
		replacement: "expires = r.clock.Earliest().Add(lease.Length)\nerr = r.update(ctx, holder, func(move *ledger.Move) {",
		pkg:         inS3fs, run: "TestARenewalOfAMovesLeaseCountsFromItsTurn",
	},
	{
		name: "finished-move-keeps-its-report", file: core + "rehome/rehome.go",
		text: "move.Progress, move.Finished = progress, true", replacement: "move.Finished = true",
		pkg: inS3fs, run: "TestARunAfterTheEndRepeatsWhatWasLeftBehind",
	},
	{
		name: "moved-home-denies-no-link", file: "internal/link/register.go",
		text: "errors.Is(err, drive.ErrNotFound) || try > 0", replacement: "try > 0",
		pkg: inS3fs, run: "TestAServerThatHasNotFollowedAMoveDeniesNoLink",
	},
	{
		name: "moved-home-acknowledges-no-revocation", file: "internal/link/register.go",
		text: " || try > 0", replacement: "",
		pkg: inS3fs, run: "TestNoRevocationIsAcknowledgedThatOnlyTheOldHomeHas",
	},
	{
		name: "unanswered-commit-may-start-a-life", file: core + "journal/store.go",
		text: " || current.head.Life == head.Life", replacement: "",
		pkg: inS3fs, run: "TestAMoveOutlastsALostReplyToTheCommitThatEmptiesTheOldHead",
	},
	{
		name: "changed-source-is-copied-again", file: core + "rehome/objects.go",
		text: "isCopy && planned == s.entry", replacement: "isCopy",
		pkg: inS3fs, run: "TestAMoveKeepsMetadataThatAnotherToolChangesAfterTheCopy",
	},
}
