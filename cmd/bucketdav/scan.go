package main

import (
	"encoding/json"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/bucketdav/bucketdav/gateway"
	"github.com/bucketdav/bucketdav/internal/drive"
)

const (
	// maxJSONFindings keeps the memory of a first scan bounded; problems are always kept.
	maxJSONFindings = 10_000
)

// scanResult is the output of --json.
type scanResult struct {
	drive.ScanReport
	DryRun   bool            `json:"dryRun"`
	Findings []drive.Finding `json:"findings"`
	Omitted  int             `json:"omittedFindings"`
}

func newScan() *cobra.Command {
	var flags placeFlags
	var options drive.ScanOptions
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "scan [PATH]",
		Short: "Pick up what other tools have changed in the bucket",
		Long: "Pick up what other tools have changed, finish interrupted work and remove leftovers. It is safe while\n" +
			"gateways are serving, keeps its progress if it is interrupted, and exits non-zero if it finds damage.\n\n" + pathHelp,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			out, result := cmd.OutOrStdout(), scanResult{DryRun: options.DryRun, Findings: []drive.Finding{}}
			progress := newProgress(cmd.ErrOrStderr())
			options.Verify = options.Verify || options.LabelForeign
			options.Progress = progress.show
			options.Found = func(finding drive.Finding) {
				progress.clear()
				printFinding(out, finding)
			}
			if asJSON {
				options.Found = result.keep
			}
			err := flags.forEach(cmd.Context(), args, func(p place) error {
				report, err := p.Scan(p.withCensus(cmd.Context()), p.path, options)
				result.Add(report)
				if err == nil && p.path == drive.Root && !options.DryRun {
					err = gateway.Sweep(cmd.Context(), p.storage, p.home)
				}
				return err
			})
			progress.clear()
			if err != nil && cmd.Context().Err() != nil {
				return fmt.Errorf("interrupted after %d folders; scan again to go on", result.Folders)
			}
			if err != nil {
				return err
			}
			if asJSON {
				err = json.NewEncoder(out).Encode(result)
			} else {
				result.summarise(out)
			}
			if result.Damaged > 0 {
				return fmt.Errorf("damaged files: %d; see `bucketdav versions` for earlier copies", result.Damaged)
			}
			return err
		},
	}
	flags.addTo(cmd)
	cmd.Flags().BoolVar(&options.DryRun, "dry-run", false, "only report")
	cmd.Flags().BoolVar(&options.Verify, "verify", false, "read all content, fill in missing checksums and report wrong ones")
	cmd.Flags().BoolVar(&options.LabelForeign, "label-foreign", false,
		"as --verify, and also store checksums and ids in other tools' objects, by copying each onto itself; that drops its ACL and adds a version")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object")
	return cmd
}

func printFinding(out io.Writer, finding drive.Finding) {
	detail := ""
	if finding.Detail != "" {
		detail = " (" + printable(finding.Detail) + ")"
	}
	fmt.Fprintf(out, "%-11s %s%s\n", finding.Kind, printable(finding.Key), detail)
}

func (r *scanResult) keep(finding drive.Finding) {
	if len(r.Findings) < maxJSONFindings || finding.Kind == drive.Damaged || finding.Kind == drive.Unusable {
		r.Findings = append(r.Findings, finding)
	} else {
		r.Omitted++
	}
}

func (r *scanResult) summarise(out io.Writer) {
	fmt.Fprintf(out, "%d folders, %d files: %d added, %d changed, %d removed, %d unusable, %d checksummed, %d damaged; %d leftovers collected\n",
		r.Folders, r.Files, r.Added, r.Changed, r.Removed, r.Unusable, r.Checksummed, r.Damaged, r.Collected)
	if r.Unfinished > 0 {
		fmt.Fprintf(out, "Unfinished jobs: %d; see `bucketdav jobs`.\n", r.Unfinished)
	}
	if r.Resumed {
		fmt.Fprintln(out, "This went on from where an earlier scan stopped.")
	}
	if r.DryRun {
		fmt.Fprintln(out, "This was a dry run: nothing was changed.")
	}
}
