package web

import (
	"net/http"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
)

type pairingStart struct {
	Poll  pairingPoll `json:"poll"`
	Login string      `json:"login"`
}

type pairingPoll struct {
	Token    string `json:"token"`
	Endpoint string `json:"endpoint"`
}

type pairingResult struct {
	Server      string `json:"server"`
	LoginName   string `json:"loginName"`
	AppPassword string `json:"appPassword"`
}

// BeginPairing starts Login Flow v2 for a device.
func BeginPairing(c *call.Call) error {
	if c.R.Method != http.MethodPost {
		return c.NotAllowed(http.MethodPost)
	}
	poll, token, err := c.Accounts.BeginPairing(c.Context(), DeviceName(c.R.UserAgent()))
	if err != nil {
		return err
	}
	return call.SendJSON(c, http.StatusOK, pairingStart{Poll: pairingPoll{Token: poll, Endpoint: c.URL(PollRoute)}, Login: c.URL(PagesRoute + "grant?token=" + token)})
}

// PollPairing gives a device its app password once its user has agreed, and 404 until then.
func PollPairing(c *call.Call) error {
	if err := ParseForm(c); err != nil {
		return err
	}
	name, password, err := c.Accounts.Collect(c.Context(), c.R.Form.Get("token"))
	if err != nil {
		return err
	}
	return call.SendJSON(c, http.StatusOK, pairingResult{Server: c.URL(""), LoginName: name, AppPassword: password})
}

type grantBody struct{ Label, Token string }

func askToGrant(c *call.Call) error {
	if err := c.CheckAppsWork(); err != nil {
		return err
	}
	token := c.R.URL.Query().Get("token")
	label, err := c.Accounts.PairingLabel(c.Context(), token)
	if err != nil {
		return err
	}
	return Render(c, http.StatusOK, "grant", "Connect a device", grantBody{Label: label, Token: token})
}

func grant(c *call.Call) error {
	if err := CheckOwner(c); err != nil {
		return err
	}
	if err := c.Accounts.Grant(c.Context(), c.R.PostForm.Get("token"), c.User.Name); err != nil {
		return err
	}
	return ShowMessage(c, http.StatusOK, "Device connected", "You can close this page. The device's app password is listed under Settings.")
}
