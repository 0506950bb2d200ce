package gateway

// OIDC names an outside OpenID provider at which people sign in. The zero value is none.
type OIDC struct {
	Issuer, ClientID, ClientSecret string
}

func (OIDC) check() error { return nil }

func (g *gateway) oauth() feature { return feature{} }
