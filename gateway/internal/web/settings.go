package web

import (
	"fmt"
	"net/http"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/clients"
	"github.com/bucketdav/bucketdav/internal/drive"
)

type settingsBody struct {
	Used        int64
	Devices     []account.Device
	NewPassword string
	AppsWork    bool
	// QRCode signs a phone in with NewPassword.
	QRCode   QRCode
	Settings clients.Settings
}

// RedirectToSettings answers the link that the desktops offer for making an app password.
func RedirectToSettings(c *call.Call) error { return SeeOther(c, PagesRoute+"settings") }

func showSettings(c *call.Call, body settingsBody) error {
	root, err := c.Drive.Stat(c.Context(), drive.Root)
	if err != nil {
		return err
	}
	if body.Devices, err = c.Accounts.Devices(c.Context(), c.User.Name); err != nil {
		return err
	}
	body.Used, body.Settings = root.Size, clients.Settings{Server: c.URL(""), User: c.User.Name, MaxBody: c.MaxRequestBody}
	if body.AppsWork = c.CheckAppsWork() == nil; body.AppsWork && body.NewPassword != "" {
		body.QRCode, _ = NewQRCode(body.Settings.PhoneLogin(body.NewPassword)) // the password is shown even without it
	}
	return Render(c, http.StatusOK, "settings", "Settings", body)
}

// CheckOwner keeps a lost device from making itself a password that outlives its own.
func CheckOwner(c *call.Call) error {
	if c.Credential.Device != "" {
		return fmt.Errorf("%w: an app password cannot do this; sign in with the account's own password or through its provider", drive.ErrForbidden)
	}
	return nil
}

func addDevice(c *call.Call) error {
	if err := CheckOwner(c); err != nil {
		return err
	}
	password, err := c.Accounts.AddDevice(c.Context(), c.User.Name, c.R.PostForm.Get("label"))
	if err != nil {
		return err
	}
	return showSettings(c, settingsBody{NewPassword: password})
}

func revokeDevice(c *call.Call) error {
	if err := CheckOwner(c); err != nil {
		return err
	}
	if err := c.Accounts.Revoke(c.Context(), c.User.Name, c.R.PostForm.Get("id")); err != nil {
		return err
	}
	return SeeOther(c, PagesRoute+"settings")
}
