package sso

import (
	"fmt"
	"slices"
	"strings"
)

const (
	everybody   = "*"
	groupPrefix = "group:"
	// maxShownGroups keeps a refusal to a few lines.
	maxShownGroups = 20
)

// rules are the entries of --oidc-allow, by their kind.
type rules struct {
	everybody bool
	// addresses are whole ones, or domains with their @.
	addresses []string
	groups    []string
}

func parseRules(entries []string) (r rules, err error) {
	for _, entry := range entries {
		entry = strings.TrimSpace(entry)
		group, isGroup := strings.CutPrefix(entry, groupPrefix)
		_, domain, _ := strings.Cut(entry, "@")
		switch {
		case entry == everybody:
			r.everybody = true
		case isGroup && group != "":
			r.groups = append(r.groups, group)
		case domain != "" && !strings.ContainsAny(entry, "* "):
			r.addresses = append(r.addresses, entry)
		default:
			return rules{}, fmt.Errorf("--oidc-allow takes addresses, @domains, group:NAME or *, but not %.100q", entry)
		}
	}
	return r, nil
}

func (r rules) admitAnybody() bool { return r.everybody || len(r.addresses)+len(r.groups) > 0 }

func (r rules) needGroups() bool { return !r.everybody && len(r.groups) > 0 }

func (r rules) admit(p person) bool {
	return r.everybody || slices.ContainsFunc(p.verified, r.haveAddress) || slices.ContainsFunc(p.groups, r.haveGroup)
}

func (r rules) haveAddress(address string) bool {
	domain := address[max(strings.LastIndexByte(address, '@'), 0):]
	return slices.ContainsFunc(r.addresses, func(rule string) bool { return sameAddress(rule, address) || sameAddress(rule, domain) })
}

// sameAddress ignores letter case, but does not take the Kelvin sign for a k, which is shorter.
func sameAddress(a, b string) bool { return len(a) == len(b) && strings.EqualFold(a, b) }

// haveGroup takes Keycloak's path /staff for staff. It never takes /guests/staff for it, which others may manage.
func (r rules) haveGroup(group string) bool {
	return slices.Contains(r.groups, group) || slices.Contains(r.groups, strings.TrimPrefix(group, "/"))
}

// explain says why a person is not admitted. They read it too, so it names their own claims and none of the rules.
func (r rules) explain(p person) string {
	var reasons []string
	if len(r.addresses) > 0 {
		reasons = append(reasons, explainAddress(p))
	}
	if len(r.groups) > 0 {
		reasons = append(reasons, explainGroups(p))
	}
	if reasons == nil {
		return "This server makes no accounts at sign-in."
	}
	return strings.Join(reasons, " ")
}

func explainAddress(p person) string {
	switch {
	case len(p.verified) > 0:
		return fmt.Sprintf("The address %.100q is not among those that are admitted.", p.verified[0])
	case p.unverified != "":
		return fmt.Sprintf("The address %.100q does not count, because the provider does not say that it is verified (by email_verified or xms_edov).", p.unverified)
	}
	return "The provider names no address (in the claim email)."
}

func explainGroups(p person) string {
	switch {
	case p.groupsWithheld:
		return "The provider has left the groups out, because there are too many; it can be set to send only those that are assigned to this application."
	case len(p.groups) > 0:
		shown, more := p.groups[:min(len(p.groups), maxShownGroups)], ""
		if len(shown) < len(p.groups) {
			more = fmt.Sprintf(" and %d more", len(p.groups)-len(shown))
		}
		return fmt.Sprintf("None of the groups and roles %.80q%s is admitted.", shown, more)
	case p.groupScopeRefused:
		return "The provider names no groups, and does not let this application ask for the scope groups."
	}
	return "The provider names no groups (in the claims groups, roles or cognito:groups)."
}
