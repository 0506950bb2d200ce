package drive

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// escapeBase starts the 256 private-use code points that stand for single bytes.
const escapeBase = 0xEF00

func isEscape(r rune) bool { return r >= escapeBase && r <= escapeBase+0xFF }

// Escaped returns the path as text that keys and JSON can hold. Nearly every path
// is its own escaped form. What is escaped, byte by byte: bytes that are not UTF-8,
// the escape characters themselves, and dots that MinIO would take for "." or "..".
func (p Path) Escaped() string {
	text := string(p)
	if utf8.ValidString(text) && !strings.ContainsFunc(text, isEscape) && !hasDotPiece(text) {
		return text
	}
	var out strings.Builder
	for text != "" {
		end := strings.IndexAny(text, `/\`) + 1
		if end == 0 {
			end = len(text)
		}
		piece := text[:end]
		dotted := hasDotPiece(piece)
		for piece != "" {
			r, size := utf8.DecodeRuneInString(piece)
			if isEscape(r) || r == utf8.RuneError && size == 1 || r == '.' && dotted {
				for _, b := range []byte(piece[:size]) {
					out.WriteRune(escapeBase + rune(b))
				}
			} else {
				out.WriteRune(r)
			}
			piece = piece[size:]
		}
		text = text[end:]
	}
	return out.String()
}

// hasDotPiece finds "." or ".." between slashes or backslashes, white space aside.
func hasDotPiece(text string) bool {
	for piece := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == '/' || r == '\\' }) {
		if piece = strings.TrimFunc(piece, unicode.IsSpace); piece == "." || piece == ".." {
			return true
		}
	}
	return false
}

func unescape(text string) Path {
	if !strings.ContainsFunc(text, isEscape) {
		return Path(text)
	}
	out := make([]byte, 0, len(text))
	for _, r := range text {
		if isEscape(r) {
			out = append(out, byte(r-escapeBase))
		} else {
			out = utf8.AppendRune(out, r)
		}
	}
	return Path(out)
}

// PathOfKey is the inverse of Escaped. It reports false for text that is no path's escaped form.
func PathOfKey(text string) (Path, bool) {
	path, err := ParsePath(string(unescape(text)))
	return path, err == nil && path.Escaped() == text
}

// MarshalText keeps the bytes that JSON would replace.
func (p Path) MarshalText() ([]byte, error) { return []byte(p.Escaped()), nil }

// UnmarshalText reads what MarshalText wrote.
func (p *Path) UnmarshalText(text []byte) error {
	*p = unescape(string(text))
	return nil
}
