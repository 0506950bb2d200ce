package budget

import "github.com/bucketdav/bucketdav/internal/drive"

// Limit bounds something that principals keep in a home. Each account has an amount to itself, and its links share another.
// A link gets half of what the other links leave of that, so there is always some left for the next.
type Limit struct{ Account, Links int64 }

// Tally adds up what counts against one holder.
type Tally struct {
	Of drive.Holder
	// Own is what it holds, and Siblings what the other links of its account do.
	Own, Siblings int64
}

// Add counts an amount that somebody holds.
func (t *Tally) Add(holder drive.Holder, amount int64) {
	switch {
	case holder.Name == t.Of.Name:
		t.Own += amount
	case holder.IsLink() && t.Of.IsLink() && holder.Owner == t.Of.Owner:
		t.Siblings += amount
	}
}

// Allowance returns the most that a holder may have now.
func (l Limit) Allowance(t Tally) int64 {
	if !t.Of.IsLink() {
		return l.Account
	}
	return max(l.Links-t.Siblings, 0) / 2
}
