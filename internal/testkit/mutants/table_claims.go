package main

// ofClaims break the guards of a burst of writes.
var ofClaims = []mutant{
	{
		name: "nesting-claims-go-last", file: core + "burst/keeper.go",
		text: "maxClaims*7/8", replacement: "maxClaims*6/8",
		pkg: inS3fs, run: "TestParentsKeepTheirClaimsWhileManyOfTheirSubfoldersHaveOne",
	},
	{
		name: "abandoned-claim-reaches-reads", file: core + "burst/keeper.go",
		text: "b.config.Journal.Revise()", replacement: "",
		pkg: inS3fs, run: "TestReadsShowAFinishedClaimAgainIfItCouldNotBeDropped",
	},
	{
		name: "leased-download-checks-its-object", file: core + "home/open.go",
		text: "if v.isIn(stream) {", replacement: "if stream != nil {",
		pkg: inS3fs, run: "TestADownloadUnderTheReadLeaseIsOneRequestAndNoticesAnotherToolsEdit",
	},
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
		name: "long-rebuild-looks-at-dead-puts", file: core + "home/wait.go",
		text: "w.looked && ", replacement: "",
		pkg: inS3fs, run: "TestALongRebuildStillLooksAtADeadPut",
	},
	{
		name: "rebuild-for-a-quota-looks-at-dead-puts", file: core + "home/retry.go",
		text: "r.beforeIndexing(ctx, top)", replacement: "ctx.Err()",
		pkg: inS3fs, run: "TestADeadPutElsewhereDoesNotKeepAFolderFromBeingRebuilt",
	},
	{
		name: "rebuild-reserves-no-path", file: core + "home/retry.go",
		text: "r.indexWait.await(", replacement: "r.wait.await(",
		pkg: inS3fs, run: "TestARebuildWaitsForASlowPut",
	},
	{
		name: "rebuild-waits-for-live-puts", file: core + "home/retry.go",
		text: "return r.indexWait.await(ctx, &manifest.BusyError{Jobs: puts})", replacement: "_, err := r.home.jobs.View(ctx, jobs.Puts)\nreturn err",
		pkg: inS3fs, run: "TestARebuildWaitsForASlowPut",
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
}
