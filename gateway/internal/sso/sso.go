// Package sso signs people in at an outside OpenID provider, such as Cognito, Keycloak or Entra.
//
// The sign-in ends in an ordinary session of the page. An app's browser step leads through the
// same page, so apps never meet the provider and need no registration there. What one
// sign-in must remember is kept in the browser's cookie: any instance can finish it,
// and starting one stores nothing.
package sso

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/web"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/address"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// CallbackRoute is where the provider sends the browser back to.
const CallbackRoute = web.ProviderRoute + "/callback"

const scopeGroups = "groups"

// providerTimeout bounds all the requests to the provider in one step, within a function's time limit.
const providerTimeout = 20 * time.Second

// Config is the gateway's registration at a provider.
type Config struct {
	Issuer, ClientID, ClientSecret string
	// Allow says who gets an account at their first sign-in.
	Allow []string
}

// Check returns what is wrong with the settings. Without an issuer there is no provider, and the others have no effect.
func (c Config) Check() error {
	if c.Issuer == "" {
		return nil
	}
	issuer, err := url.Parse(c.Issuer)
	if err != nil || issuer.Host == "" || issuer.User != nil || issuer.RawQuery != "" || issuer.Fragment != "" ||
		issuer.Scheme != "https" && (issuer.Scheme != "http" || !address.IsLoopback(issuer.Host)) {
		return fmt.Errorf("the OpenID issuer %.200q must look like https://host or https://host/path", c.Issuer)
	}
	if c.ClientID == "" {
		return errors.New("an outside provider needs a client id: give --oidc-client-id")
	}
	_, err = parseRules(c.Allow)
	return err
}

// Provider is safe for concurrent use. It is first asked for its metadata when somebody signs in.
type Provider struct {
	Config
	discovered atomic.Pointer[oidc.Provider]
}

// rules returns none for settings that Check refuses.
func (p *Provider) rules() rules {
	parsed, _ := parseRules(p.Allow)
	return parsed
}

// Name returns what the sign-in page calls the provider.
func (p *Provider) Name() string {
	_, rest, _ := strings.Cut(p.Issuer, "://")
	host, _, _ := strings.Cut(rest, "/")
	return host
}

func (p *Provider) failed(step string, err error) error {
	return call.Refuse(http.StatusBadGateway, "signing in at %s failed while %s: %.300v", p.Name(), step, err)
}

func (p *Provider) discover(ctx context.Context, c *call.Call) (*oidc.Provider, *oauth2.Config, error) {
	provider := p.discovered.Load()
	if provider == nil {
		var err error
		// The provider keeps this client for fetching its keys, which no request's context bounds.
		if provider, err = oidc.NewProvider(oidc.ClientContext(ctx, &http.Client{Timeout: providerTimeout}), p.Issuer); err != nil {
			return nil, nil, p.failed("reading its configuration", err)
		}
		p.discovered.Store(provider)
	}
	return provider, &oauth2.Config{
		ClientID: p.ClientID, ClientSecret: p.ClientSecret, Endpoint: p.endpoint(provider),
		RedirectURL: c.URL(CallbackRoute), Scopes: []string{oidc.ScopeOpenID, "email", "profile"},
	}, nil
}

// offers is what a provider's configuration says beyond its endpoints.
type offers struct {
	Methods []string `json:"token_endpoint_auth_methods_supported"`
	Scopes  []string `json:"scopes_supported"`
}

func offersOf(provider *oidc.Provider) (o offers) {
	_ = provider.Claims(&o) // without the lists, the protocol's defaults hold
	return o
}

// endpoint chooses how to send the secret. Left to itself, the library would try a code twice.
func (p *Provider) endpoint(provider *oidc.Provider) oauth2.Endpoint {
	methods := offersOf(provider).Methods
	endpoint := provider.Endpoint()
	endpoint.AuthStyle = oauth2.AuthStyleInHeader
	if p.ClientSecret == "" || slices.Contains(methods, "client_secret_post") && !slices.Contains(methods, "client_secret_basic") {
		endpoint.AuthStyle = oauth2.AuthStyleInParams
	}
	return endpoint
}

// Begin sends the browser to the provider.
func (p *Provider) Begin(c *call.Call) error {
	if c.R.Method != http.MethodGet {
		return c.NotAllowed(http.MethodGet)
	}
	return p.begin(c, web.SafeNext(c.R.URL.Query().Get("next")), groupsUnasked)
}

