package bucket

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"path"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// A hidden folder is listed by asking for each way in which a name can start. MinIO refuses a prefix that ends in one
// or two dots, with or without white space, and too many characters can follow those to ask for them all.
// So the usual ones are asked for, and any other start is noted in the state before an object gets such a name.

// dottedStart returns the shortest prefix by which MinIO finds a name, or nothing if that is a usual one.
func dottedStart(name string) string {
	rest, dotted := strings.CutPrefix(name, ".")
	rest = strings.TrimPrefix(rest, ".")
	if !dotted || rest != "" && rest[0] < utf8.RuneSelf && !unicode.IsSpace(rune(rest[0])) && rest[0] != '\\' {
		return ""
	}
	rest = strings.TrimLeftFunc(rest, unicode.IsSpace)
	_, width := utf8.DecodeRuneInString(rest)
	return name[:len(name)-len(rest)+width]
}

// startNote is the state object of a noted start. Its key says all.
type startNote struct{}

func notePrefix(folder string) string {
	sum := sha256.Sum256([]byte(folder))
	return drive.StateFolder + "/dotted/" + hex.EncodeToString(sum[:16]) + "/"
}

// noteStart makes sure that a listing in pieces will show an object that is about to be written.
// It does so whether or not the folder is hidden, since another tool can hide it later. Nor does it wait to learn the store's habits.
func (b *Bucket) noteStart(ctx context.Context, key string) error {
	folder, name := path.Split(strings.TrimSuffix(key, "/"))
	start := dottedStart(name)
	if start == "" || folder == "" || strings.HasPrefix(key, drive.StateFolder+"/") {
		return nil
	}
	if habits, known := b.assumed(); known && !habits.ListsInPieces {
		return nil
	}
	ctx, _ = WithDoubt(WithGuard(ctx, nil)) // the note is no part of the write
	_, err := Save(ctx, b.state(), notePrefix(folder)+start, new(startNote), Condition{Absent: true})
	if errors.Is(err, ErrPrecondition) {
		return nil
	}
	return err
}

// piecesOf is pieces with the starts that have been noted for a folder.
func (b *Bucket) piecesOf(ctx context.Context, folder string) (starts, names []string, _ error) {
	notes, err := b.state().ListAll(ctx, Query{Prefix: notePrefix(folder)})
	starts, names = pieces()
	for _, note := range notes {
		starts = append(starts, path.Base(note.Key))
	}
	return starts, names, err
}
