package security

import (
	"cmp"
	"net/http"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/web"
	"github.com/bucketdav/bucketdav/internal/account"
)

type setUp struct {
	Secret, URL string
	QRCode      web.QRCode
	Problem     web.Problem
}

// showSetUp keeps the secret in the form. It is stored only once a code has shown that the app has it.
func showSetUp(c *call.Call, secret string, problem web.Problem) (err error) {
	s := setUp{Secret: secret, Problem: problem}
	if s.URL, err = account.FactorURL(secret, "bucketdav "+c.Base.Hostname(), c.User.Name); err != nil {
		return err
	}
	if s.QRCode, err = web.NewQRCode(s.URL); err != nil {
		return err
	}
	return web.Render(c, cmp.Or(problem.Status, http.StatusOK), "factor", "Turn on a second factor", s)
}

func turnOnFactor(c *call.Call) error {
	form := c.R.PostForm
	credential, codes, err := c.Accounts.TurnOnFactor(c.Context(), web.ProofOf(c), form.Get("secret"), form.Get("code"))
	if err != nil {
		problem, err := web.ProblemOf(c, err)
		if err != nil {
			return err
		}
		return showSetUp(c, form.Get("secret"), problem)
	}
	_ = web.StartSession(c, credential) // the factor is on, so its codes must be shown whatever else fails
	return showRecoveryCodes(c, codes)
}

func showRecoveryCodes(c *call.Call, codes []string) error {
	return web.Render(c, http.StatusOK, "recovery", "Your recovery codes", codes)
}

func renewRecoveryCodes(c *call.Call) error {
	codes, err := c.Accounts.RenewRecoveryCodes(c.Context(), web.ProofOf(c))
	if err != nil {
		return conclude(c, "", err)
	}
	return showRecoveryCodes(c, codes)
}

func turnOffFactor(c *call.Call) error {
	return conclude(c, "off", c.Accounts.TurnOffFactor(c.Context(), web.ProofOf(c)))
}
