package main

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/app"
	"github.com/bucketdav/bucketdav/internal/clients"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// checkNewHome is called before an account gets a home. It refuses one that a move
// has closed or that the store hides, and warns if a gateway with a single user seems to keep the account out.
func checkNewHome(cmd *cobra.Command, a *app.App, user account.User) error {
	moves, err := a.Store.Mover().Moves(cmd.Context())
	if err != nil {
		return err
	}
	if last, open := moves.Last(); open && (strings.HasPrefix(user.Home, last.From) || strings.HasPrefix(user.Home, last.To)) {
		return last.Refusal()
	}
	if moves.HasLeft(user.Home) {
		return errClosed(user.Home)
	}
	if hidden, err := a.Store.Admin().Hides(cmd.Context(), user.Home); err != nil {
		return err
	} else if hidden {
		return fmt.Errorf("the store cannot list %q, because a file has or had that name; choose another home with --home", "/"+user.Home)
	}
	var warning string
	if os.Getenv("BUCKETDAV_USER") != "" {
		warning = namedSingleUser(user, moves)
	} else {
		warning, err = likelySingleUser(cmd.Context(), a, user, moves)
	}
	if warning != "" {
		fmt.Fprintln(cmd.ErrOrStderr(), "Warning:", warning)
	}
	return err
}

// namedSingleUser goes by the variables that a gateway would read too.
func namedSingleUser(user account.User, moves drive.Moves) string {
	name := clients.Quote(os.Getenv("BUCKETDAV_USER"))
	home, _ := account.CleanHome(os.Getenv("BUCKETDAV_PREFIX")) // no gateway starts with a bad one
	const restart = "restart the gateway without BUCKETDAV_USER, BUCKETDAV_PASSWORD and --prefix."
	cause := fmt.Sprintf("%s cannot log in while BUCKETDAV_USER gives the gateway a single user.", user.Name)
	switch {
	case user.Name == os.Getenv("BUCKETDAV_USER") && user.Home == home:
		return ""
	case moves.HasLeft(home):
		return cause + " Its home has moved, so " + restart
	case user.Home != home && strings.HasPrefix(user.Home, home):
		return fmt.Sprintf("%s Run `bucketdav user move %s %[2]s`, which makes that user an account with a folder of their own. Then %s", cause, name, restart)
	}
	return fmt.Sprintf("%s Run `bucketdav user move %s %s`, which makes that user an account and moves no file. Then %s", cause, name, clients.Quote("/"+home), restart)
}

// likelySingleUser looks for a home that has been served, belongs to no account, and would hold the user's.
func likelySingleUser(ctx context.Context, a *app.App, user account.User, moves drive.Moves) (string, error) {
	homes, err := a.Accounts.Homes(ctx)
	if err != nil {
		return "", err
	}
	for end := 0; end < len(user.Home); end += strings.IndexByte(user.Home[end:], '/') + 1 {
		above := user.Home[:end]
		if slices.Contains(homes, above) || moves.HasLeft(above) {
			continue
		}
		survey, err := a.Store.Admin().Survey(ctx, above)
		if err != nil {
			return "", err
		}
		if survey.HomeIndexed {
			return fmt.Sprintf("%q has been served or scanned as a home, is no account's, and holds the home of %s. If the gateway has a single user, "+
				"%[2]s cannot log in. Run `bucketdav user move NAME NAME` with that gateway's settings, and restart it without BUCKETDAV_USER.", "/"+above, user.Name), nil
		}
	}
	return "", nil
}
