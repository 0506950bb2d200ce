package main

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/bucketdav/bucketdav/gateway"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/app"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/link"
)

// homeMove is one run of `user move`.
type homeMove struct {
	cmd *cobra.Command
	app *app.App
	account.Relocation

	passwordFile  string
	passwordStdin bool
	giveUp        bool
}

// newMove takes the settings that the flags of `user` fill in.
func newMove(settings *app.Settings) *cobra.Command {
	m := new(homeMove)
	cmd := &cobra.Command{
		Use:   "move NAME PREFIX",
		Short: "Move a home with its files, links and devices, and make a single user an account",
		Long: "Move NAME's home to the folder PREFIX of the bucket, with all accounts that share it. Clients transfer nothing again.\n" +
			"If NAME is the single user of BUCKETDAV_USER, they become an administrator's account with the same password.\n" +
			"Gateways answer 503 for this home meanwhile. If the command is interrupted, run it again.",
		Args: func(cmd *cobra.Command, args []string) error {
			if m.giveUp {
				return cobra.NoArgs(cmd, args)
			}
			return cobra.ExactArgs(2)(cmd, args)
		},
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			if m.giveUp {
				return withApp(cmd.Context(), *settings, func(a *app.App) error {
					return done(cmd, a.Store.Mover().GiveUp(cmd.Context()), "No move is unfinished now.")
				})
			}
			if m.To, err = account.CleanHome(args[1]); err != nil {
				return err
			}
			return withApp(cmd.Context(), *settings, func(a *app.App) error {
				m.cmd, m.app = cmd, a
				return m.run(cmd.Context(), args[0])
			})
		},
	}
	cmd.Flags().StringVar(&settings.User, "user", "", "the name of the single user, whose password is BUCKETDAV_PASSWORD")
	cmd.Flags().StringVar(&settings.Prefix, "prefix", "", "the key prefix that the single user's files have now")
	cmd.Flags().StringVar(&m.passwordFile, "password-file", "", "a `file` that holds the single user's password")
	cmd.Flags().BoolVar(&m.passwordStdin, "password-stdin", false, "read the single user's password from standard input")
	cmd.Flags().BoolVar(&m.giveUp, "give-up", false, "only open the home of a move that was killed during its checks; takes no NAME and PREFIX")
	return cmd
}

func newFreeHome(settings *app.Settings) *cobra.Command {
	return &cobra.Command{
		Use:   "free-home PREFIX",
		Short: "Let a prefix that a home has left be a home again",
		Long: "Let a prefix that a home has left be a home again. First make sure that no gateway still has it as a single user's:\n" +
			"that one would show an empty home, and its desktops would delete their files.",
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			prefix, err := account.CleanHome(args[0])
			if err != nil {
				return err
			}
			return withApp(cmd.Context(), *settings, func(a *app.App) error {
				return done(cmd, freeHome(cmd.Context(), a, prefix), printable("/"+prefix)+" can be a home again.")
			})
		},
	}
}

func freeHome(ctx context.Context, a *app.App, prefix string) error {
	moves, err := a.Store.Mover().Moves(ctx)
	if err != nil {
		return err
	}
	if _, open := moves.Last(); !open && moves.HasLeft(prefix) { // or else FreeHome opens nothing
		if err := a.Accounts.ForgetHome(ctx, prefix); err != nil {
			return err
		}
	}
	return a.Store.Mover().FreeHome(ctx, prefix)
}

