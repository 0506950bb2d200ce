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
	Usage       usage
	Devices     []account.Device
	NewPassword string
	Settings    clients.Settings
}

func showSettings(c *call.Call, newPassword string) error {
	root, err := c.Drive.Stat(c.Context(), drive.Root)
	if err != nil {
		return err
	}
	devices, err := c.Accounts.Devices(c.Context(), c.User.Name)
	if err != nil {
		return err
	}
	return render(c, http.StatusOK, "settings", "Settings", settingsBody{
		Usage: usage{Used: root.Size, Quota: c.User.Quota}, Devices: devices, NewPassword: newPassword,
		Settings: clients.Settings{Server: c.URL(""), User: c.User.Name, MaxBody: c.MaxRequestBody},
	})
}

// CheckOwner keeps a lost device from making itself a password that outlives its own.
func CheckOwner(c *call.Call) error {
	if c.User.Device != "" {
		return fmt.Errorf("%w: sign in with the account's own password, not an app password, to do this", drive.ErrForbidden)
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
	return showSettings(c, password)
}

func revokeDevice(c *call.Call) error {
	if err := CheckOwner(c); err != nil {
		return err
	}
	if err := c.Accounts.Revoke(c.Context(), c.User.Name, c.R.PostForm.Get("id")); err != nil {
		return err
	}
	return seeOther(c, PagesRoute+"settings")
}
