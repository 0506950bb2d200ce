package main

// ofState break the guards of reads, and of what keeps the state true over time.
var ofState = []mutant{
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

	// A read shows one moment.
	{
		name: "forgotten-outcome-reaches-reads", file: core + "jobs/jobs.go",
		text: "{ config.Journal.Revise() }", replacement: "{}",
		pkg: inS3fs, run: "TestAnotherToolsEditIsSeenAfterAPutsOutcomeIsForgotten",
	},
	{
		name: "revised-outcome-reaches-reads", file: core + "jobs/put.go",
		text: "r.config.Journal.Revise()", replacement: "",
		pkg: inS3fs, run: "TestAnotherToolsEditIsSeenAfterAReaderHasFoundAPutBeforeItsWriter",
	},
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
		name: "visitor-writes-only-in-shared-item", file: "internal/confine/scope.go",
		text: "conditions.Found = s.anchor()", replacement: "",
		pkg: inS3fs, run: "TestAVisitorChangesNothingInAFolderThatHasTakenTheItemsPlace",
	},
	{
		name: "visitor-reads-only-in-shared-item", file: "internal/confine/scope.go",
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
		name: "ledger-waits-for-its-turn-first", file: core + "ledger/ledger.go",
		text: "state.AwaitTurn(ctx, key)", replacement: "",
		pkg: inS3fs, run: "TestAChangeToTheLedgerIsMadeOnceItIsItsTurn",
	},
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
