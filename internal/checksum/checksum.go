// Package checksum computes, parses and compares the three content checksums
// that sync clients know: SHA-1, MD5 and Adler-32. They detect damage; they
// are no defence against forgery.
package checksum

import (
	"errors"
	"fmt"
	"strings"
)

// Algorithm is spelled as clients need it in OC-Checksum.
type Algorithm string

// The supported algorithms.
const (
	SHA1    Algorithm = "SHA1"
	MD5     Algorithm = "MD5"
	Adler32 Algorithm = "ADLER32"
)

// Algorithms lists them, strongest first.
var Algorithms = [...]Algorithm{SHA1, MD5, Adler32}

// ErrUnsupported marks a checksum of an algorithm that is not in Algorithms.
var ErrUnsupported = errors.New("unsupported checksum algorithm")

// Sums holds lower-case hex digests. An empty one is unknown.
type Sums struct {
	SHA1    string `json:"sha1,omitempty"`
	MD5     string `json:"md5,omitempty"`
	Adler32 string `json:"adler32,omitempty"`
}

// Get returns the digest of one algorithm.
func (s Sums) Get(a Algorithm) string {
	switch a {
	case SHA1:
		return s.SHA1
	case MD5:
		return s.MD5
	case Adler32:
		return s.Adler32
	}
	return ""
}

// Complete reports whether all three digests are known.
func (s Sums) Complete() bool { return s.SHA1 != "" && s.MD5 != "" && s.Adler32 != "" }

// Or fills the unknown digests of s from other.
func (s Sums) Or(other Sums) Sums {
	if s.SHA1 == "" {
		s.SHA1 = other.SHA1
	}
	if s.MD5 == "" {
		s.MD5 = other.MD5
	}
	if s.Adler32 == "" {
		s.Adler32 = other.Adler32
	}
	return s
}

// String gives the known digests as "SHA1:hex MD5:hex ADLER32:hex".
func (s Sums) String() string {
	known := make([]string, 0, len(Algorithms))
	for _, a := range Algorithms {
		if digest := s.Get(a); digest != "" {
			known = append(known, string(a)+":"+digest)
		}
	}
	return strings.Join(known, " ")
}

// MismatchError says which declared digest the content contradicts.
type MismatchError struct {
	Algorithm        Algorithm
	Declared, Actual string
}

func (e *MismatchError) Error() string {
	return fmt.Sprintf("the %s checksum does not match: declared %s, computed %s", e.Algorithm, e.Declared, e.Actual)
}

// Verify returns a *MismatchError if a digest known to both sides differs.
func (s Sums) Verify(declared Sums) error {
	for _, a := range Algorithms {
		if want, got := declared.Get(a), s.Get(a); want != "" && got != "" && want != got {
			return &MismatchError{Algorithm: a, Declared: want, Actual: got}
		}
	}
	return nil
}

// Parse reads "ALGORITHM:hex" items in any letter case, separated by white
// space or commas. Unsupported algorithms are skipped, unless no other is given.
func Parse(text string) (Sums, error) {
	var sums Sums
	var unsupported error
	for _, item := range strings.Fields(strings.ReplaceAll(text, ",", " ")) {
		name, digest, found := strings.Cut(item, ":")
		if !found {
			return Sums{}, fmt.Errorf("checksum %.80q is not ALGORITHM:hex", item)
		}
		one, err := Of(name, digest)
		if errors.Is(err, ErrUnsupported) {
			unsupported = err
			continue
		}
		if err != nil {
			return Sums{}, err
		}
		if sums.Verify(one) != nil {
			return Sums{}, fmt.Errorf("two different %s checksums are given", strings.ToUpper(name))
		}
		sums = sums.Or(one)
	}
	if sums == (Sums{}) {
		return sums, unsupported
	}
	return sums, nil
}

// Of checks and normalises one digest.
func Of(algorithm, digest string) (Sums, error) {
	digest = strings.ToLower(digest)
	var sums Sums
	var digits int
	switch Algorithm(strings.ToUpper(strings.ReplaceAll(algorithm, "-", ""))) {
	case SHA1:
		sums.SHA1, digits = digest, 40
	case MD5:
		sums.MD5, digits = digest, 32
	case Adler32:
		digits = 8
		// Desktop clients drop the leading zeros of an Adler-32.
		if digest != "" && len(digest) < digits {
			digest = strings.Repeat("0", digits-len(digest)) + digest
		}
		sums.Adler32 = digest
	default:
		return Sums{}, fmt.Errorf("%w %.40q: use SHA1, MD5 or ADLER32", ErrUnsupported, algorithm)
	}
	if len(digest) != digits || strings.Trim(digest, "0123456789abcdef") != "" {
		return Sums{}, fmt.Errorf("%s checksum %.80q is not %d hex digits", algorithm, digest, digits)
	}
	return sums, nil
}
