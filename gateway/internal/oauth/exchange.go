package oauth

import (
	"cmp"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/zitadel/oidc/v3/pkg/oidc"
	"github.com/zitadel/oidc/v3/pkg/op"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/web"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// ServeToken gives an app its tokens for a code or a refresh token. The protocol's errors
// sign a desktop out, so a failure of the store is left to the gateway's ordinary 5xx.
func ServeToken(c *call.Call) error {
	if err := admit(c, http.MethodPost); err != nil {
		return err
	}
	if err := parseForm(c); err != nil {
		return err
	}
	// ownCloud's iOS app refreshes with its secret both here and in a header, which the library refuses. Neither is checked.
	c.R.Form.Del("client_secret")
	c.R.PostForm.Del("client_secret")
	tokens, err := exchange(c)
	if err == nil {
		return call.SendJSON(c, http.StatusOK, tokens)
	}
	if errors.Is(err, account.ErrNotRotated) {
		return &call.Aftermath{Err: errors.Join(err, call.SendJSON(c, http.StatusOK, tokens))}
	}
	refusal, refused := errors.AsType[*oidc.Error](err)
	if !refused {
		return err
	}
	status := http.StatusBadRequest
	if refusal.ErrorType == oidc.InvalidClient && c.R.Header.Get("Authorization") != "" {
		status = http.StatusUnauthorized
		c.W.Header().Set("WWW-Authenticate", `Basic realm="bucketdav clients"`)
	}
	if err := call.SendJSON(c, status, refusal); err != nil {
		return err
	}
	return &call.Aftermath{Err: refusal}
}

func exchange(c *call.Call) (*oidc.AccessTokenResponse, error) {
	switch grant := oidc.GrantType(c.R.PostForm.Get("grant_type")); grant {
	case oidc.GrantTypeCode:
		return redeem(c)
	case oidc.GrantTypeRefreshToken:
		return refresh(c)
	case "":
		return nil, oidc.ErrInvalidRequest().WithDescription("grant_type is missing")
	}
	return nil, oidc.ErrUnsupportedGrantType().WithDescription("only authorization_code and refresh_token are supported")
}

func unknownClient() error {
	return oidc.ErrInvalidClient().WithDescription("the client id is unknown")
}

func redeem(c *call.Call) (*oidc.AccessTokenResponse, error) {
	r, err := op.ParseAccessTokenRequest(c.R, decoder())
	if err != nil {
		return nil, err
	}
	app, known := findClient(r.ClientID)
	if !known {
		return nil, unknownClient()
	}
	credential, asked, err := c.Accounts.Redeem(c.Context(), r.Code, deviceLabel(app, c.R.UserAgent()), func(asked account.Authorization) error {
		if asked.Client != app.id || strings.TrimSuffix(asked.RedirectURI, "/") != strings.TrimSuffix(r.RedirectURI, "/") {
			return oidc.ErrInvalidGrant().WithDescription("the code is for another client or redirect_uri")
		}
		return op.AuthorizeCodeChallenge(r.CodeVerifier, &oidc.CodeChallenge{Challenge: asked.Challenge, Method: oidc.CodeChallengeMethodS256})
	})
	if errors.Is(err, account.ErrReplayed) {
		return nil, oidc.ErrInvalidGrant().WithDescription("the code is refused: %v", err)
	}
	if errors.Is(err, drive.ErrNotFound) {
		return nil, oidc.ErrInvalidGrant().WithDescription("the code is unknown, has expired or has been used")
	}
	if err != nil {
		return nil, err
	}
	c.ActAs(credential)
	tokens, err := grantAccess(c, app, account.Serial{})
	if err != nil {
		return nil, err
	}
	tokens.IDToken, err = signIDToken(c, app, asked.Nonce)
	return tokens, err
}

// refresh rotates the refresh token, as RFC 9700 requires for apps that have no secret. It returns tokens with account.ErrNotRotated too.
func refresh(c *call.Call) (*oidc.AccessTokenResponse, error) {
	r, err := op.ParseRefreshTokenRequest(c.R, decoder())
	if err != nil {
		return nil, err
	}
	app, known := findClient(r.ClientID)
	if !known {
		return nil, unknownClient()
	}
	next, err := rotate(c, app, r.RefreshToken)
	switch {
	case errors.Is(err, account.ErrToken):
		return nil, oidc.ErrInvalidGrant().WithDescription("the refresh token is not this client's, or its device has been revoked")
	case errors.Is(err, account.ErrReplayed):
		return nil, oidc.ErrInvalidGrant().WithDescription("the refresh token is refused: %v", err)
	case err != nil && !errors.Is(err, account.ErrNotRotated):
		return nil, err
	}
	tokens, failure := grantAccess(c, app, next)
	return tokens, cmp.Or(failure, err)
}

// rotate makes the call that of a refresh token's device, and answers as account.Directory.Rotate does.
func rotate(c *call.Call, app client, token string) (account.Serial, error) {
	credential, shown, err := verifyToken(c, account.Refresh, token)
	if err != nil || shown.Client != app.id {
		return account.Serial{}, cmp.Or(err, account.ErrToken)
	}
	next, err := c.Accounts.Rotate(c.Context(), credential, shown.Serial)
	c.ActAs(credential)
	return next, err
}

func grantAccess(c *call.Call, app client, serial account.Serial) (*oidc.AccessTokenResponse, error) {
	refreshToken, err := signToken(c, account.Refresh, app, serial)
	if err != nil {
		return nil, err
	}
	accessToken, err := signToken(c, account.Access, app, account.Serial{})
	return &oidc.AccessTokenResponse{
		AccessToken: accessToken, TokenType: oidc.BearerToken, ExpiresIn: uint64(accessTime / time.Second), RefreshToken: refreshToken, Scope: scopes,
	}, err
}

// deviceLabel names the app that the user agreed to, with the system where its User-Agent tells it.
func deviceLabel(app client, userAgent string) string {
	if name := web.DeviceName(userAgent); strings.HasPrefix(name, app.name) {
		return name
	}
	return app.name
}
