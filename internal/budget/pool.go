// Package budget shares out what accounts and links could use up, so that none can crowd out another.
//
// A Pool is for what a process lends at a client's pace, a Queue for what it lends at its own, and
// a Limit for what a home stores. In each, the links of one account count together, so more links bring no more.
package budget

import (
	"context"
	"slices"
	"sync"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// Pool lends amounts that a client may keep for as long as it likes. An account may take the whole size, and a link
// just under half. A reserve beyond each of those is only for principals that hold next to nothing.
type Pool struct {
	size, reserve, unit int64

	mu   sync.Mutex
	held map[group]int64
	// waiting has a line for each holder that waits.
	waiting [][]*loan
}

// group is some holders whose amounts count together.
type group struct {
	kind groupKind
	name string
}

type groupKind int

const (
	everybody groupKind = iota
	allLinks
	linksOfAccount
	oneHolder
)

// groupsOf returns the groups that a holder is in. Each is a member of the one before it.
func groupsOf(holder drive.Holder) []group {
	if !holder.IsLink() {
		return []group{{kind: everybody}, {oneHolder, holder.Name}}
	}
	return []group{{kind: everybody}, {kind: allLinks}, {linksOfAccount, holder.Owner}, {oneHolder, holder.Owner + "/" + holder.Name}}
}

type loan struct {
	groups  []group
	amount  int64
	granted chan struct{}
}

func (l *loan) holder() group { return l.groups[len(l.groups)-1] }

// NewPool returns a pool of some size, with a reserve on top from which a principal gets one unit.
func NewPool(size, reserve, unit int64) *Pool {
	return &Pool{size: size, reserve: reserve, unit: unit, held: make(map[group]int64)}
}

// bounds returns what a group may hold, and how much more for members that hold next to nothing.
func (p *Pool) bounds(kind groupKind) (limit, reserve int64) {
	ofOneLink := max(p.size/2-p.unit, p.unit)
	switch kind {
	case linksOfAccount:
		return ofOneLink, p.unit
	case allLinks:
		return ofOneLink + p.unit, p.reserve
	default:
		return p.size, p.reserve
	}
}

// Take waits until the context's principal may have an amount. One that is larger than its allowance counts as all of that.
func (p *Pool) Take(ctx context.Context, amount int64) (release func(), err error) {
	l := &loan{groups: groupsOf(drive.HolderOf(ctx)), granted: make(chan struct{})}
	allowance, _ := p.bounds(l.groups[len(l.groups)-2].kind)
	l.amount = min(amount, allowance)
	release = sync.OnceFunc(func() { p.change(func() { p.withdraw(l) }) })
	p.change(func() {
		if i := p.lineOf(l); i >= 0 {
			p.waiting[i] = append(p.waiting[i], l)
		} else {
			p.waiting = append(p.waiting, []*loan{l})
		}
	})
	if !l.isGranted() {
		select {
		case <-l.granted:
		case <-ctx.Done():
			release()
			return nil, ctx.Err()
		}
	}
	return release, nil
}

func (l *loan) isGranted() bool {
	select {
	case <-l.granted:
		return true
	default:
		return false
	}
}

func (p *Pool) lineOf(l *loan) int {
	return slices.IndexFunc(p.waiting, func(line []*loan) bool { return line[0].holder() == l.holder() })
}

// change makes an edit, and then grants all that fits.
func (p *Pool) change(edit func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	edit()
	for l := p.next(); l != nil; l = p.next() {
		p.leaveLine(l)
		p.count(l, l.amount)
		close(l.granted)
	}
}

// next returns, of the loans that are first in line and fit, that of whoever holds the least.
func (p *Pool) next() (best *loan) {
	for _, line := range p.waiting {
		if l := line[0]; p.fits(l) && (best == nil || slices.Compare(p.holdings(l), p.holdings(best)) < 0) {
			best = l
		}
	}
	return best
}

func (p *Pool) holdings(l *loan) []int64 {
	amounts := make([]int64, len(l.groups))
	for i, g := range l.groups {
		amounts[i] = p.held[g]
	}
	return amounts
}

func (p *Pool) fits(l *loan) bool {
	for i, member := range l.groups[1:] {
		limit, reserve := p.bounds(l.groups[i].kind)
		total, own := p.held[l.groups[i]], p.held[member]
		newcomer := own == 0 || own+l.amount <= p.unit
		if total+l.amount > limit && (!newcomer || total+l.amount > limit+reserve) {
			return false
		}
	}
	return true
}

func (p *Pool) withdraw(l *loan) {
	if l.isGranted() {
		p.count(l, -l.amount)
	} else {
		p.leaveLine(l)
	}
}

func (p *Pool) leaveLine(l *loan) {
	i := p.lineOf(l)
	if p.waiting[i] = slices.DeleteFunc(p.waiting[i], func(other *loan) bool { return other == l }); len(p.waiting[i]) == 0 {
		p.waiting = slices.Delete(p.waiting, i, i+1)
	}
}

func (p *Pool) count(l *loan, amount int64) {
	for _, g := range l.groups {
		if p.held[g] += amount; p.held[g] == 0 {
			delete(p.held, g)
		}
	}
}
