// Package clients words the settings with which each kind of client reaches a gateway.
package clients

import (
	"fmt"
	"strings"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// Settings are the facts that clients need.
type Settings struct {
	Server, User string
	// MaxBody is the largest request body that gets through, or 0.
	MaxBody int64
}

// Recipe is text to paste, for one kind of client.
type Recipe struct{ Client, Text string }

// WebDAV returns the URL of the user's files in ownCloud's layout, from which rclone derives that of its chunks.
func (s Settings) WebDAV() string {
	return s.Server + "/remote.php/dav/files/" + drive.Path(s.User).URLEncoded() + "/"
}

// Rclone returns a command that makes the remote "bucketdav".
func (s Settings) Rclone(password string) string {
	vendor := "vendor=owncloud"
	if s.MaxBody > 0 { // only this vendor sends chunks
		vendor = fmt.Sprintf("vendor=nextcloud nextcloud_chunk_size=%dK", max(s.MaxBody>>10, 1))
	}
	return fmt.Sprintf("rclone config create bucketdav webdav url=%s %s user=%s pass=%s --obscure", Quote(s.WebDAV()), vendor, Quote(s.User), Quote(password))
}

// phoneEscapes are the characters that would change the meaning of a phone's login. Not every app decodes any others.
var phoneEscapes = strings.NewReplacer("%", "%25", "&", "%26", "+", "%2B")

// PhoneLogin returns what Nextcloud's apps expect in a QR code.
func (s Settings) PhoneLogin(password string) string {
	return "nc://login/user:" + phoneEscapes.Replace(s.User) + "&password:" + phoneEscapes.Replace(password) + "&server:" + phoneEscapes.Replace(s.Server)
}

// All returns every recipe, with a placeholder for the password.
func (s Settings) All() []Recipe {
	recipes := []Recipe{
		{"Nextcloud, ownCloud and OpenCloud apps, on desktops and phones: server address", s.Server},
		{"Any WebDAV client: address", s.Server + "/dav/"},
		{"rclone", s.Rclone("PASSWORD")},
	}
	if s.MaxBody > 0 {
		recipes = append(recipes,
			Recipe{"nextcloudcmd and older Nextcloud desktops: environment", fmt.Sprintf("OWNCLOUD_CHUNK_SIZE=%[1]d OWNCLOUD_MAX_CHUNK_SIZE=%[1]d", s.MaxBody)},
			Recipe{"Any client and any file size: run this, and connect to the address that it prints", "bucketdav bridge " + Quote(s.Server)})
	}
	return recipes
}

// Quote makes text one word of a POSIX shell.
func Quote(text string) string {
	if text != "" && strings.Trim(text, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789:/._@%+-") == "" {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
