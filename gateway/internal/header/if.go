package header

import (
	"fmt"
	"strings"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// maxIfTerms is far above the one token per locked member that a client may send.
const maxIfTerms = 1024

// IfList is one list of an If header, with the tag that it stands under, if any.
type IfList struct {
	Tag   string
	Terms []drive.IfTerm
}

// ParseIf reads the If header of RFC 4918, section 10.4.
func ParseIf(text string) ([]IfList, error) {
	p := ifParser{rest: text}
	var lists []IfList
	var tag string
	for p.skipSpace(); p.rest != ""; p.skipSpace() {
		if next, found := p.enclosed('<', '>'); found {
			if tag = next; tag == "" || len(lists) > 0 && lists[0].Tag == "" {
				return nil, p.fail("either every list has a tag, or none")
			}
		}
		terms, err := p.list()
		if err != nil {
			return nil, err
		}
		lists = append(lists, IfList{Tag: tag, Terms: terms})
	}
	return lists, nil
}

type ifParser struct {
	rest  string
	terms int
}

// skipSpace also skips the commas with which proxies join repeated headers.
func (p *ifParser) skipSpace() { p.rest = strings.TrimLeft(p.rest, " \t,") }

func (p *ifParser) fail(expected string) error {
	return fmt.Errorf("%w: the If header is malformed at %.40q: %s", drive.ErrInvalid, p.rest, expected)
}

func (p *ifParser) take(word string) bool {
	p.skipSpace()
	if len(p.rest) < len(word) || !strings.EqualFold(p.rest[:len(word)], word) {
		return false
	}
	p.rest = p.rest[len(word):]
	return true
}

func (p *ifParser) enclosed(opening, closing byte) (string, bool) {
	p.skipSpace()
	if p.rest == "" || p.rest[0] != opening {
		return "", false
	}
	from := 0
	// A quoted ETag may hold the closing bracket.
	if quote := strings.IndexByte(p.rest, '"'); opening == '[' && quote >= 0 && quote < strings.IndexByte(p.rest, closing) {
		from = quote + 1 + max(strings.IndexByte(p.rest[quote+1:], '"'), 0)
	}
	end := strings.IndexByte(p.rest[from:], closing)
	if end < 0 {
		return "", false
	}
	inside := p.rest[1 : from+end]
	p.rest = p.rest[from+end+1:]
	return strings.TrimSpace(inside), true
}

func (p *ifParser) list() ([]drive.IfTerm, error) {
	if !p.take("(") {
		return nil, p.fail("expected a list in parentheses")
	}
	var terms []drive.IfTerm
	for len(terms) == 0 || !p.take(")") {
		term := drive.IfTerm{Not: p.take("Not")}
		if token, found := p.enclosed('<', '>'); found && token != "" {
			term.Token = token
		} else if etag, found := p.enclosed('[', ']'); found && etag != "" {
			term.ETag = bareETag(etag)
		} else {
			return nil, p.fail("expected a <token> or an [etag]")
		}
		if p.terms++; p.terms > maxIfTerms {
			return nil, p.fail(fmt.Sprintf("it may have %d conditions", maxIfTerms))
		}
		terms = append(terms, term)
	}
	return terms, nil
}
