package link

import (
	"regexp"
	"strings"
)

// A token may come in upper case, or cut short by a message that quotes only the start of a text.
var tokenPiece = regexp.MustCompile(`[a-z2-7]{18,}|[A-Z2-7]{18,}`)

// secretLength is how many characters of a token hold all its random bits.
const secretLength = 26

// Redact replaces whatever may be a token, or enough of one to guess the rest. It spares long words and numbers.
func Redact(text string) string {
	return tokenPiece.ReplaceAllStringFunc(text, func(piece string) string {
		if len(piece) < secretLength && (!strings.ContainsAny(piece, "234567") || strings.Trim(piece, "234567") == "") {
			return piece
		}
		return "TOKEN"
	})
}
