package main

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/app"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/link"
)

// userCommands share their flags.
type userCommands struct {
	settings                  app.Settings
	passwordStdin             bool
	home                      string
	quota                     app.Bytes
	readOnly, admin, disabled bool
	identity                  account.Identity
	used                      bool
}

type userAction func(cmd *cobra.Command, a *app.App, args []string) error

func (u *userCommands) command(use, short string, args int, action userAction) *cobra.Command {
	return withStore(&u.settings, use, short, cobra.ExactArgs(args), action)
}

func group(use, short string, commands ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{Use: use, Short: short, Args: cobra.NoArgs, RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() }}
	cmd.AddCommand(commands...)
	return cmd
}

func newUser() *cobra.Command {
	u := new(userCommands)
	add := u.command("add NAME", "Add an account", 1, u.add)
	invite := u.command("invite NAME", "Add an account, and print a link by which its owner chooses the password", 1, u.invite)
	set := u.command("set NAME", "Change an account's home, quota, access, role or outside identity; no file is moved", 1, u.set)
	passwd := u.command("passwd NAME", "Change an account's password; its app passwords and signed-in devices stay", 1, u.passwd)
	reset := u.command("reset NAME", "Print a link by which an account's owner chooses a new password", 1, makeResetLink)
	list := u.command("list", "List the accounts", 0, u.list)
	for _, cmd := range []*cobra.Command{add, passwd} {
		cmd.Flags().BoolVar(&u.passwordStdin, "password-stdin", false, "read the password from standard input")
	}
	for _, cmd := range []*cobra.Command{add, invite, set} {
		cmd.Flags().StringVar(&u.home, "home", "", "the key `prefix` of the account's files, or / for the whole bucket (default for a new account: NAME/)")
		cmd.Flags().Var(&u.quota, "quota", "the most that the home may hold, such as 50GB (0: no limit)")
		cmd.Flags().BoolVar(&u.readOnly, "read-only", false, "allow only reading; --read-only=false allows writing again")
		cmd.Flags().BoolVar(&u.admin, "admin", false, "let it manage the accounts on the web page; --admin=false takes that away")
	}
	for _, cmd := range []*cobra.Command{add, set} {
		cmd.Flags().StringVar(&u.identity.Issuer, "oidc-issuer", "", "the `URL` of the outside provider that --oidc-subject belongs to")
		cmd.Flags().StringVar(&u.identity.Subject, "oidc-subject", "", "the `subject` who signs in to this account at the outside provider (empty: nobody)")
	}
	for _, cmd := range []*cobra.Command{invite, reset} {
		cmd.Flags().StringVar(&u.settings.PublicURL, "public-url", "", "the gateway's `URL`; without it, the link is printed as a path")
	}
	set.Flags().BoolVar(&u.disabled, "disabled", false, "stop its password, devices, links and shares from working; --disabled=false enables it again")
	list.Flags().BoolVar(&u.used, "used", false, "show how much each home holds")
	cmd := group("user", "Manage the accounts stored in a bucket", add, invite, set, passwd, reset, list, u.devices(), u.sessions(),
		newMove(&u.settings), newFreeHome(&u.settings),
		u.command("remove NAME", "Remove an account, and keep its files", 1, removeUser),
		u.command("remove-second-factor NAME", "Let somebody who has lost their phone and their recovery codes sign in with the password alone", 1, removeFactor))
	u.settings.StoreFlags(cmd.PersistentFlags())
	return cmd
}

// outsideIdentity ignores an issuer without a subject, because the issuer may be the gateway's variable.
func (u *userCommands) outsideIdentity() account.Identity {
	if u.identity.Subject == "" {
		return account.Identity{}
	}
	return u.identity
}

func (u *userCommands) newUser(cmd *cobra.Command, name string) account.User {
	user := account.User{Name: name, Home: name, Quota: int64(u.quota), ReadOnly: u.readOnly, Admin: u.admin, Identity: u.outsideIdentity()}
	if cmd.Flags().Changed("home") {
		user.Home = u.home
	}
	return user
}

func (u *userCommands) add(cmd *cobra.Command, a *app.App, args []string) error {
	return openAccount(cmd, a, u.newUser(cmd, args[0]), func(user account.User) (err error) {
		var password string
		if user.Identity.Subject == "" || u.passwordStdin {
			if password, err = accountPassword(cmd, u.passwordStdin); err != nil {
				return err
			}
		}
		return done(cmd, a.Accounts.Add(cmd.Context(), user, password), "Added "+user.Name+".")
	})
}

