package main

import (
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/app"
)

func (u *userCommands) invite(cmd *cobra.Command, a *app.App, args []string) error {
	var made account.Invitation
	err := openAccount(cmd, a, u.newUser(cmd, args[0]), func(user account.User) (err error) {
		made, err = a.Accounts.Invite(cmd.Context(), user)
		return err
	})
	if made.Token != "" {
		printInvitation(cmd, a, made)
	}
	return err
}

func makeResetLink(cmd *cobra.Command, a *app.App, args []string) error {
	made, err := a.Accounts.Reinvite(cmd.Context(), args[0])
	if err == nil {
		printInvitation(cmd, a, made)
	}
	return err
}

// printInvitation puts nothing but the link on standard output, so that a script can pass it on.
func printInvitation(cmd *cobra.Command, a *app.App, made account.Invitation) {
	fmt.Fprintf(cmd.ErrOrStderr(), "Send this link to %s and nobody else. It works once, until %s.\n", made.Name, made.Expires.Format(time.RFC3339))
	if a.PublicURL == "" {
		fmt.Fprintln(cmd.ErrOrStderr(), "Put the server's address before it, or give --public-url.")
	}
	fmt.Fprintln(cmd.OutOrStdout(), strings.TrimRight(a.PublicURL, "/")+account.WelcomeRoute+made.Token)
}
