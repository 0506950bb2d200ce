package search

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// fold gives the same text for all that differ only in letter case or Unicode normal form.
func fold(text string) string {
	if !strings.ContainsFunc(text, func(r rune) bool { return r >= utf8.RuneSelf }) {
		return strings.ToLower(text)
	}
	return norm.NFC.String(cases.Fold().String(norm.NFD.String(text)))
}

// parseText folds what a client looks for.
func parseText(text string) (string, error) {
	if len(text) > maxTextBytes {
		return "", fmt.Errorf("%w: the text to search for may have %d bytes", drive.ErrInvalid, maxTextBytes)
	}
	return fold(text), nil
}

func nameContains(text string) (condition, error) {
	wanted, err := parseText(text)
	return func(e *entry) bool { return strings.Contains(e.name(), wanted) }, err
}

// wildcards are the characters that stand for any run of characters, and for any one.
type wildcards struct{ run, one rune }

var (
	likeWildcards = wildcards{run: '%', one: '_'}
	globWildcards = wildcards{run: '*', one: '?'}
)

// compile returns a test of whether folded text fits a pattern. A backslash makes a wildcard or a backslash literal.
func (w wildcards) compile(pattern string) (func(string) bool, error) {
	pattern, err := parseText(pattern)
	if err != nil {
		return nil, err
	}
	const anyRun = ".*"
	pieces := []string{"^"}
	for runes := []rune(pattern); len(runes) > 0; runes = runes[1:] {
		switch r := runes[0]; {
		case r == '\\' && len(runes) > 1 && (runes[1] == w.run || runes[1] == w.one || runes[1] == '\\'):
			runes = runes[1:]
			pieces = append(pieces, regexp.QuoteMeta(string(runes[0])))
		case r == w.run:
			pieces = append(pieces, anyRun)
		case r == w.one:
			pieces = append(pieces, ".")
		default:
			pieces = append(pieces, regexp.QuoteMeta(string(r)))
		}
	}
	// An open end needs no anchor, and is much quicker without.
	if pieces[len(pieces)-1] == anyRun {
		pieces = pieces[:len(pieces)-1]
	} else {
		pieces = append(pieces, "$")
	}
	if len(pieces) > 1 && pieces[1] == anyRun {
		pieces = pieces[2:]
	}
	expression, err := regexp.Compile("(?s)" + strings.Join(pieces, ""))
	if err != nil {
		return nil, fmt.Errorf("%w: the pattern: %w", drive.ErrInvalid, err)
	}
	return expression.MatchString, nil
}

// parseCount reads a limit or an offset. No text is 0.
func parseCount(what, text string) (int, error) {
	if text == "" {
		return 0, nil
	}
	count, err := strconv.Atoi(text)
	if err != nil || count < 0 {
		return 0, fmt.Errorf("%w: the %s must be a whole number from 0 up, and not %.40q", drive.ErrInvalid, what, text)
	}
	return count, nil
}
