// Package agent knows the clients by their User-Agent. Its table has every way in which
// the gateway treats one client differently from another, as read in that client's source.
package agent

import (
	"slices"
	"strconv"
	"strings"
)

// Traits are what sets a client apart. The zero Traits are those of any WebDAV client.
type Traits struct {
	// Name is what a person knows the app by.
	Name   string
	Family Family
	Device Device

	// SpacesOnly apps cannot sync a plain folder, and resume uploads only by TUS.
	SpacesOnly bool
	// MisreadsCreationDate apps take the date for a number, and crash.
	MisreadsCreationDate bool
	// CutsHrefsAtName apps cut an href, before they decode it, where the user's name matches as a regular expression.
	CutsHrefsAtName bool
	// ProbesWithoutLogin clients open a file read-only unless an anonymous OPTIONS shows WebDAV.
	ProbesWithoutLogin bool

	// DeletesAfterFailedMove clients take what a failed MOVE has left of a folder for deleted by their user.
	// They delete it on the server too, with any file in a subfolder that they have never fetched.
	DeletesAfterFailedMove bool
	// DeletesForbiddenFiles clients delete for good a new file in a folder whose permissions allow none. They keep one that the server refuses.
	DeletesForbiddenFiles bool
	// EmptiesFixedFolders clients move or delete the files of a folder, one by one, if its permissions allow neither for itself.
	// They also delete its subfolders if its own DELETE is refused.
	EmptiesFixedFolders bool
	// MisnamesLocks clients put a wrong URL into the If header for a document that they have locked.
	MisnamesLocks bool
	// TakesPartialForSuccess clients report no error for a 207.
	TakesPartialForSuccess bool

	Redirects Redirects
	// ShowsOnlyForbidden apps show the cause of a failed download only if its status is 403.
	ShowsOnlyForbidden bool

	// LeastChunk is the size of the app's smallest NG chunks, whatever is announced.
	LeastChunk int64
	Waits      Waits
	// DropsLastByte apps never send a last chunk of exactly one byte.
	DropsLastByte bool
	// SendsAllByTus apps send even small files by TUS, and never return to an upload that is whole.
	SendsAllByTus bool
	// SendsOneTusChunk apps ignore the announced chunk size.
	SendsOneTusChunk bool
	// RepeatsTusChunks apps send a refused chunk again for as long as its upload exists.
	RepeatsTusChunks bool
	// SendsOldTusChecksum clients start a TUS upload with the checksum of the file that it replaces.
	SendsOldTusChecksum bool
	// StallsAtHalf apps send empty TUS chunks for ever once the offset is exactly half of the file.
	StallsAtHalf bool
}

// Family is the server that an app was made for.
type Family int

// The families. OpenCloud's apps are forks of ownCloud's.
const (
	NoFamily Family = iota
	OwnCloud
	Nextcloud
)

// Device is what an app of some Family runs on.
type Device int

// The devices.
const (
	AnyDevice Device = iota
	Desktop
	Phone
)

// Redirects says what a client makes of a download that is redirected to another host.
type Redirects int

const (
	// Follows clients take the file from anywhere.
	Follows Redirects = iota
	// RecordsETag clients follow, and take the last reply's ETag and date for the file's.
	// After the store's, they hold the file to have changed on the server.
	RecordsETag
	// NeedsETag clients fail without the file's own ETag, and may send their password along, which S3 refuses.
	NeedsETag
	// NeverFollows clients fail.
	NeverFollows
)

// Waits says how a client is told that its upload is still being assembled.
type Waits int

const (
	// CannotWait clients get an error, and find the file later.
	CannotWait Waits = iota
	// PollsJob clients take 202, and poll the address that comes with it.
	PollsJob
	// RepeatsLocked clients repeat the last step after a 423.
	RepeatsLocked
)

const androidChunk = 10_240_000

