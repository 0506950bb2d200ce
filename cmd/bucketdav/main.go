// Command bucketdav serves an S3 bucket to WebDAV, ownCloud and Nextcloud clients, and looks after it.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/bucketdav/bucketdav/internal/app"
)

// oneLine joins an error's lines, among them cobra's list of the commands that may have been meant.
var oneLine = strings.NewReplacer("\n\nDid you mean this?\n\t", "; you may mean ", "\n\t", " or ", "\n", "; ")

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // so that a second signal ends the process at once
	if err := newRoot().ExecuteContext(ctx); err != nil {
		fmt.Fprintln(os.Stderr, "bucketdav:", oneLine.Replace(strings.TrimSpace(err.Error())))
		os.Exit(1)
	}
}

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:   "bucketdav",
		Short: "An S3 bucket as a WebDAV and ownCloud sync endpoint",
		Long: "bucketdav makes an S3 bucket a WebDAV and ownCloud sync endpoint, with no database and no disk.\n\n" +
			"Every flag has a variable: --s3-endpoint is BUCKETDAV_S3_ENDPOINT. S3 credentials come from the standard AWS chain.",
		Version: buildVersion(), SilenceUsage: true, SilenceErrors: true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error { return app.ApplyEnvironment(cmd.Flags()) },
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see `%s --help`", app.ExplainFlag(err), cmd.CommandPath())
	})
	root.AddCommand(newInit(), newServe(), newCheck(), newScan(), newJobs(), newAdopt(), newUser(), newGroup(), newTeam(), newShare(), newLink(),
		newVersions(), newRestore(), newBridge(), newDoctor(), newVersion())
	explainArguments(root)
	return root
}

// explainArguments words the refusal of a stray argument, for all commands beneath one.
func explainArguments(parent *cobra.Command) {
	for _, cmd := range parent.Commands() {
		explainArguments(cmd)
		check := cmd.Args
		if check == nil || cmd.HasSubCommands() {
			continue
		}
		cmd.Args = func(cmd *cobra.Command, args []string) error {
			if check(cmd, args) == nil {
				return nil
			}
			for i, word := range os.Args[1:] {
				flag := cmd.Flags().Lookup(strings.TrimPrefix(os.Args[i], "--"))
				if _, err := strconv.ParseBool(word); err == nil && flag != nil && flag.Value.Type() == "bool" {
					return fmt.Errorf("--%s takes its value after an equals sign: --%[1]s=%s", flag.Name, word)
				}
			}
			return fmt.Errorf("the usage is `%s`, which the arguments %q do not fit; see `%s --help`", cmd.UseLine(), args, cmd.CommandPath())
		}
	}
}
