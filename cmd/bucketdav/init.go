package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/app"
	"github.com/bucketdav/bucketdav/internal/clients"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/sleep"
	"github.com/bucketdav/bucketdav/s3fs"
)

// preparation is one run of init. Each step looks before it changes anything, so a second run only reports.
type preparation struct {
	settings                                app.Settings
	account, home, passwordFile             string
	passwordStdin, createBucket, versioning bool
	keepDays                                int32
	expireExisting                          bool

	cmd *cobra.Command
	app *app.App
	// singleUser is set if the bucket is left without accounts.
	singleUser bool
	// wantsVersioning asks at most once, since two steps may need the answer.
	wantsVersioning func() (bool, error)
	// password likewise reads at most once.
	password func() (string, error)
}

func newInit() *cobra.Command {
	p := new(preparation)
	p.cmd = &cobra.Command{
		Use:   "init",
		Short: "Prepare a bucket: check the store, offer a trash, and make the first account",
		Long: "Check the store, make the first account, offer versioning for a trash, and print what to run next.\n" +
			"It touches no file, and is safe to run again. On a terminal it asks for what the flags leave open.\n" +
			"The password is in --password-file, on standard input, in BUCKETDAV_PASSWORD, or is asked for.",
		Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error { return p.run() },
	}
	flags := p.cmd.Flags()
	p.settings.StoreFlags(flags)
	flags.BoolVar(&p.createBucket, "create-bucket", false, "create the bucket, and the state bucket, if it is missing")
	flags.StringVar(&p.account, "account", "", "the `name` of the first account")
	flags.StringVar(&p.home, "home", "", "the key `prefix` of its files, or / for the whole bucket (default: NAME/)")
	flags.StringVar(&p.passwordFile, "password-file", "", "a `file` that holds its password")
	flags.BoolVar(&p.passwordStdin, "password-stdin", false, "read its password from standard input")
	flags.BoolVar(&p.versioning, "versioning", false, "turn the bucket's versioning on, for a trash and versions; --versioning=false leaves it as it is")
	flags.Int32Var(&p.keepDays, "keep-days", 0, "have the store remove every old version in the bucket, whoever wrote it, after so many `days` (default: keep them)")
	flags.BoolVar(&p.expireExisting, "expire-existing", false, "agree that --keep-days also applies to what the bucket holds already, including other tools' objects")
	return p.cmd
}

func (p *preparation) say(format string, values ...any) {
	fmt.Fprintf(p.cmd.OutOrStdout(), format+"\n", values...)
}

func (p *preparation) run() (err error) {
	if err := p.checkFlags(); err != nil {
		return err
	}
	if p.app, err = app.Open(p.cmd.Context(), p.settings, s3fs.Config{}); err != nil {
		return err
	}
	defer func() { _ = p.app.Store.Close() }()
	p.wantsVersioning = sync.OnceValues(func() (bool, error) {
		return p.agreed("versioning", p.versioning,
			"Turn the bucket's versioning on, for a trash and earlier versions of files? Deleted files then still take up space.", yes)
	})
	p.password = sync.OnceValues(p.readPassword)
	// The first three steps change nothing.
	for _, step := range []func() error{p.reachStore, p.checkPair, p.confirmExpiry, p.createBuckets, p.checkStore} {
		if err := step(); err != nil {
			return err
		}
	}
	// The account comes first, so that a bad password stops the other two.
	for _, step := range []func() error{p.addAccount, p.bind, p.offerVersioning} {
		if err := step(); err != nil {
			return fmt.Errorf("%w\nThe bucket is not ready yet. Run init again, and it goes on from here", err)
		}
	}
	p.sayWhatIsNext()
	return nil
}

func (p *preparation) checkFlags() error {
	if p.cmd.Flags().Changed("keep-days") && p.keepDays < 1 {
		return errors.New("--keep-days must be at least 1. Without it old versions are kept, and a rule that the bucket has stays")
	}
	if p.account != "" {
		if err := account.CheckName(p.account); err != nil {
			return err
		}
	}
	_, err := account.CleanHome(p.home)
	return err
}

func (p *preparation) checkPair() error { return p.app.Store.Admin().CheckPair(p.cmd.Context()) }

// bind is needed where no account was made, since nothing else has then recorded the pair.
func (p *preparation) bind() error { return p.app.Store.Bind(p.cmd.Context()) }

// agreed returns a flag's value if it was given. Otherwise it asks on a terminal, and without one the answer is no.
func (p *preparation) agreed(flag string, value bool, question string, usual answer) (bool, error) {
	if p.cmd.Flags().Changed(flag) || terminal(p.cmd) == nil {
		return value, nil
	}
	return confirm(p.cmd, question, usual)
}

