package account

import (
	"cmp"
	"context"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/bucketdav/bucketdav/internal/drive"
)

const maxIdentityPart = 255 // OpenID's limit on a subject

// Identity is a person at an outside OpenID provider. A name or an address there
// can pass to somebody else, so only the issuer and the subject are ever matched.
type Identity struct {
	Issuer  string `json:"issuer"`
	Subject string `json:"subject"`
}

func (id Identity) check() error {
	for _, part := range []string{id.Issuer, id.Subject} {
		if id != (Identity{}) && (part == "" || len(part) > maxIdentityPart || !utf8.ValidString(part)) {
			return fmt.Errorf("%w: an outside identity needs an issuer and a subject, each UTF-8 of at most %d bytes", drive.ErrInvalid, maxIdentityPart)
		}
	}
	return nil
}

func (r *roster) indexOf(id Identity) int {
	return slices.IndexFunc(r.Accounts, func(a account) bool { return a.Identity == id && id.Subject != "" })
}

// letIn returns the credential of somebody whom the outside provider has vouched for.
func (a account) letIn() (Credential, error) {
	if a.Disabled {
		return Credential{}, ErrDisabled
	}
	return a.credential(""), nil
}

// Match lets an outside identity in to its account. If it has none, the error is drive.ErrNotFound.
func (d *Directory) Match(ctx context.Context, id Identity) (Credential, error) {
	r, err := d.latest(ctx)
	if err != nil {
		return Credential{}, err
	}
	if i := r.indexOf(id); i >= 0 {
		return r.Accounts[i].letIn()
	}
	return Credential{}, fmt.Errorf("the account of the subject %q: %w", id.Subject, drive.ErrNotFound)
}

// Provision is Match, but makes the account if there is none. It is named as
// near to wish as is free. Its home ends in a digest of the identity: people choose their own
// names at a provider, and must not get another account's files, or a folder of the bucket's, by that.
func (d *Directory) Provision(ctx context.Context, id Identity, wish string) (c Credential, err error) {
	name := usableName(wish)
	unique := name + "-" + hex.EncodeToString(digest(id.Issuer + "\x00" + id.Subject)[:8])
	err = d.update(ctx, func(r *roster) (err error) {
		if r.indexOf(id) < 0 {
			made := User{Name: name, Home: unique, Identity: id}
			if r.taken(name) {
				made.Name = unique
			}
			if err := r.add(made, ""); err != nil {
				return err
			}
		}
		i := r.indexOf(id)
		if i < 0 {
			return fmt.Errorf("%w: the identity is empty", drive.ErrInvalid)
		}
		c, err = r.Accounts[i].letIn()
		return err
	})
	return c, err
}

// usableName keeps the characters that a name may have, and leaves room for a suffix.
func usableName(wish string) string {
	const punctuation = "._@+-"
	name := strings.TrimLeft(strings.Map(func(r rune) rune {
		if namePattern.MatchString("a" + string(r)) {
			return r
		}
		return -1
	}, norm.NFD.String(wish[:min(len(wish), maxIdentityPart)])), punctuation)
	return cmp.Or(name[:min(len(name), 47)], "user")
}
