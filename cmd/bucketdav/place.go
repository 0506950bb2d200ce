package main

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/app"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs"
)

const pathHelp = "PATH lies in the single user's home or, with --account, in that account's.\n" +
	"Otherwise it is a path in the bucket, and so starts with some account's home."

// place is a path in a home.
type place struct {
	drive.Drive
	storage drive.Storage
	home    string
	path    drive.Path
	// withCensus lets maintenance release what ended accounts and links hold.
	withCensus func(context.Context) context.Context
}

// placeFlags are those of the commands that work on a PATH.
type placeFlags struct {
	app.Settings
	account string
}

func (f *placeFlags) addTo(cmd *cobra.Command) {
	f.StoreFlags(cmd.Flags())
	f.HomeFlags(cmd.Flags())
	cmd.Flags().StringVar(&f.account, "account", "", "the `name` of the account whose home PATH is in")
}

// withApp is withAnyPair for buckets that belong together. In the wrong state, a command would find no accounts.
func withApp(ctx context.Context, settings app.Settings, use func(*app.App) error) error {
	return withAnyPair(ctx, settings, func(a *app.App) error {
		if err := a.Store.Admin().CheckPair(ctx); err != nil {
			return err
		}
		return use(a)
	})
}

// withAnyPair opens the store, makes sure that it answers, and closes it afterwards.
func withAnyPair(ctx context.Context, settings app.Settings, use func(*app.App) error) error {
	a, err := app.Open(ctx, settings, s3fs.Config{CacheEntries: app.ScanCache})
	if err != nil {
		return err
	}
	defer func() { _ = a.Store.Close() }()
	if err := a.Store.Ping(ctx); err != nil {
		return err
	}
	return use(a)
}

// forEach calls use for each home that the arguments' PATH lies in or holds.
func (f *placeFlags) forEach(ctx context.Context, args []string, use func(place) error) error {
	path, err := drive.ParsePath(strings.TrimPrefix(strings.Join(args, "")+"/", "./"))
	if err != nil {
		return err
	}
	return withApp(ctx, f.Settings, func(a *app.App) error {
		places, err := f.locate(ctx, a, path)
		if err != nil {
			return err
		}
		for _, p := range places {
			if err := use(p); err != nil {
				return err
			}
		}
		return nil
	})
}

func (f *placeFlags) locate(ctx context.Context, a *app.App, path drive.Path) ([]place, error) {
	in := func(home string, path drive.Path) place {
		return place{Drive: a.Store.Drive(home, 0), storage: a.Store, home: home, path: path, withCensus: a.WithCensus}
	}
	if f.account != "" {
		user, err := findAccount(ctx, a, f.account)
		if err != nil {
			return nil, err
		}
		return []place{in(user.Home, path)}, nil
	}
	homes, err := a.Homes(ctx)
	if err != nil || len(homes) == 0 || a.User != "" || a.Prefix != "" {
		return []place{in(a.Prefix, path)}, err
	}
	var places []place
	for _, home := range homes {
		if top, _ := drive.PathOfKey(strings.TrimSuffix(home, "/")); top.Contains(path) {
			places = append(places, in(home, path.Rebase(top, drive.Root)))
		} else if path.Contains(top) {
			places = append(places, in(home, drive.Root))
		}
	}
	if len(places) == 0 {
		return nil, fmt.Errorf("%q is in no account's home; start it with a home, or give --account", path)
	}
	return places, nil
}

// printable keeps a name from moving the cursor or faking a line.
func printable(name string) string {
	if !utf8.ValidString(name) || strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsGraphic(r) }) {
		return strconv.Quote(name)
	}
	return name
}

func findAccount(ctx context.Context, a *app.App, name string) (account.User, error) {
	users, err := a.Accounts.Users(ctx)
	user, found := account.Named(users, name)
	if err == nil && !found {
		err = fmt.Errorf("there is no account %q; see `bucketdav user list`", name)
	}
	return user, err
}
