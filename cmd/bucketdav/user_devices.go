package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/bucketdav/bucketdav/internal/app"
)

func (u *userCommands) devices() *cobra.Command {
	return group("app-password", "Manage an account's app passwords and signed-in devices",
		u.command("add NAME DEVICE", "Print a new app password for a device", 2, addDevice),
		u.command("list NAME", "List an account's app passwords and signed-in devices", 1, listDevices),
		u.command("revoke NAME ID", "Revoke an app password or a signed-in device", 2, revokeDevice))
}

func (u *userCommands) sessions() *cobra.Command {
	return group("session", "Manage an account's sign-ins on the web page",
		u.command("list NAME", "List the browsers in which an account is signed in", 1, listSessions),
		u.command("end NAME ID", "End a session, or with the ID all every one", 2, endSession))
}

func addDevice(cmd *cobra.Command, a *app.App, args []string) error {
	password, err := a.Accounts.AddDevice(cmd.Context(), args[0], args[1])
	return done(cmd, err, password)
}

func listDevices(cmd *cobra.Command, a *app.App, args []string) error {
	devices, err := a.Accounts.Devices(cmd.Context(), args[0])
	if err != nil {
		return err
	}
	fmt.Fprintf(cmd.OutOrStdout(), "%-12s  %-20s  %s\n", "ID", "CREATED", "DEVICE")
	for _, device := range devices {
		label := printable(device.Label)
		if device.Client != "" {
			label += " (OAuth)"
		}
		fmt.Fprintf(cmd.OutOrStdout(), "%s  %s  %s\n", device.ID, device.Created.Format(time.RFC3339), label)
	}
	return nil
}

func revokeDevice(cmd *cobra.Command, a *app.App, args []string) error {
	return done(cmd, a.Accounts.Revoke(cmd.Context(), args[0], args[1]), "Revoked. "+spreads)
}

func listSessions(cmd *cobra.Command, a *app.App, args []string) error {
	_, sessions, err := a.Accounts.Profile(cmd.Context(), args[0])
	if err != nil {
		return err
	}
	fmt.Fprintf(cmd.OutOrStdout(), "%-12s  %-20s  %s\n", "ID", "CREATED", "BROWSER")
	for _, session := range sessions {
		fmt.Fprintf(cmd.OutOrStdout(), "%s  %s  %s\n", session.ID, session.Created.Format(time.RFC3339), printable(session.Label))
	}
	return nil
}

func endSession(cmd *cobra.Command, a *app.App, args []string) error {
	if args[1] == "all" {
		return done(cmd, a.Accounts.SignOut(cmd.Context(), args[0]), "Signed "+args[0]+" out of every browser. "+spreads)
	}
	return done(cmd, a.Accounts.EndSession(cmd.Context(), args[0], args[1]), "Ended. "+spreads)
}
