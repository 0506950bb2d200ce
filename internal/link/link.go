// Package link keeps public links: each lets whoever has its token use one file or folder.
//
// A home's links are one record on its shelf, which every visit reads afresh, so a change holds
// at once on all instances. A request in flight goes by its instance's copy, which is at most
// account.MaxAge old. A token ends in a check value that finds its owner among the accounts.
// So there is no index of tokens.
//
// A link names its file by id, and so follows it through moves. The file also gets a mark in the
// manifest. A file that was deleted comes back without it, even where the id is the same, and so
// its links stay dead. The mark also tells a listing which files are shared. A rebuilt manifest has
// no marks, so a link also notes what its file was when last seen.
package link

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base32"
	"fmt"
	"regexp"
	"time"
	"unicode/utf8"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/follow"
)

// Route is that of the visitor's page. The token follows it.
const Route = "/s/"

// Limits on links.
const (
	MaxLinks      = 1000 // of one account
	MaxLabelBytes = 255
	MaxNoteBytes  = 1000
)

// Link is what is stored about one link.
type Link struct {
	// ID is positive, and unique in the home. It is no secret.
	ID    int32  `json:"id"`
	Token string `json:"token"`
	// Owner and Generation name the account that made it, and Tenure that account's stay in this home.
	Owner      string `json:"owner"`
	Generation int    `json:"generation,omitempty"`
	Tenure     int    `json:"tenure,omitempty"`
	// Mount is set if the file is another's, and shared with that account. The link is then kept in the file's home.
	Mount  string `json:"mount,omitempty"`
	FileID int64  `json:"file"`
	follow.Sighting

	Rights       drive.Rights `json:"rights"`
	PasswordHash string       `json:"password,omitempty"`
	Made         time.Time    `json:"made"`
	// Expires is the first moment at which it no longer works, or zero.
	Expires time.Time `json:"expires,omitzero"`
	Label   string    `json:"label,omitempty"`
	// Note is shown to visitors.
	Note string `json:"note,omitempty"`
}

// Located is a link with its file or folder as that is now.
type Located struct {
	Link
	File drive.Info
}

func (l Link) belongsTo(owner account.User) bool {
	return l.Owner == owner.Name && l.Generation == owner.Generation && l.Tenure == owner.Tenure
}

func (l Link) expired(now time.Time) bool { return !l.Expires.IsZero() && !now.Before(l.Expires) }

// LastDay returns the last day, in UTC, on which the link works, or the zero time.
func (l Link) LastDay() time.Time {
	if l.Expires.IsZero() {
		return time.Time{}
	}
	return l.Expires.Add(-time.Nanosecond).UTC().Truncate(24 * time.Hour)
}

// ParseLastDay reads a date such as 2027-01-31, and returns the moment at which that day ends in UTC.
func ParseLastDay(text string) (time.Time, error) {
	day, err := time.Parse(time.DateOnly, text)
	if err != nil {
		return day, fmt.Errorf("%w: the expiry %.40q is not a date such as 2027-01-31", drive.ErrInvalid, text)
	}
	return day.AddDate(0, 0, 1), nil
}

// Settings change a link. A nil field leaves its setting alone, and a zero value clears it.
type Settings struct {
	Rights      *drive.Rights
	Password    *string
	Expires     *time.Time
	Label, Note *string
}

// apply checks the settings, but for the password, and makes them a link's.
func (s Settings) apply(l *Link, most drive.Rights, folder bool, now time.Time) (err error) {
	if s.Rights != nil {
		if l.Rights, err = checkRights(*s.Rights, most, folder); err != nil {
			return err
		}
	}
	if s.Expires != nil {
		if l.Expires = s.Expires.UTC(); l.expired(now) || l.LastDay().Year() > 9998 {
			return fmt.Errorf("%w: the expiry must lie in the future, and before the year 9999", drive.ErrInvalid)
		}
	}
	if err := setText(&l.Label, s.Label, "label", MaxLabelBytes); err != nil {
		return err
	}
	return setText(&l.Note, s.Note, "note", MaxNoteBytes)
}

// checkRights returns those of the asked rights that mean something for a file or a folder.
func checkRights(asked, most drive.Rights, folder bool) (drive.Rights, error) {
	rights := asked.On(folder)
	switch {
	case !folder && !rights.Has(drive.CanRead):
		return 0, fmt.Errorf("%w: a link to a file must allow reading; only a folder can take uploads", drive.ErrInvalid)
	case !rights.Has(drive.CanRead) && rights != drive.UploadOnly:
		return 0, fmt.Errorf("%w: a link must allow reading, or else nothing but uploads", drive.ErrInvalid)
	case !most.Writes() && rights != drive.CanRead:
		return 0, fmt.Errorf("%w: this account can only read here, and so can its links", drive.ErrForbidden)
	case !most.Has(rights):
		return 0, fmt.Errorf("%w: a link can allow no more than the share in which it is made", drive.ErrForbidden)
	}
	return rights, nil
}

func setText(field, text *string, what string, limit int) error {
	if text == nil {
		return nil
	}
	if len(*text) > limit || !utf8.ValidString(*text) {
		return fmt.Errorf("%w: a link's %s must be UTF-8 of at most %d bytes", drive.ErrInvalid, what, limit)
	}
	*field = *text
	return nil
}

// A token is 128 random bits, and 32 that tie them to the owner. For a link in a mount, the last 16 of those tie them to that.
const (
	secretBytes = 16
	checkBytes  = 4
)

var (
	tokenEncoding = base32.NewEncoding("abcdefghijklmnopqrstuvwxyz234567").WithPadding(base32.NoPadding)
	tokenShape    = regexp.MustCompile(`[a-z2-7]{32}`)
)

func newToken(owner account.User, mount string) string {
	secret := make([]byte, secretBytes)
	_, _ = rand.Read(secret) // never fails
	return tokenEncoding.EncodeToString(append(secret, checkValue(secret, owner, mount)...))
}

func checkValue(secret []byte, owner account.User, mount string) []byte {
	sum := sha256.Sum256(fmt.Appendf(nil, "%x %d %s", secret, owner.Generation, owner.Name))
	if mount != "" {
		ofMount := sha256.Sum256(fmt.Appendf(nil, "%x %s", secret, mount))
		copy(sum[checkBytes/2:], ofMount[:])
	}
	return sum[:checkBytes]
}

// fit returns whether a token's check value fits an account, and whether it also fits one of its mounts or, for none, its own home.
func fit(token string, owner account.User, mount string) (fitsOwner, fitsBoth bool) {
	raw, err := tokenEncoding.DecodeString(token)
	if err != nil || len(raw) != secretBytes+checkBytes {
		return false, false
	}
	given, wanted := raw[secretBytes:], checkValue(raw[:secretBytes], owner, mount)
	return bytes.HasPrefix(given, wanted[:checkBytes/2]), bytes.Equal(given, wanted)
}

// IsToken reports whether a text has the shape of a token.
func IsToken(text string) bool { return text != "" && tokenShape.FindString(text) == text }
