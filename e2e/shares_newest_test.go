//go:build desktops

package e2e

import "testing"

func TestNewestDesktopsConvergeOnAShare(t *testing.T) {
	forEachDesktopOf(t, []string{newest}, wantAShareToConverge)
}

func TestNewestDesktopsKeepWhatTheyMayNotUpload(t *testing.T) {
	forEachDesktopOf(t, []string{newest}, wantRefusedFilesToSurvive)
}

func TestNewestDesktopsKeepAShareThatCannotBeRead(t *testing.T) {
	forEachDesktopOf(t, []string{newest}, wantAnUnreadableShareToStay)
}

func TestNewestDesktopsDoNotEmptyATeamFolder(t *testing.T) {
	forEachDesktopOf(t, []string{newest}, wantATeamFolderToStay)
}