func (m *homeMove) run(ctx context.Context, name string) error {
	users, err := m.app.Accounts.Users(ctx)
	if err != nil {
		return err
	}
	moves, err := m.app.Store.Mover().Moves(ctx)
	if err != nil {
		return err
	}
	last, unfinished := moves.Last()
	resumed := unfinished && last.Begun
	own, exists := account.Named(users, name)
	switch {
	case resumed && (last.To != m.To || exists && isOthers(last, own, users)):
		return last.Refusal()
	case resumed: // the accounts may have been switched already, or changed meanwhile
		m.From, m.Single = last.From, last.Single
	// The variable of a single user whose home has moved may still be set.
	case strings.EqualFold(name, m.app.User) && (!exists || !moves.HasLeft(m.app.Prefix)):
		m.Single, m.From = m.app.User, m.app.Prefix
	case !exists:
		return fmt.Errorf("there is no account %q. For a single user, set BUCKETDAV_USER and any --prefix as the server has them", name)
	default:
		m.From = own.Home
	}
	if unfinished && m.From == m.To {
		return last.Refusal()
	}
	if m.From == m.To && m.Single == "" {
		fmt.Fprintf(m.cmd.OutOrStdout(), "The home of %s is %s already.\n", name, printable("/"+m.To))
		if last.To == m.To && last.Closes() { // the run that finished the move may have ended before its last steps
			m.conclude(ctx, *last.Report)
			if last.Single != "" {
				m.adviseRestart("answers 503")
			}
		}
		return nil
	}
	_, hadAccount := account.Named(users, m.Single)
	if m.Single != "" && (!hadAccount || m.passwordStdin || m.passwordFile != "" || os.Getenv("BUCKETDAV_PASSWORD") != "") {
		if m.Password, err = m.readPassword(); err != nil {
			return err
		}
	}
	if !resumed {
		if err := m.check(ctx, moves); err != nil {
			return err
		}
	}
	if err := m.move(ctx, users); err != nil {
		return err
	}
	m.sayDone(hadAccount)
	return nil
}

// isOthers reports whether a move is that of somebody other than an account. Once nobody has its home, any name will do.
func isOthers(move drive.HomeMove, own account.User, users []account.User) bool {
	movesAlong := func(user account.User) bool { return user.Home == move.From || user.Home == move.To }
	return !movesAlong(own) && own.Name != move.Single && (move.Single != "" || slices.ContainsFunc(users, movesAlong))
}

func (m *homeMove) readPassword() (string, error) {
	if m.passwordStdin || m.passwordFile == "" && os.Getenv("BUCKETDAV_PASSWORD") == "" {
		return newPassword(m.cmd, m.passwordStdin, "The password of "+m.Single+": ", account.CheckPassword)
	}
	return loadPassword(m.cmd, m.passwordFile)
}

func (m *homeMove) check(ctx context.Context, moves drive.Moves) error {
	if moves.HasLeft(m.From) {
		return errClosed(m.From)
	}
	if m.Single != "" {
		// With the wrong prefix, the account would get an empty home, and its desktops would delete their files.
		survey, err := m.app.Store.Admin().Survey(ctx, m.From)
		if err != nil {
			return err
		}
		if !survey.HomeIndexed && survey.OtherIndexed {
			return fmt.Errorf("this bucket has been served with another home than %q. Give --prefix as the server has it or, if it is right, run `bucketdav scan` with it first", "/"+m.From)
		}
		if err := m.checkName(ctx); err != nil {
			return err
		}
	}
	if err := m.app.Accounts.CheckRelocation(ctx, m.Relocation); err != nil {
		return err
	}
	return m.app.Store.Check(ctx)
}

// checkName refuses a name that the home's devices and links do not have, since they would all end.
func (m *homeMove) checkName(ctx context.Context) error {
	holders, err := m.app.Accounts.Holders(ctx, m.From)
	if err != nil {
		return err
	}
	owners, err := link.Owners(ctx, m.app.Store.Drive(m.From, 0))
	if err != nil {
		return err
	}
	users, err := m.app.Accounts.Users(ctx)
	names := slices.DeleteFunc(append(holders, owners...), func(name string) bool {
		return name != m.Single && slices.ContainsFunc(users, func(user account.User) bool { return user.Name == name && user.Home == m.From })
	})
	if err == nil && len(names) > 0 && !slices.Contains(names, m.Single) {
		err = fmt.Errorf("the devices, sessions and links of this home are those of %q, not of %q. Give the name exactly as the server has it. "+
			"If it is right, sign in to the server's web page once, and run this again", slices.Compact(slices.Sorted(slices.Values(names))), m.Single)
	}
	return err
}