// openAccount stores a new account.
func openAccount(cmd *cobra.Command, a *app.App, user account.User, store func(account.User) error) (err error) {
	if err := account.CheckName(user.Name); err != nil {
		return err
	}
	if user.Home, err = account.CleanHome(user.Home); err != nil {
		return err
	}
	survey, err := giveHome(cmd, a, user, func() error { return store(user) })
	if err != nil {
		return err
	}
	return inheritDevices(cmd.Context(), a, user, survey)
}

// giveHome makes the change by which an account gets a home, and says so if that is not a new one.
func giveHome(cmd *cobra.Command, a *app.App, user account.User, change func() error) (survey drive.Survey, err error) {
	if err := checkNewHome(cmd, a, user); err != nil {
		return survey, err
	}
	others, err := a.Accounts.Users(cmd.Context())
	if err != nil {
		return survey, err
	}
	if survey, err = a.Store.Admin().Survey(cmd.Context(), user.Home); err != nil {
		return survey, err
	}
	if err := change(); err != nil {
		return survey, err
	}
	home := printable("/" + user.Home)
	was, existed := account.Named(others, user.Name)
	switch i := slices.IndexFunc(others, func(other account.User) bool { return other.Home == user.Home }); {
	case existed && was.Home == user.Home:
	case i >= 0:
		fmt.Fprintf(cmd.ErrOrStderr(), "%s shares the home %s with %s.\n", user.Name, home, others[i].Name)
	case survey.HomeIndexed || survey.InHome:
		fmt.Fprintf(cmd.ErrOrStderr(), "The home %[2]s has been used before. %[1]s gets any files that are still there, and deleted ones too, except those of a home that has moved.\n"+
			"If they may be somebody else's, give %[1]s an empty home now: bucketdav user set %[1]s --home PREFIX\n", user.Name, home)
	}
	return survey, nil
}

// inheritDevices keeps the devices of an earlier release's single user connected, if the new account has a home that was served.
func inheritDevices(ctx context.Context, a *app.App, user account.User, survey drive.Survey) error {
	if !survey.HomeIndexed {
		return nil
	}
	if err := a.Accounts.InheritDevices(ctx, user.Name); err != nil {
		return fmt.Errorf("the account is made, but the devices of a single user of its name may have to sign in again: %w", err)
	}
	return nil
}

func (u *userCommands) set(cmd *cobra.Command, a *app.App, args []string) error {
	changed := cmd.Flags().Changed
	if !slices.ContainsFunc([]string{"home", "quota", "read-only", "admin", "disabled", "oidc-subject"}, changed) {
		return errors.New("nothing to change: give --home, --quota, --read-only, --admin, --disabled or --oidc-subject")
	}
	edit := func(user *account.User) {
		if changed("home") {
			user.Home = u.home
		}
		if changed("quota") {
			user.Quota = int64(u.quota)
		}
		if changed("read-only") {
			user.ReadOnly = u.readOnly
		}
		if changed("admin") {
			user.Admin = u.admin
		}
		if changed("disabled") {
			user.Disabled = u.disabled
		}
		if changed("oidc-subject") {
			user.Identity = u.outsideIdentity()
		}
	}
	change := func() error {
		err := link.Releasing(cmd.Context(), a.Store, a.Accounts, args[0], func() error { return a.Accounts.Set(cmd.Context(), args[0], edit) })
		return done(cmd, err, "Changed "+args[0]+". "+spreads)
	}
	if !changed("home") {
		return change()
	}
	home, err := account.CleanHome(u.home)
	if err == nil {
		_, err = giveHome(cmd, a, account.User{Name: args[0], Home: home}, change)
	}
	return err
}

var spreads = fmt.Sprintf("Every gateway follows within %s.", account.MaxAge)

func (u *userCommands) passwd(cmd *cobra.Command, a *app.App, args []string) error {
	password, err := accountPassword(cmd, u.passwordStdin)
	if err != nil {
		return err
	}
	return done(cmd, a.Accounts.SetPassword(cmd.Context(), args[0], password), "Changed the password of "+args[0]+". "+spreads)
}

func done(cmd *cobra.Command, err error, message string) error {
	if err == nil {
		fmt.Fprintln(cmd.OutOrStdout(), message)
	}
	return err
}

func removeUser(cmd *cobra.Command, a *app.App, args []string) error {
	err := link.Releasing(cmd.Context(), a.Store, a.Accounts, args[0], func() error { return a.Accounts.Remove(cmd.Context(), args[0]) })
	return done(cmd, err, "Removed "+args[0]+"; its shares have ended, and the files are still in the bucket. "+spreads)
}

func removeFactor(cmd *cobra.Command, a *app.App, args []string) error {
	return done(cmd, a.Accounts.RemoveFactor(cmd.Context(), args[0]), "Removed the second factor of "+args[0]+". "+spreads)
}
