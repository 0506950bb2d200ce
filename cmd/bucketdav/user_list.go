package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/app"
	"github.com/bucketdav/bucketdav/internal/usage"
)

func (u *userCommands) list(cmd *cobra.Command, a *app.App, _ []string) error {
	profiles, err := a.Accounts.Profiles(cmd.Context())
	if err != nil {
		return err
	}
	heading := []string{"NAME", "HOME", "QUOTA", "ACCESS"}
	linked := slices.ContainsFunc(profiles, func(p account.Profile) bool { return p.Identity.Subject != "" })
	if linked {
		heading = append(heading, "SUBJECT", "ISSUER")
	}
	var used []int64
	if u.used {
		heading, used = append(heading, "USED"), usage.Of(cmd.Context(), a.Store, profiles)
	}
	if slices.ContainsFunc(profiles, func(p account.Profile) bool { return notes(p) != "" }) {
		heading = append(heading, "NOTES")
	}
	table := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, strings.Join(heading, "\t"))
	for i, p := range profiles {
		quota, access := "none", "read-write"
		if p.Quota > 0 {
			quota = humanize.Bytes(uint64(p.Quota))
		}
		if p.ReadOnly {
			access = "read-only"
		}
		cells := []string{p.Name, printable(cmp.Or(p.Home, "/")), quota, access}
		if linked {
			cells = append(cells, printable(p.Identity.Subject), printable(p.Identity.Issuer))
		}
		if u.used {
			cells = append(cells, sizeOrUnknown(used[i]))
		}
		fmt.Fprintln(table, strings.Join(append(cells, notes(p))[:len(heading)], "\t"))
	}
	return table.Flush()
}

func sizeOrUnknown(size int64) string {
	if size < 0 {
		return "unknown"
	}
	return humanize.Bytes(uint64(size))
}

func notes(p account.Profile) string {
	var all []string
	add := func(note string, applies bool) {
		if applies {
			all = append(all, note)
		}
	}
	add("disabled", p.Disabled)
	add("invited", p.Pending && !p.LinkExpires.IsZero())
	add("needs a new invitation", p.Pending && p.LinkExpires.IsZero())
	add("administrator", p.Admin)
	add("second factor", p.SecondFactor)
	return strings.Join(all, ", ")
}
