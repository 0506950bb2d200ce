package account

import "context"

// Recent returns an account as the instance's copy has it, or the zero User. Like Check, it may be MaxAge late.
func (d *Directory) Recent(ctx context.Context, name string) (_ User, err error) {
	r := new(roster)
	if d.single == nil {
		if r, err = d.current(ctx); err != nil {
			return User{}, err
		}
	}
	if a, exists := d.find(r, name); exists {
		return a.User, nil
	}
	return User{}, nil
}
