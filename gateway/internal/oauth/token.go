package oauth

import (
	"cmp"
	"crypto"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/zitadel/oidc/v3/pkg/oidc"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/internal/account"
)

const (
	// accessTime is how long an access token lasts. Revoking its device does not wait for that.
	accessTime = time.Hour
	maxToken   = 4 << 10
)

// deviceClaims are those of an access token or a refresh token. Each kind has its own key for each device.
type deviceClaims struct {
	User   string `json:"sub"`
	Device string `json:"sid"`
	Client string `json:"client_id"`
	// Expiry is nil in a refresh token, which lasts until a successor is used or its device ends.
	Expiry *jwt.NumericDate `json:"exp,omitempty"`
	// Serial is zero in an access token.
	account.Serial
}

func sign[T *deviceClaims | *oidc.IDTokenClaims](key jose.SigningKey, claims T) (string, error) {
	signer, err := jose.NewSigner(key, new(jose.SignerOptions).WithType("JWT"))
	if err != nil {
		return "", fmt.Errorf("sign a token: %w", err)
	}
	return jwt.Signed(signer).Claims(claims).Serialize()
}

// signToken returns an access token or a refresh token for the device that is c.User.
func signToken(c *call.Call, purpose account.Purpose, app client, serial account.Serial) (string, error) {
	key, err := c.Accounts.SigningKey(c.Context(), purpose, c.Credential)
	if err != nil {
		return "", err
	}
	claims := &deviceClaims{User: c.User.Name, Device: c.Credential.Device, Client: app.id, Serial: serial}
	if purpose == account.Access {
		claims.Expiry = jwt.NewNumericDate(c.Accounts.Now().Add(accessTime))
	}
	return sign(jose.SigningKey{Algorithm: jose.HS256, Key: key}, claims)
}

// verifyToken returns a token's credential and its claims. A bad token is account.ErrToken.
func verifyToken(c *call.Call, purpose account.Purpose, text string) (credential account.Credential, claims deviceClaims, err error) {
	if len(text) > maxToken {
		return account.Credential{}, deviceClaims{}, account.ErrToken
	}
	token, err := jwt.ParseSigned(text, []jose.SignatureAlgorithm{jose.HS256})
	// Until the signature is checked, the claims only say which key to check it with.
	if err != nil || token.UnsafeClaimsWithoutVerification(&claims) != nil {
		return account.Credential{}, deviceClaims{}, account.ErrToken
	}
	credential, key, err := c.Accounts.DeviceKey(c.Context(), purpose, claims.User, claims.Device)
	if err != nil {
		return account.Credential{}, deviceClaims{}, err
	}
	if token.Claims(key) != nil || claims.Expiry != nil && c.Accounts.Now().After(claims.Expiry.Time()) {
		return account.Credential{}, deviceClaims{}, account.ErrToken
	}
	return credential, claims, nil
}

// bearerToken ignores the bare word Bearer, which Microsoft Office sends to any server.
func bearerToken(r *http.Request) (token string, given bool) {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	token = strings.TrimSpace(token)
	return token, strings.EqualFold(scheme, oidc.BearerToken) && token != ""
}

// Login returns the credential of a request's access token, and whether it has one.
// It needs only the instance's copy of the accounts, as a password does.
func Login(c *call.Call) (credential account.Credential, given bool, err error) {
	token, given := bearerToken(c.R)
	if !given {
		return account.Credential{}, false, nil
	}
	if credential, _, err = verifyToken(c, account.Access, token); errors.Is(err, account.ErrToken) {
		err = badTokenError{}
	}
	return credential, true, err
}

// badTokenError is a refused login, in words that fit a token.
type badTokenError struct{}

func (badTokenError) Error() string {
	return "the access token is not valid, has expired or has been revoked"
}
func (badTokenError) Unwrap() error { return account.ErrDenied }

// idKey returns the private key for ID tokens, or nil if none has been made yet.
func idKey(c *call.Call) (*jose.JSONWebKey, error) {
	private, err := c.Accounts.IDKey(c.Context())
	if private == nil {
		return nil, err
	}
	key := &jose.JSONWebKey{Key: private, Algorithm: string(jose.ES256), Use: oidc.KeyUseSignature}
	thumbprint, err := key.Thumbprint(crypto.SHA256)
	key.KeyID = base64.RawURLEncoding.EncodeToString(thumbprint)
	return key, err
}

func profile(user account.User) oidc.UserInfoProfile {
	return oidc.UserInfoProfile{Name: user.Name, PreferredUsername: user.Name}
}

func signIDToken(c *call.Call, app client, nonce string) (string, error) {
	key, err := idKey(c)
	if key == nil {
		return "", cmp.Or(err, errors.New("the accounts have lost their key for ID tokens"))
	}
	now := c.Accounts.Now()
	return sign(jose.SigningKey{Algorithm: jose.ES256, Key: key}, &oidc.IDTokenClaims{
		TokenClaims: oidc.TokenClaims{
			Issuer: c.URL(""), Subject: c.User.ID(), Audience: oidc.Audience{app.id}, Nonce: nonce,
			IssuedAt: oidc.FromTime(now), Expiration: oidc.FromTime(now.Add(accessTime)),
		},
		UserInfoProfile: profile(c.User),
	})
}
