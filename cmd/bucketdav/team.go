package main

import (
	"cmp"
	"errors"
	"fmt"
	"text/tabwriter"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/app"
	"github.com/bucketdav/bucketdav/internal/share"
)

// teamCommands share their flags.
type teamCommands struct {
	settings            app.Settings
	group, home, access string
	quota               app.Bytes
}

func newTeam() *cobra.Command {
	t := new(teamCommands)
	add := withStore(&t.settings, "add NAME", "Add a team folder, which belongs to a group", cobra.ExactArgs(1), t.add)
	set := withStore(&t.settings, "set NAME", "Change a team folder's group, quota or access", cobra.ExactArgs(1), t.set)
	for _, cmd := range []*cobra.Command{add, set} {
		cmd.Flags().StringVar(&t.group, "group", "", "the `name` of the group whose members get the folder")
		cmd.Flags().Var(&t.quota, "quota", "the most that the folder may hold, such as 50GB (0: no limit)")
		cmd.Flags().StringVar(&t.access, "access", "write", "what the members may do: read or write")
	}
	add.Flags().StringVar(&t.home, "home", "", "the key `prefix` of the folder's files (default: NAME/)")
	cmd := group("team", "Manage team folders", add, set,
		withStore(&t.settings, "remove NAME", "Remove a team folder, and keep its files", cobra.ExactArgs(1), removeTeam),
		withStore(&t.settings, "list", "List the team folders", cobra.NoArgs, listTeams))
	t.settings.StoreFlags(cmd.PersistentFlags())
	return cmd
}

func (t *teamCommands) add(cmd *cobra.Command, a *app.App, args []string) error {
	if t.group == "" {
		return errors.New("a team folder needs a group: give --group, and see `bucketdav group list`")
	}
	rights, err := parseAccess(t.access)
	if err != nil {
		return err
	}
	team := account.Team{Name: args[0], Quota: int64(t.quota)}
	if team.Home, err = account.CleanHome(cmp.Or(t.home, team.Name)); err != nil {
		return err
	}
	if err := checkNewHome(cmd, a, account.User{Name: team.Name, Home: team.Home}); err != nil {
		return err
	}
	survey, err := a.Store.Admin().Survey(cmd.Context(), team.Home)
	if err == nil {
		err = share.New(a.Store, a.Accounts).CreateTeam(cmd.Context(), team, t.group, rights)
	}
	if err == nil && (survey.HomeIndexed || survey.InHome) {
		fmt.Fprintf(cmd.ErrOrStderr(), "The prefix %s has been used before. The group gets any files that are still there, and deleted ones too.\n", printable("/"+team.Home))
	}
	return done(cmd, err, "Added "+printable(team.Name)+".")
}

func (t *teamCommands) set(cmd *cobra.Command, a *app.App, args []string) error {
	var change account.TeamChange
	if cmd.Flags().Changed("group") {
		change.Group = &t.group
	}
	if cmd.Flags().Changed("quota") {
		change.Quota = new(int64(t.quota))
	}
	if cmd.Flags().Changed("access") {
		rights, err := parseAccess(t.access)
		if change.Rights = &rights; err != nil {
			return err
		}
	}
	if change == (account.TeamChange{}) {
		return errors.New("nothing to change: give --group, --quota or --access")
	}
	return done(cmd, a.Accounts.SetTeam(cmd.Context(), args[0], change), "Changed "+printable(args[0])+".")
}

func removeTeam(cmd *cobra.Command, a *app.App, args []string) error {
	return done(cmd, a.Accounts.RemoveTeam(cmd.Context(), args[0]), "Removed "+printable(args[0])+"; the files are still in the bucket.")
}

func listTeams(cmd *cobra.Command, a *app.App, _ []string) error {
	_, teams, err := a.Accounts.Groups(cmd.Context())
	if err != nil {
		return err
	}
	table := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "NAME\tGROUP\tHOME\tQUOTA\tACCESS")
	for _, s := range teams {
		quota := "none"
		if s.Team.Quota > 0 {
			quota = humanize.Bytes(uint64(s.Team.Quota))
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\n", printable(s.Team.Name), printable(s.To.Name), printable(s.Team.Home), quota, accessName(s.Rights))
	}
	return table.Flush()
}
