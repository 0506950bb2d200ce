package main

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/app"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/share"
)

// shareCommands share their flags. The service and the user are set while a command runs.
type shareCommands struct {
	settings                     app.Settings
	account, with, group, access string
	received                     bool

	shares share.Service
	user   account.User
}

func newShare() *cobra.Command {
	s := new(shareCommands)
	add := s.command("add PATH", "Share a file or a folder of the account's with another account or a group", 1, s.add)
	add.Flags().StringVar(&s.with, "with", "", "the `name` of the account that gets it")
	add.Flags().StringVar(&s.group, "group", "", "the `name` of the group that gets it")
	add.MarkFlagsOneRequired("with", "group")
	add.MarkFlagsMutuallyExclusive("with", "group")
	add.Flags().StringVar(&s.access, "access", "", "read or write (default: read)")
	set := s.command("set ID", "Change what a share allows", 1, s.set)
	set.Flags().StringVar(&s.access, "access", "", "read or write")
	list := s.command("list", "List the shares that the account has made", 0, s.list)
	list.Flags().BoolVar(&s.received, "received", false, "list what is shared with the account instead")
	cmd := group("share", "Manage shares between accounts", add, set, list,
		s.command("revoke ID", "End a share that the account has made, or leave one that it has received; no file is deleted", 1, s.revoke))
	s.settings.StoreFlags(cmd.PersistentFlags())
	cmd.PersistentFlags().StringVar(&s.account, "account", "", "the `name` of the account whose shares these are")
	return cmd
}

func (s *shareCommands) command(use, short string, args int, run func(*cobra.Command, []string) error) *cobra.Command {
	return &cobra.Command{Use: use, Short: short, Args: cobra.ExactArgs(args), RunE: func(cmd *cobra.Command, args []string) error {
		if s.account == "" {
			return errors.New("a share needs an account: give --account")
		}
		return withApp(cmd.Context(), s.settings, func(a *app.App) (err error) {
			if s.user, err = findAccount(cmd.Context(), a, s.account); err != nil {
				return err
			}
			s.shares = share.New(a.Store, a.Accounts)
			return run(cmd, args)
		})
	}}
}

// parseAccess reads the --access of a share or a team folder.
func parseAccess(text string) (drive.Rights, error) {
	if rights := accessNames[text]; rights.Has(drive.CanRead) {
		return rights, nil
	}
	return 0, fmt.Errorf("--access must be read or write, and not %q", text)
}

func accessName(rights drive.Rights) string {
	switch rights {
	case 0:
		return "none"
	case drive.CanRead:
		return "read"
	}
	return "write"
}

func parseShareID(text string) (int32, error) {
	id, err := strconv.ParseInt(text, 10, 32)
	if err != nil {
		return 0, errors.New("a share's ID is the number that `bucketdav share list` shows")
	}
	return int32(id), nil
}

func (s *shareCommands) add(cmd *cobra.Command, args []string) error {
	path, err := drive.ParsePath(strings.TrimPrefix(args[0], "./"))
	if err != nil {
		return err
	}
	rights, err := parseAccess(cmp.Or(s.access, "read"))
	if err != nil {
		return err
	}
	to := account.Recipient{Name: s.with + s.group, Group: s.group != ""}
	made, err := s.shares.Create(cmd.Context(), s.user, path, to, rights)
	if err == nil && s.user.Disabled {
		fmt.Fprintln(cmd.ErrOrStderr(), "The account is disabled, so nobody can open this share until it is enabled.")
	}
	return done(cmd, err, fmt.Sprintf("Shared with %s, to %s. Its ID is %d.", printable(made.To.Name), accessName(made.Rights), made.ID))
}

func (s *shareCommands) set(cmd *cobra.Command, args []string) error {
	id, idErr := parseShareID(args[0])
	rights, err := parseAccess(s.access)
	if err := cmp.Or(idErr, err); err != nil {
		return err
	}
	return done(cmd, s.shares.SetRights(cmd.Context(), s.user, id, rights), "Its recipients can now "+accessName(rights)+".")
}

func (s *shareCommands) revoke(cmd *cobra.Command, args []string) error {
	id, err := parseShareID(args[0])
	if err != nil {
		return err
	}
	return done(cmd, s.shares.End(cmd.Context(), s.user, id), "Ended.")
}

func (s *shareCommands) list(cmd *cobra.Command, _ []string) error {
	list := s.shares.Given
	if s.received {
		list = s.shares.Received
	}
	shares, err := list(cmd.Context(), s.user)
	if err != nil {
		return err
	}
	table := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "ID\tACCESS\tPATH\tWITH\tOWNER")
	for _, found := range shares {
		with := printable(found.To.Name)
		if found.To.Group {
			with += " (group)"
		}
		fmt.Fprintf(table, "%d\t%s\t%s\t%s\t%s\n", found.ID, accessName(found.Rights), printable(string(found.File.Path)), with, cmp.Or(found.Owner, "(team folder)"))
	}
	return table.Flush()
}
