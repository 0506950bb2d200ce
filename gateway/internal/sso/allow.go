package sso

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"
)

const (
	everybody   = "*"
	groupPrefix = "group:"
)

func checkRules(rules []string) error {
	for _, rule := range rules {
		rule = strings.TrimSpace(rule)
		group, isGroup := strings.CutPrefix(rule, groupPrefix)
		_, domain, _ := strings.Cut(rule, "@")
		if isGroup && group == "" || !isGroup && rule != everybody && (domain == "" || strings.ContainsAny(rule, "* ")) {
			return fmt.Errorf("--oidc-allow takes addresses, @domains, group:NAME or *, but not %.100q", rule)
		}
	}
	return nil
}

// claims are what providers say about a person, in an ID token or at their userinfo endpoint.
type claims struct {
	Email string `json:"email"`
	// Cognito sends this as a string, and others as a boolean.
	EmailVerified json.RawMessage `json:"email_verified"`
	Username      string          `json:"preferred_username"`
	Groups        names           `json:"groups"`
	Roles         names           `json:"roles"`
	CognitoGroups names           `json:"cognito:groups"`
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
	name string
	// addresses are those that the provider has verified. Anybody can claim another.
	addresses []string
	groups    []string
}

func (p *person) learn(c claims) {
	local, _, _ := strings.Cut(c.Email, "@")
	p.name = cmp.Or(p.name, c.Username, local)
	if strings.Trim(string(c.EmailVerified), `"`) == "true" {
		p.addresses = append(p.addresses, c.Email)
	}
	p.groups = slices.Concat(p.groups, c.Groups, c.Roles, c.CognitoGroups)
}

// describe asks the userinfo endpoint too, because some providers put only the subject in an ID token.
func describe(ctx context.Context, provider *oidc.Provider, token *oidc.IDToken, tokens *oauth2.Token) (who person, err error) {
	var signed, asked claims
	if err := token.Claims(&signed); err != nil {
		return who, err
	}
	who.learn(signed)
	if provider.UserInfoEndpoint() == "" {
		return who, nil
	}
	info, err := provider.UserInfo(ctx, oauth2.StaticTokenSource(tokens))
	if err != nil {
		return who, err
	}
	if info.Subject != token.Subject {
		return who, errors.New("its answer is about somebody else")
	}
	err = info.Claims(&asked)
	who.learn(asked)
	return who, err
}

func (p *person) allowed(rules []string) bool {
	return slices.ContainsFunc(rules, func(rule string) bool {
		rule = strings.TrimSpace(rule)
		if group, isGroup := strings.CutPrefix(rule, groupPrefix); isGroup {
			return slices.Contains(p.groups, group)
		}
		return rule == everybody || slices.ContainsFunc(p.addresses, func(address string) bool {
			domain := address[max(strings.LastIndexByte(address, '@'), 0):]
			return sameAddress(rule, address) || sameAddress(rule, domain)
		})
	})
}

// sameAddress ignores letter case, but does not take the Kelvin sign for a k, which is shorter.
func sameAddress(a, b string) bool { return len(a) == len(b) && strings.EqualFold(a, b) }
