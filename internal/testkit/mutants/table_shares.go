package main

// ofShares break the guards of crossings, of shares, and of the revision by which an instance learns of a change to those.
var ofShares = []mutant{
	{
		name: "crossing-deletes-only-what-it-copied", file: core + "cross/end.go",
		text: "[]string{r.Source.ETag}", replacement: "nil",
		pkg: inS3fs, run: "TestAFileThatIsEditedWhileItCrossesStays",
	},
	{
		name: "running-crossing-renews-its-lock", file: core + "home/crossing.go",
		text: "state.Renew(lock.Token)", replacement: `state.Renew("")`,
		pkg: inS3fs, run: "TestAPollLeavesASlowMoveToAnotherHomeAlone",
	},
	{
		name: "deferred-upload-needs-its-share", file: core + "upload/slots.go",
		text: "[]string{holder.Name, writer}", replacement: "[]string{holder.Name, writer[:0]}",
		pkg: inS3fs, run: "TestMaintenanceFinishesAnUploadIntoAnotherHomeUnlessItsShareHasEnded",
	},
	{
		name: "crossings-record-decides", file: core + "cross/end.go",
		text: "r.Phase != finishing", replacement: "false",
		pkg: inS3fs, run: "TestAWokenMoveKeepsItsSourceOnceAnotherRunHasGivenItUp",
	},
	{
		name: "finished-crossing-is-not-refused", file: core + "cross/end.go",
		text: "case r.Phase == givenUp:", replacement: "default:",
		pkg: inS3fs, run: "TestAMoveThatMaintenanceFinishesFirstIsNotRefused",
	},
	{
		name: "crossing-locks-its-source", file: core + "cross/cross.go",
		text: "c.Move || replaces", replacement: "replaces",
		pkg: inS3fs, run: "TestAFolderIsLockedWhileItMovesToAnotherHome",
	},
	{
		name: "resumed-crossing-has-the-same-source", file: core + "cross/cross.go",
		text: " || r.Source != versionOf(r.cargo.Info)", replacement: "",
		pkg: inS3fs, run: "TestMaintenanceCopiesNothingThatCameAfterTheRequest",
	},
	{
		name: "replaced-file-gets-another-etag", file: core + "cross/cross.go",
		text: "r.Created && c.ModTime.IsZero()", replacement: "c.ModTime.IsZero()",
		pkg: inS3fs, run: "TestOppositeMovesOfEqualFilesLeaveOne",
	},
	{
		name: "crossing-checks-the-quota-first", file: core + "home/crossing.go",
		text: "h.room(state, cargo.Usage.Bytes-old.Bytes()),", replacement: "",
		pkg: inS3fs, run: "TestAQuotaRefusesACrossingBeforeItReplacesAnything",
	},
	{
		name: "move-from-a-share-needs-the-right", file: "internal/share/transfer.go",
		text: "needed |= drive.CanDelete", replacement: "",
		pkg: inS3fs, run: "TestAShareToReadAllowsACopyOutOfItAndNoMove",
	},
	{
		name: "unreadable-share-is-listed", file: "internal/share/top.go",
		text: "case f.state == absent:", replacement: "case f.state != present:",
		pkg: inS3fs, run: "TestAShareWhoseHomeCannotBeReadIsStillListed",
	},
	{
		name: "shown-revision-rereads-the-accounts", file: "internal/account/view.go",
		text: "shown > max(r.Revision, answered)", replacement: "shown > max(r.Revision, answered, shown)",
		pkg: inS3fs, run: "TestARevocationHoldsOnAnotherInstanceAtOnce",
	},
	{
		name: "revocation-is-announced-to-the-owners-home", file: "internal/account/seat.go",
		text: "homesOnlyIn(had, a.Seats), ", replacement: "",
		pkg: inS3fs, run: "TestARevocationHoldsOnAnotherInstanceAtOnce",
	},
}
