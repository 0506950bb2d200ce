package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/app"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/link"
	"github.com/bucketdav/bucketdav/internal/share"
)

// accessNames are the values of --access.
var accessNames = map[string]drive.Rights{"read": drive.CanRead, "write": drive.ReadWrite, "upload": drive.UploadOnly}

// linkCommands share their flags. The links and the owner are set while a command runs.
type linkCommands struct {
	settings app.Settings
	account  string

	access, expires, label, note           string
	askPassword, passwordStdin, noPassword bool

	links *link.Service
	owner account.User
}

func newLink() *cobra.Command {
	l := new(linkCommands)
	add := l.command("add PATH", "Print a new link to a file or a folder in the owner's home", 1, l.add)
	set := l.command("set ID", "Change a link; its address stays", 1, l.set)
	for _, cmd := range []*cobra.Command{add, set} {
		flags := cmd.Flags()
		flags.StringVar(&l.access, "access", "", "read, write, or upload for a folder that takes files and shows none (default for a new link: read)")
		flags.StringVar(&l.expires, "expires", "", "the last day (UTC) such as 2027-01-31, a time from now such as 48h, or never")
		flags.StringVar(&l.label, "label", "", "a name for the link, which only its owner sees")
		flags.StringVar(&l.note, "note", "", "a text that visitors see")
		flags.BoolVar(&l.askPassword, "ask-password", false, "ask on the terminal for a password that visitors must give")
		flags.BoolVar(&l.passwordStdin, "password-stdin", false, "read that password from standard input")
	}
	set.Flags().BoolVar(&l.noPassword, "no-password", false, "take the password away")
	set.MarkFlagsMutuallyExclusive("ask-password", "password-stdin", "no-password")
	add.Flags().BoolVar(&l.settings.NoLinks, "no-links", false, "refuse, because the gateways have links turned off")

	cmd := group("link", "Manage public links", add, set,
		l.command("list", "List the account's links and, unless it is read-only, the others in its home", 0, l.list),
		l.command("revoke ID", "End one of the listed links at once", 1, l.revoke))
	flags := cmd.PersistentFlags()
	l.settings.StoreFlags(flags)
	l.settings.HomeFlags(flags)
	flags.StringVar(&l.account, "account", "", "the `name` of the account that owns the links (default: the single user)")
	flags.StringVar(&l.settings.PublicURL, "public-url", "", "the gateway's `URL`; without it, links are printed as paths")
	return cmd
}

func (l *linkCommands) command(use, short string, args int, run func(*cobra.Command, []string) error) *cobra.Command {
	return &cobra.Command{Use: use, Short: short, Args: cobra.ExactArgs(args), RunE: func(cmd *cobra.Command, args []string) error {
		return withApp(cmd.Context(), l.settings, func(a *app.App) (err error) {
			if l.owner, err = l.findOwner(cmd.Context(), a); err != nil {
				return err
			}
			l.links = link.New(a.Store, a.Accounts)
			if l.account != "" {
				l.links.WithShares(share.New(a.Store, a.Accounts))
			}
			return run(cmd, args)
		})
	}}
}

func (l *linkCommands) findOwner(ctx context.Context, a *app.App) (account.User, error) {
	if l.account == "" && a.User == "" {
		return account.User{}, errors.New("a link needs an owner: give --account, or --user for a single user")
	}
	if l.account == "" {
		home, err := account.CleanHome(a.Prefix)
		return account.User{Name: a.User, Home: home}, err
	}
	return findAccount(ctx, a, l.account)
}