func (m *homeMove) move(ctx context.Context, users []account.User) error {
	if m.From == m.To {
		return m.app.Accounts.Relocate(ctx, m.Relocation)
	}
	shown := newProgress(m.cmd.ErrOrStderr())
	plan := drive.MovePlan{
		From: m.From, To: m.To, Single: m.Single, Progress: func(p drive.MoveProgress) { shown.showLine(describeProgress(p)) },
		Switch: func(ctx context.Context) error { return m.app.Accounts.Relocate(ctx, m.Relocation) },
	}
	for _, user := range users {
		if user.Home != m.From && !slices.Contains(plan.Others, user.Home) {
			plan.Others = append(plan.Others, user.Home)
		}
	}
	report, err := m.app.Store.Mover().MoveHome(ctx, plan)
	shown.clear()
	if err != nil {
		return m.explainFailure(ctx, err)
	}
	m.conclude(ctx, report)
	return nil
}

func (m *homeMove) conclude(ctx context.Context, report drive.MoveReport) {
	// The links note their files' new objects, by which they outlast a rebuild.
	if err := gateway.Sweep(ctx, m.app.Store, m.To); err != nil {
		m.app.Log.WarnContext(ctx, "could not tidy the links; left for the next scan", "cause", err)
	}
	for _, remark := range report.Remarks {
		fmt.Fprintf(m.cmd.ErrOrStderr(), "Warning: %s: %s.\n", printable(remark.Key), remark.Detail)
	}
	if report.More > 0 {
		fmt.Fprintf(m.cmd.ErrOrStderr(), "Warning: %d more objects were missing or could not be deleted.\n", report.More)
	}
}

// explainFailure adds what to do, unless the move is known not to have begun.
func (m *homeMove) explainFailure(ctx context.Context, failure error) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second) // the failure may be an interrupt
	defer cancel()
	moves, err := m.app.Store.Mover().Moves(ctx)
	if last, open := moves.Last(); err == nil && (!open || last.To != m.To) {
		return failure
	}
	return fmt.Errorf("%w. Nothing is lost, but the home may stay closed until a run of this command has finished", failure)
}

func describeProgress(p drive.MoveProgress) string {
	switch {
	case p.Total > 0:
		return fmt.Sprintf("%s: %d of %d", p.Stage, p.Done, p.Total)
	case p.Done > 0:
		return fmt.Sprintf("%s: %d files", p.Stage, p.Done)
	}
	return string(p.Stage)
}

func (m *homeMove) sayDone(hadAccount bool) {
	out, meanwhile := m.cmd.OutOrStdout(), "lets nobody else in"
	if m.From != m.To {
		meanwhile = "answers 503"
		fmt.Fprintf(out, "Moved the home %s to %s.\n", printable("/"+m.From), printable("/"+m.To))
	}
	if m.Single == "" {
		fmt.Fprintln(out, spreads, "One with a single user in the old home answers 503 until it is restarted with accounts.")
		return
	}
	password := "the password that this command was given"
	if hadAccount {
		password = "the password of that account"
	}
	fmt.Fprintf(out, "%s is now an account and an administrator, with %s.\n", m.Single, password)
	m.adviseRestart(meanwhile)
}

func (m *homeMove) adviseRestart(meanwhile string) {
	fmt.Fprintf(m.cmd.OutOrStdout(), "Restart each gateway without BUCKETDAV_USER, BUCKETDAV_PASSWORD and --prefix, or deploy the stack with Login=accounts. Until then it %s.\n", meanwhile)
}

func errClosed(prefix string) error {
	return fmt.Errorf("%q is closed, since its home has moved. Choose another home, or see `bucketdav user free-home --help`", "/"+prefix)
}
