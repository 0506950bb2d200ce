package link

import (
	"fmt"
	"regexp"
	"strings"
	"unicode"
)

// A token may come in upper case, or cut short by a message that quotes only the start of a text.
var tokenPiece = regexp.MustCompile(fmt.Sprintf(`[a-z2-7]{%[1]d,}|[A-Z2-7]{%[1]d,}`, shortestPiece))

const shortestPiece = 18

// secretLength is how many characters of a token hold all its random bits.
const secretLength = 26

// Redact replaces whatever may be a token, or enough of one to guess the rest. It spares long words and numbers.
func Redact(text string) string {
	if !hasLongWord(text) { // as in nearly every line of the log
		return text
	}
	return tokenPiece.ReplaceAllStringFunc(text, func(piece string) string {
		if len(piece) < secretLength && (!strings.ContainsAny(piece, "234567") || strings.Trim(piece, "234567") == "") {
			return piece
		}
		return "TOKEN"
	})
}

// hasLongWord reports whether some letters and digits in a row are enough for a tokenPiece.
func hasLongWord(text string) bool {
	length := 0
	for _, char := range text {
		if length++; !unicode.IsLetter(char) && !unicode.IsDigit(char) {
			length = 0
		} else if length == shortestPiece {
			return true
		}
	}
	return false
}
