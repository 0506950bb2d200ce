package main

// ofWrites break the guards of commits, uploads and jobs.
var ofWrites = []mutant{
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
		text: "moved.Marks &^= drive.IDMarks", replacement: "",
		pkg: inS3fs, run: "TestARefusedMoveKeepsTheMarks",
	},
	{
		name: "refused-delete-leaves-the-trash", file: core + "jobs/turn.go",
		text: "len(t.undeleted) > 0 &&", replacement: "false &&",
		pkg: inS3fs, run: "TestARefusedDeleteLeavesNothingInTheTrashWhateverFollows",
	},
	{
		name: "staged-bytes-have-an-allowance", file: core + "upload/room.go",
		text: "tally.Own <= max(had, c.allowance(tally))", replacement: "tally.Own <= max(had, 1<<60)",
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
		text: "limited.actingFor(ctx, s)", replacement: "ctx",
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
		text: "[]string{e.into.Key(path)}", replacement: "nil",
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
}