func (p *Provider) begin(c *call.Call, next string, groups groupScope) error {
	ctx, cancel := context.WithTimeout(c.Context(), providerTimeout)
	defer cancel()
	provider, config, err := p.discover(ctx, c)
	if err != nil {
		return err
	}
	// Authelia names groups only under this scope. Providers that do not know it refuse the whole sign-in.
	if groups != groupsRefused && p.rules().needGroups() && slices.Contains(offersOf(provider).Scopes, scopeGroups) {
		config.Scopes, groups = append(config.Scopes, scopeGroups), groupsAsked
	}
	a := attempt{state: rand.Text(), nonce: rand.Text(), verifier: oauth2.GenerateVerifier(), next: next, groups: groups}
	a.save(c)
	c.Redirect(config.AuthCodeURL(a.state, oidc.Nonce(a.nonce), oauth2.S256ChallengeOption(a.verifier)))
	return nil
}

// Finish takes the provider's answer, and signs its person in.
func (p *Provider) Finish(c *call.Call) error {
	if c.R.Method != http.MethodGet {
		return c.NotAllowed(http.MethodGet)
	}
	query := c.R.URL.Query()
	a, found := takeAttempt(c, query.Get("state"))
	if !found {
		return web.ShowSignIn(c, "/", "That sign-in took too long, or was not started in this browser. Try again.")
	}
	// A provider's configuration lists the scopes of all its clients, and this one may not have them all.
	if query.Get("error") == "invalid_scope" && a.groups == groupsAsked {
		return p.begin(c, a.next, groupsRefused)
	}
	if query.Has("error") {
		if err := web.ShowSignIn(c, a.next, fmt.Sprintf("%s did not sign you in (%.60s).", p.Name(), query.Get("error"))); err != nil {
			return err
		}
		return &call.Aftermath{Err: fmt.Errorf("%s refused a sign-in with %.60q: %.300q", p.Name(), query.Get("error"), query.Get("error_description"))}
	}
	credential, err := p.identify(c, a, query.Get("code"))
	if err != nil {
		return err
	}
	if err := web.StartSession(c, credential); err != nil {
		return err
	}
	c.Redirect(c.Href(a.next))
	return nil
}

// identify redeems the provider's code, and returns the account of the person that it names.
func (p *Provider) identify(c *call.Call, a attempt, code string) (account.Credential, error) {
	ctx, cancel := context.WithTimeout(c.Context(), providerTimeout)
	defer cancel()
	provider, config, err := p.discover(ctx, c)
	if err != nil {
		return account.Credential{}, err
	}
	tokens, err := config.Exchange(ctx, code, oauth2.VerifierOption(a.verifier))
	if err != nil {
		return account.Credential{}, p.failed("redeeming its code", err)
	}
	text, _ := tokens.Extra("id_token").(string)
	token, err := provider.Verifier(&oidc.Config{ClientID: p.ClientID, Now: c.Accounts.Now}).Verify(ctx, text)
	if err == nil && (token.Nonce != a.nonce || token.Subject == "") {
		err = errors.New("it is for another sign-in, or names nobody")
	}
	if err != nil {
		return account.Credential{}, p.failed("checking its ID token", err)
	}
	identity := account.Identity{Issuer: p.Issuer, Subject: token.Subject}
	credential, err := c.Accounts.Match(c.Context(), identity)
	if !errors.Is(err, drive.ErrNotFound) {
		return credential, err
	}
	who := person{groupScopeRefused: a.groups == groupsRefused}
	if err := p.admit(ctx, provider, token, tokens, &who); err != nil {
		return account.Credential{}, err
	}
	return c.Accounts.Provision(c.Context(), identity, who.name())
}

// admit learns who somebody without an account is, and refuses them unless a rule admits them.
func (p *Provider) admit(ctx context.Context, provider *oidc.Provider, token *oidc.IDToken, tokens *oauth2.Token, who *person) error {
	rules := p.rules()
	if rules.admitAnybody() {
		var signed claims
		if err := token.Claims(&signed); err != nil {
			return p.failed("reading its ID token", err)
		}
		// An account keeps its name, so a failure to learn that is no reason to make one up.
		if who.learn(signed); !rules.admit(*who) || who.username == "" {
			if err := who.ask(ctx, provider, token.Subject, tokens); err != nil {
				return p.failed("asking who you are", err)
			}
		}
	}
	if rules.admit(*who) {
		return nil
	}
	return call.Refuse(http.StatusForbidden, "you have signed in at %s, but have no account here. %s Ask the operator for one with the issuer %q and the subject %.255q",
		p.Name(), rules.explain(*who), p.Issuer, token.Subject)
}