func (p *preparation) createBuckets() error {
	admin := p.app.Store.Admin()
	missing, err := admin.Missing(p.cmd.Context())
	if err != nil {
		return err
	}
	for _, name := range missing {
		create, err := p.agreed("create-bucket", p.createBucket, fmt.Sprintf("The bucket %q does not exist. Create it?", name), yes)
		if err != nil {
			return err
		}
		if !create {
			return fmt.Errorf("the bucket %q does not exist: give --create-bucket, or correct its name or the S3 endpoint", name)
		}
		if slices.Contains(missing, cmp.Or(p.settings.StateBucket, p.settings.Bucket)) { // so there is no account yet
			if err := p.checkFirstAccount(); err != nil {
				return err
			}
		}
		if err := admin.Create(p.cmd.Context(), name); err != nil {
			return err
		}
		p.say("Created the bucket %q.", name)
	}
	return nil
}

// startingFor is how long a store that has just started may fail requests. Some take buckets before they take objects.
const startingFor = 30 * time.Second

// patiently repeats a check for as long as the store may be starting.
func (p *preparation) patiently(check func() error) error {
	began, err := time.Now(), check()
	for errors.Is(err, drive.ErrNoAnswer) && time.Since(began) < startingFor && sleep.For(p.cmd.Context(), 2*time.Second) {
		p.say("The store has failed its check, and may still be starting. Checking again.")
		err = check()
	}
	return err
}

func (p *preparation) reachStore() error {
	return p.patiently(func() error {
		_, err := p.app.Store.Admin().Missing(p.cmd.Context())
		return err
	})
}

func (p *preparation) checkStore() error {
	var findings []s3fs.Finding
	err := p.patiently(func() (err error) {
		findings, err = p.app.Store.Inspect(p.cmd.Context())
		return err
	})
	if failure := unfit(findings); failure != nil {
		return errors.Join(printFindings(p.cmd.OutOrStdout(), findings), failure, err)
	} else if err != nil {
		return err
	}
	p.say("The store is fit for bucketdav. `bucketdav check` gives the details.")
	for _, f := range findings {
		if f.Permission != "" {
			p.say("  The permission %s is missing, so %s.", f.Permission, f.Consequence)
		}
	}
	return nil
}

func (p *preparation) offerVersioning() error {
	admin := p.app.Store.Admin()
	survey, err := admin.Survey(p.cmd.Context(), "")
	if err != nil {
		return err
	}
	if !survey.KeepsVersions {
		wanted, err := p.wantsVersioning()
		if err != nil {
			return err
		}
		if !wanted {
			p.say("Versioning is off, so there is no trash: a deleted file is gone for good. --versioning turns it on.")
			if p.keepDays > 0 {
				p.say("  So --keep-days has no effect.")
			}
			return nil
		}
		if err := admin.EnableVersioning(p.cmd.Context()); errors.As(err, new(drive.NotSetError)) {
			return fmt.Errorf("cannot turn versioning on: %w. With --versioning=false, bucketdav runs without a trash", err)
		} else if err != nil {
			return fmt.Errorf("while turning versioning on: %w", err)
		}
	}
	p.say("Versioning is on, so there is a trash, and files have versions.")
	if p.cmd.Flags().Changed("versioning") && !p.versioning && p.keepDays == 0 {
		return nil
	}
	return p.expireVersions(admin)
}

// storeFlags spells the store out even where variables name it, so that the commands work in any shell.
func (p *preparation) storeFlags() string {
	flags := "--bucket " + clients.Quote(p.settings.Bucket)
	if p.settings.StateBucket != "" {
		flags += " --state-bucket " + clients.Quote(p.settings.StateBucket)
	}
	if p.settings.Endpoint != "" {
		flags += " --s3-endpoint " + clients.Quote(p.settings.Endpoint)
	}
	return flags
}

func (p *preparation) sayWhatIsNext() {
	if p.singleUser {
		p.say("\nServe it with BUCKETDAV_USER and BUCKETDAV_PASSWORD set, and any --prefix that you have used:\n    bucketdav serve %s", p.storeFlags())
		return
	}
	p.say("\nNext, serve it on this computer, at http://127.0.0.1:8080:")
	singleUser := []string{"BUCKETDAV_USER", "BUCKETDAV_PREFIX"}
	if set := slices.DeleteFunc(singleUser, func(name string) bool { return os.Getenv(name) == "" }); len(set) > 0 {
		p.say("    unset %s    # for a server with one user and no accounts", strings.Join(set, " "))
	}
	p.say("    bucketdav serve %s", p.storeFlags())
	p.say("Or serve it over HTTPS, under a name that leads to this computer:\n    bucketdav serve %s --domain files.example.org", p.storeFlags())
	p.say("To add another account:\n    bucketdav user add NAME %s", p.storeFlags())
}
