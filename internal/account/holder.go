package account

import "slices"

// holder names whose a device, a session or a grant is. The name is not enough:
// a single user and an account may have the same, and so may two single users of one bucket.
type holder struct {
	User string `json:"user"`
	// Home is the one that it opens. It is nil for a single user of format 1 or 2, which did not record it.
	Home *string `json:"home,omitempty"`
	// Left has the closed prefixes from which its home has moved. A gateway that still has
	// one as its single user's knows the holder, and so answers 503 rather than signing it out.
	Left []string `json:"left,omitempty"`
}

func (a account) holder() holder { return holder{User: a.Name, Home: &a.Home} }

func (a account) owns(h holder) bool {
	if h.Home == nil {
		return h.User == a.Name && a.single
	}
	return h.User == a.Name && (*h.Home == a.Home || a.single && slices.Contains(h.Left, a.Home))
}

// eachHolder calls visit for every device, session and grant.
func (r *roster) eachHolder(visit func(*holder)) {
	for i := range r.Devices {
		visit(&r.Devices[i].holder)
	}
	for i := range r.Sessions {
		visit(&r.Sessions[i].holder)
	}
	for i := range r.Grants {
		visit(&r.Grants[i].holder)
	}
}

// inherit gives an account what has its name and no home.
func (r *roster) inherit(a account) {
	r.eachHolder(func(h *holder) {
		if h.User == a.Name && h.Home == nil {
			*h = a.holder()
		}
	})
}

// upgrade brings a roster of format 1 or 2 up to date. Whatever no account inherits now is a single user's.
func (r *roster) upgrade() {
	if !r.NamesHomes {
		for i, a := range r.Accounts {
			r.Accounts[i].Unnumbered = a.Generation != 0
			r.inherit(a)
		}
	}
	r.NamesHomes = true
}

// carry lets an account's devices follow it to another home.
func (r *roster) carry(from, to account) {
	r.eachHolder(func(h *holder) {
		if from.owns(*h) {
			h.User, h.Home = to.Name, &to.Home
		}
	})
}

// signOut ends the sessions of the account at an index for good, with the URLs that
// they have signed and the grants that no device has collected yet. Its devices stay.
func (r *roster) signOut(i int) {
	r.Accounts[i].Epoch++
	a := r.Accounts[i]
	r.Sessions = slices.DeleteFunc(r.Sessions, func(s session) bool { return a.owns(s.holder) })
	r.Grants = slices.DeleteFunc(r.Grants, func(g grant) bool { return a.owns(g.holder) })
}
