package search

import (
	"fmt"
	"slices"

	"github.com/bucketdav/bucketdav/gateway/internal/davxml"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// comparisons has, for each of RFC 5323's operators, the signs of a comparison that satisfy it.
var comparisons = map[string][]int{"eq": {0}, "lt": {-1}, "lte": {-1, 0}, "gt": {1}, "gte": {0, 1}}

// grammar compiles the where and orderby of one basicsearch. It refuses what it does
// not know, since to ignore a condition or to fail it would give a wrong answer.
type grammar struct {
	owner      string
	conditions int
}

func everything(*entry) bool { return true }

func (g *grammar) where(where *davxml.Element) (condition, error) {
	switch operators := where.Elements(); len(operators) {
	case 0:
		return everything, nil
	case 1:
		return g.condition(operators[0], false)
	}
	return nil, fmt.Errorf("%w: a where holds one condition; join several with and or or", drive.ErrInvalid)
}

// condition compiles an operator or its negation. Negation is passed down to the comparisons,
// because neither a comparison nor its negation holds for an entry that lacks the property.
func (g *grammar) condition(operator *davxml.Element, negated bool) (condition, error) {
	if g.conditions++; g.conditions > maxConditions {
		return nil, fmt.Errorf("%w: a search may have %d conditions", drive.ErrInvalid, maxConditions)
	}
	operands := operator.Elements()
	switch name := operator.Name.Local; {
	case name == "not" && len(operands) == 1:
		return g.condition(operands[0], !negated)
	case (name == "and" || name == "or") && len(operands) > 0:
		return g.junction(operands, (name == "and") != negated, negated)
	case name == "is-collection":
		return func(e *entry) bool { return e.IsFolder != negated }, nil
	case name == "is-defined":
		f, err := g.field(operator)
		return func(e *entry) bool { return f.definedFor(e) != negated }, err
	case name == "like" || comparisons[name] != nil:
		f, err := g.field(operator)
		if err != nil {
			return nil, err
		}
		holds, err := comparison(operator, f)
		return func(e *entry) bool { return f.definedFor(e) && holds(e) != negated }, err
	}
	return nil, fmt.Errorf("%w: the search operator %.40q is not supported, or has the wrong number of operands", drive.ErrInvalid, operator.Name.Local)
}

// junction holds if all of its operands do or, without all, if any does.
func (g *grammar) junction(operands []*davxml.Element, all, negated bool) (_ condition, err error) {
	parts := make([]condition, len(operands))
	for i, operand := range operands {
		if parts[i], err = g.condition(operand, negated); err != nil {
			return nil, err
		}
	}
	return func(e *entry) bool {
		for _, part := range parts {
			if part(e) != all {
				return !all
			}
		}
		return all
	}, nil
}

func comparison(operator *davxml.Element, f field) (condition, error) {
	literal := child(operator, "literal")
	if literal == nil {
		return nil, fmt.Errorf("%w: the search operator %s needs a literal", drive.ErrInvalid, operator.Name.Local)
	}
	if signs := comparisons[operator.Name.Local]; signs != nil {
		compare, err := f.against(literal.Text())
		return func(e *entry) bool { return slices.Contains(signs, compare(e)) }, err
	}
	if f.text == nil {
		return nil, fmt.Errorf("%w: like works only on a property that is text", drive.ErrInvalid)
	}
	fits, err := likeWildcards.compile(literal.Text())
	return func(e *entry) bool { return fits(f.text(e)) }, err
}

func (f field) definedFor(e *entry) bool { return !f.filesOnly || !e.IsFolder }

// field returns the one that an element's prop names.
func (g *grammar) field(parent *davxml.Element) (field, error) {
	names := child(parent, "prop").Elements()
	if len(names) != 1 {
		return field{}, fmt.Errorf("%w: %.40q needs a prop with one property", drive.ErrInvalid, parent.Name.Local)
	}
	return findField(names[0].Name.Local, g.owner)
}

func (g *grammar) orders(orderBy *davxml.Element) ([]order, error) {
	elements := orderBy.Elements()
	if len(elements) > maxOrders {
		return nil, fmt.Errorf("%w: a search may be sorted by %d properties", drive.ErrInvalid, maxOrders)
	}
	orders := make([]order, len(elements))
	for i, element := range elements {
		f, err := g.field(element)
		if err != nil {
			return nil, err
		}
		if orders[i] = f.order; child(element, "descending") != nil {
			orders[i] = func(a, b *entry) int { return f.order(b, a) }
		}
	}
	return orders, nil
}

// child follows local names down from an element, in any namespace. It returns nil if one is missing.
func child(element *davxml.Element, path ...string) *davxml.Element {
	for _, local := range path {
		children := element.Elements()
		i := slices.IndexFunc(children, func(e *davxml.Element) bool { return e.Name.Local == local })
		if i < 0 {
			return nil
		}
		element = children[i]
	}
	return element
}

// childText is the text of a child, and empty if that is missing.
func childText(element *davxml.Element, path ...string) string {
	if found := child(element, path...); found != nil {
		return found.Text()
	}
	return ""
}