// known is searched from the top. A row fits an agent that has all its words, in any case.
var known = []struct {
	words []string
	// since is the first major version of a desktop that the row fits.
	since int
	Traits
}{
	{words: []string{"nextcloud-android"}, Traits: Traits{
		Name: "Nextcloud", Family: Nextcloud, Device: Phone, Redirects: RecordsETag, LeastChunk: androidChunk, DropsLastByte: true, CutsHrefsAtName: true,
	}},
	{words: []string{"nextcloud-ios"}, Traits: Traits{Name: "Nextcloud", Family: Nextcloud, Device: Phone, Redirects: RecordsETag, LeastChunk: 10_000_000}},
	{words: []string{"owncloud-android"}, Traits: Traits{
		Name: "ownCloud", Family: OwnCloud, Device: Phone, Redirects: RecordsETag, LeastChunk: androidChunk, MisreadsCreationDate: true,
	}},
	{words: []string{"opencloud-android"}, Traits: Traits{
		Name: "OpenCloud", Family: OwnCloud, Device: Phone, Redirects: RecordsETag, SpacesOnly: true, MisreadsCreationDate: true,
	}},
	// Without "(App/" it is one of the app's extensions, for Files or the share sheet, which lack the memory to cut a file up.
	{words: []string{"owncloudapp/", "(app/"}, Traits: onIOS(Traits{Name: "ownCloud"})},
	{words: []string{"owncloudapp/"}, Traits: onIOS(Traits{Name: "ownCloud", SendsOneTusChunk: true})},
	{words: []string{"opencloudapp/", "(app/"}, Traits: onIOS(Traits{Name: "OpenCloud", SpacesOnly: true})},
	{words: []string{"opencloudapp/"}, Traits: onIOS(Traits{Name: "OpenCloud", SpacesOnly: true, SendsOneTusChunk: true})},

	{words: []string{"mirall/", "nextcloud"}, Traits: onDesktop(Traits{
		Name: "Nextcloud desktop", Family: Nextcloud, Waits: PollsJob, DeletesForbiddenFiles: true, MisnamesLocks: true,
	})},
	{words: []string{"mirall/", "opencloud"}, Traits: onDesktop(Traits{Name: "OpenCloud desktop", Family: OwnCloud, SpacesOnly: true})},
	{words: []string{"mirall/"}, since: 7, Traits: onDesktop(Traits{Name: "ownCloud desktop", Family: OwnCloud, SpacesOnly: true})},
	{words: []string{"mirall/2."}, Traits: onDesktop(Traits{Name: "ownCloud desktop", Family: OwnCloud, StallsAtHalf: true})},
	{words: []string{"mirall/", "owncloud"}, Traits: onDesktop(Traits{Name: "ownCloud desktop", Family: OwnCloud})},
	{words: []string{"mirall/"}, Traits: onDesktop(Traits{Name: "Desktop client", Family: OwnCloud})},

	{words: []string{"nextcloud"}, Traits: Traits{Family: Nextcloud}},
	{words: []string{"opencloud"}, Traits: Traits{Family: OwnCloud, SpacesOnly: true}},
	{words: []string{"owncloud"}, Traits: Traits{Family: OwnCloud}},
	{words: []string{"rclone/"}, Traits: Traits{Waits: RepeatsLocked, TakesPartialForSuccess: true, SendsOldTusChecksum: true}},
	{words: []string{"microsoft office"}, Traits: Traits{ProbesWithoutLogin: true}},
}

// onIOS adds what ownCloud's iOS app and its fork share.
func onIOS(t Traits) Traits {
	t.Family, t.Device, t.Redirects = OwnCloud, Phone, NeverFollows
	t.ShowsOnlyForbidden, t.SendsAllByTus, t.RepeatsTusChunks = true, true, true
	return t
}

// onDesktop adds what all the desktops share.
func onDesktop(t Traits) Traits {
	t.Device, t.Redirects, t.SendsAllByTus, t.DeletesAfterFailedMove = Desktop, NeedsETag, true, true
	t.EmptiesFixedFolders = t.Family == OwnCloud
	return t
}

// Of returns the traits of the client with a User-Agent.
func Of(userAgent string) Traits {
	userAgent = strings.ToLower(userAgent)
	lacks := func(word string) bool { return !strings.Contains(userAgent, word) }
	for i := range known {
		if row := &known[i]; !slices.ContainsFunc(row.words, lacks) && (row.since == 0 || desktopVersion(userAgent) >= row.since) {
			return row.Traits
		}
	}
	return Traits{}
}

// desktopVersion returns a desktop's major version, or 0.
func desktopVersion(userAgent string) int {
	_, version, _ := strings.Cut(userAgent, "mirall/")
	version, _, _ = strings.Cut(version, ".")
	major, _ := strconv.Atoi(version)
	return major
}
