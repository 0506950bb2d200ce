package sso

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"
)

// claims are what providers say about a person, in an ID token or at their userinfo endpoint.
type claims struct {
	Email         string `json:"email"`
	EmailVerified *truth `json:"email_verified"`
	// DomainVerified is what Entra sends instead: the owner of the address's domain vouches for it.
	DomainVerified truth  `json:"xms_edov"`
	Username       string `json:"preferred_username"`
	Groups         names  `json:"groups"`
	Roles          names  `json:"roles"`
	CognitoGroups  names  `json:"cognito:groups"`
	// Entra sends one of these two in place of more than 200 groups.
	HasGroups truth `json:"hasgroups"`
	Elsewhere struct {
		Groups string `json:"groups"`
	} `json:"_claim_names"`
}

func (c claims) addressVerified() bool {
	if c.EmailVerified != nil {
		return bool(*c.EmailVerified)
	}
	return bool(c.DomainVerified)
}

// truth is a boolean, which Cognito and Entra may send as a string. A claim of any other shape is false.
type truth bool

func (t *truth) UnmarshalJSON(data []byte) error {
	text := strings.Trim(string(data), `"`)
	*t = truth(text == "1" || strings.EqualFold(text, "true"))
	return nil
}

// names is a list of strings, or one string. A claim of any other shape names nothing.
type names []string

func (n *names) UnmarshalJSON(data []byte) error {
	var one string
	var many []string
	if json.Unmarshal(data, &many) == nil {
		*n = many
	} else if json.Unmarshal(data, &one) == nil {
		*n = names{one}
	}
	return nil
}

// person is what is known of somebody who has no account yet.
type person struct {
	username string
	// verified are the addresses that the provider vouches for. Anybody can claim another.
	verified   []string
	unverified string
	groups     []string
	// groupsWithheld and groupScopeRefused are reasons why groups may be missing.
	groupsWithheld, groupScopeRefused bool
}

// learn takes an address as verified only if the same answer says so.
func (p *person) learn(c claims) {
	p.username = cmp.Or(p.username, c.Username)
	if c.Email != "" && c.addressVerified() {
		p.verified = append(p.verified, c.Email)
	} else {
		p.unverified = cmp.Or(p.unverified, c.Email)
	}
	p.groups = slices.Compact(slices.Sorted(slices.Values(slices.Concat(p.groups, c.Groups, c.Roles, c.CognitoGroups))))
	p.groupsWithheld = p.groupsWithheld || bool(c.HasGroups) || c.Elsewhere.Groups != ""
}

// name returns what the person's account should be called.
func (p *person) name() string {
	local, _, _ := strings.Cut(cmp.Or(cmp.Or(p.verified...), p.unverified), "@")
	return cmp.Or(p.username, local)
}

// ask learns what the userinfo endpoint says, because some providers put only the subject in an ID token.
func (p *person) ask(ctx context.Context, provider *oidc.Provider, subject string, tokens *oauth2.Token) error {
	if provider.UserInfoEndpoint() == "" {
		return nil
	}
	info, err := provider.UserInfo(ctx, oauth2.StaticTokenSource(tokens))
	if err != nil {
		return err
	}
	if info.Subject != subject {
		return errors.New("its answer is about somebody else")
	}
	var asked claims
	if err := info.Claims(&asked); err != nil {
		return err
	}
	p.learn(asked)
	return nil
}
