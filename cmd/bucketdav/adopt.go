package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/bucketdav/bucketdav/internal/app"
)

func newAdopt() *cobra.Command {
	var settings app.Settings
	cmd := &cobra.Command{
		Use:   "adopt",
		Short: "Make the state this bucket's, after either was copied, renamed or restored",
		Long: "Make the state this bucket's, after either was copied, renamed or restored from a backup. Stop all gateways first.\n" +
			"No file is changed: unfinished jobs are dropped, and each folder is compared with the bucket before it is shown.\n" +
			"Afterwards the bucket that the state described before is refused.",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return withAnyPair(cmd.Context(), settings, func(a *app.App) error {
				if err := a.Store.Adopt(cmd.Context()); err != nil {
					return err
				}
				fmt.Fprintf(cmd.OutOrStdout(), "The state now belongs to %q. Run `bucketdav scan`, or just serve it.\n", a.Bucket)
				return sayClosed(cmd, a)
			})
		},
	}
	settings.StoreFlags(cmd.Flags())
	return cmd
}

// sayClosed names the homes that have moved, since state from before a move still has their old prefixes.
func sayClosed(cmd *cobra.Command, a *app.App) error {
	moves, err := a.Store.Mover().Moves(cmd.Context())
	for _, move := range moves {
		if move.Begun && !move.Freed {
			fmt.Fprintf(cmd.ErrOrStderr(), "Warning: %s stays closed, since its home has moved to %s. "+
				"State that was saved before that move must not be restored; see docs/guides/backup.md.\n", printable("/"+move.From), printable("/"+move.To))
		}
	}
	return err
}
