package drive

import (
	"mime"
	"path"
)

// ContentType guesses a media type from a file's name.
func ContentType(p Path) string {
	if known := mime.TypeByExtension(path.Ext(p.Name())); known != "" {
		return known
	}
	return "application/octet-stream"
}
