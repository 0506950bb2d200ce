package main

import (
	"fmt"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/bucketdav/bucketdav/internal/app"
)

// withStore returns a command that runs on an open store.
func withStore(settings *app.Settings, use, short string, args cobra.PositionalArgs, action userAction) *cobra.Command {
	return &cobra.Command{Use: use, Short: short, Args: args, RunE: func(cmd *cobra.Command, args []string) error {
		return withApp(cmd.Context(), *settings, func(a *app.App) error { return action(cmd, a, args) })
	}}
}

func newGroup() *cobra.Command {
	settings := new(app.Settings)
	cmd := group("group", "Manage groups of accounts, with which things can be shared",
		withStore(settings, "add GROUP [ACCOUNT...]", "Add a group, with its first members", cobra.MinimumNArgs(1), addGroup),
		withStore(settings, "join GROUP ACCOUNT...", "Put accounts into a group", cobra.MinimumNArgs(2), joinGroup),
		withStore(settings, "leave GROUP ACCOUNT...", "Take accounts out of a group", cobra.MinimumNArgs(2), leaveGroup),
		withStore(settings, "remove GROUP", "Remove a group, and end what is shared with it", cobra.ExactArgs(1), removeGroup),
		withStore(settings, "list", "List the groups", cobra.NoArgs, listGroups))
	settings.StoreFlags(cmd.PersistentFlags())
	return cmd
}

func addGroup(cmd *cobra.Command, a *app.App, args []string) error {
	return done(cmd, a.Accounts.AddGroup(cmd.Context(), args[0], args[1:]...), "Added "+printable(args[0])+".")
}

func joinGroup(cmd *cobra.Command, a *app.App, args []string) error {
	return done(cmd, a.Accounts.AddMembers(cmd.Context(), args[0], args[1:]...), printable("Put "+strings.Join(args[1:], ", ")+" into "+args[0]+"."))
}

func leaveGroup(cmd *cobra.Command, a *app.App, args []string) error {
	return done(cmd, a.Accounts.RemoveMembers(cmd.Context(), args[0], args[1:]...), printable("Took "+strings.Join(args[1:], ", ")+" out of "+args[0]+"."))
}

func removeGroup(cmd *cobra.Command, a *app.App, args []string) error {
	return done(cmd, a.Accounts.RemoveGroup(cmd.Context(), args[0]), "Removed "+printable(args[0])+".")
}

func listGroups(cmd *cobra.Command, a *app.App, _ []string) error {
	groups, _, err := a.Accounts.Groups(cmd.Context())
	if err != nil {
		return err
	}
	table := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "NAME\tMEMBERS")
	for _, g := range groups {
		fmt.Fprintf(table, "%s\t%s\n", printable(g.Name), strings.Join(g.Members, ", "))
	}
	return table.Flush()
}