// changes returns what the flags ask for.
func (l *linkCommands) changes(cmd *cobra.Command) (settings link.Settings, err error) {
	changed := cmd.Flags().Changed
	if changed("access") {
		rights, known := accessNames[l.access]
		if settings.Rights = &rights; !known {
			return settings, fmt.Errorf("--access %q is not read, write or upload", l.access)
		}
	}
	if changed("label") {
		settings.Label = &l.label
	}
	if changed("note") {
		settings.Note = &l.note
	}
	if changed("expires") {
		settings.Expires = new(time.Time)
		if *settings.Expires, err = parseExpiry(l.expires); err != nil {
			return settings, err
		}
	}
	if l.noPassword {
		settings.Password = new("")
	} else if l.askPassword || l.passwordStdin {
		settings.Password = new("")
		if *settings.Password, err = newPassword(cmd, l.passwordStdin, "Password: ", checkLinkPassword); err == nil {
			err = checkLinkPassword(*settings.Password)
		}
	}
	return settings, err
}

func checkLinkPassword(password string) error {
	if password == "" {
		return errors.New("the password is empty")
	}
	return nil
}

func parseExpiry(text string) (time.Time, error) {
	if text == "never" {
		return time.Time{}, nil
	}
	if left, err := time.ParseDuration(text); err == nil {
		return time.Now().Add(left), nil
	}
	return link.ParseLastDay(text)
}

func (l *linkCommands) address(shared link.Located) string {
	if shared.Token == "" {
		return "-"
	}
	return strings.TrimRight(l.settings.PublicURL, "/") + link.Route + shared.Token
}

func (l *linkCommands) add(cmd *cobra.Command, args []string) error {
	if l.settings.NoLinks {
		return errors.New("public links are turned off by --no-links or BUCKETDAV_NO_LINKS")
	}
	path, err := drive.ParsePath(strings.TrimPrefix(args[0], "./"))
	if err != nil {
		return err
	}
	settings, err := l.changes(cmd)
	if err != nil {
		return err
	}
	if l.owner.Disabled {
		fmt.Fprintln(cmd.ErrOrStderr(), "The account is disabled, so this link will not work until it is enabled.")
	}
	made, err := l.links.Create(cmd.Context(), l.owner, path, settings)
	if err == nil && l.settings.PublicURL == "" {
		fmt.Fprintln(cmd.ErrOrStderr(), "Put the server's address before this path, or give --public-url for whole links.")
	}
	return done(cmd, err, l.address(made))
}

func (l *linkCommands) set(cmd *cobra.Command, args []string) error {
	id, err := parseLinkID(args[0])
	if err != nil {
		return err
	}
	settings, err := l.changes(cmd)
	if err != nil {
		return err
	}
	if settings == (link.Settings{}) {
		return errors.New("nothing to change; see `bucketdav link set --help`")
	}
	_, err = l.links.Update(cmd.Context(), l.owner, id, settings)
	return done(cmd, err, "Changed.")
}

func (l *linkCommands) revoke(cmd *cobra.Command, args []string) error {
	id, err := parseLinkID(args[0])
	if err != nil {
		return err
	}
	return done(cmd, l.links.Revoke(cmd.Context(), l.owner, id), "Revoked.")
}

func parseLinkID(text string) (int32, error) {
	id, err := strconv.ParseInt(text, 10, 32)
	if err != nil {
		return 0, errors.New("a link's ID is the number that `bucketdav link list` shows")
	}
	return int32(id), nil
}

func (l *linkCommands) list(cmd *cobra.Command, _ []string) error {
	links, err := l.links.List(cmd.Context(), l.owner)
	if err != nil {
		return err
	}
	table := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "ID\tACCESS\tPASSWORD\tEXPIRES\tADDRESS\tPATH\tLABEL\tMADE BY")
	for _, shared := range links {
		access, password, expires := "write", "no", "never"
		for name, rights := range accessNames {
			if shared.Rights == rights {
				access = name
			}
		}
		if shared.PasswordHash != "" {
			password = "yes"
		}
		if !shared.Expires.IsZero() {
			expires = shared.Expires.Format(time.RFC3339)
		}
		fmt.Fprintf(table, "%d\t%s\t%s\t%s\t%s\t%s\t%s\t%s\n",
			shared.ID, access, password, expires, l.address(shared), printable(string(shared.File.Path)), printable(shared.Label), printable(shared.Owner))
	}
	return table.Flush()
}
