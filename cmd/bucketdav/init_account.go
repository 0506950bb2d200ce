package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/clients"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// addAccount makes none but the first, so that a run at every start cannot bring a removed account back beside the others.
func (p *preparation) addAccount() error {
	ctx := p.cmd.Context()
	users, err := p.app.Accounts.Users(ctx)
	if err != nil || len(users) > 0 {
		p.sayAccountsStay(users)
		return err
	}
	name, err := p.firstName()
	if p.singleUser = name == ""; err != nil || p.singleUser {
		return err
	}
	moves, err := p.app.Store.Mover().Moves(ctx)
	if last, unfinished := moves.Last(); unfinished { // which may be making the first account
		err = last.Refusal()
	}
	if err != nil {
		return err
	}
	user, survey, err := p.firstUser(name)
	if err != nil {
		return err
	}
	password, err := p.password()
	if err != nil {
		return err
	}
	if err := p.app.Accounts.AddFirst(ctx, user, password); errors.Is(err, drive.ErrExists) { // another run was quicker
		users, err = p.app.Accounts.Users(ctx)
		p.sayAccountsStay(users)
		return err
	} else if err != nil {
		return err
	}
	p.sayHome(user, survey)
	if user.Home != "" {
		p.say("  %s is an administrator, and can invite others under Settings on the web page.", user.Name)
	}
	return inheritDevices(ctx, p.app, user, survey)
}

// firstName returns no name if the bucket is to stay without accounts, and then says why.
func (p *preparation) firstName() (string, error) {
	if p.account != "" {
		return p.account, nil
	}
	if os.Getenv("BUCKETDAV_USER") != "" {
		p.say("No account was made, because BUCKETDAV_USER names a single user. To have accounts instead, give --account.")
		return "", nil
	}
	whole, err := p.app.Store.Admin().Survey(p.cmd.Context(), "")
	if err != nil {
		return "", err
	}
	if !whole.HomeIndexed && !whole.OtherIndexed {
		name, err := p.askName("Name of the first account: ", false)
		if err != nil {
			return "", errNoName(err)
		}
		return name, nil
	}
	// An index does not tell a scan from a server with a single user, who needs no account.
	name, err := p.askName("Name of the first account, or nothing if you serve this bucket to a single user: ", true)
	if name == "" && (err == nil || errors.Is(err, errNoTerminal)) {
		p.say("No account was made. The bucket has been served or scanned without one; to have accounts, give --account.")
		return "", nil
	}
	return name, err
}

func (p *preparation) askName(question string, optional bool) (name string, err error) {
	err = untilRight(p.cmd, func() (err error) {
		if name, err = ask(p.cmd, question); err != nil || optional && name == "" {
			return err
		}
		return asMistake(account.CheckName(name))
	})
	return name, err
}

// firstUser also returns what lies in that user's home and beside it.
func (p *preparation) firstUser(name string) (account.User, drive.Survey, error) {
	user := account.User{Name: name, Admin: true}
	if p.cmd.Flags().Changed("home") {
		return p.withHome(user, p.home)
	}
	user, survey, err := p.withHome(user, name)
	if err != nil {
		return user, survey, err
	}
	var home string
	switch {
	case survey.OtherIndexed && (survey.InHome || survey.Elsewhere): // a desktop that finds its paths gone deletes its own copies
		const cause = "has been served or scanned with another home than %s, so devices that sync with it would not find their files there"
		home, err = p.askHome(user, fmt.Sprintf("The bucket "+cause+". Which folder is %s to have? / is the whole bucket. ", user.Home, name))
		if home == "" && (err == nil || errors.Is(err, errNoTerminal)) {
			err = fmt.Errorf("this bucket "+cause+". Give --home with the prefix that they sync with, or --home / for the whole bucket. "+
				"To start afresh, give --home %s", user.Home, clients.Quote(user.Home))
		}
	case survey.Elsewhere && !survey.HomeIndexed && terminal(p.cmd) != nil:
		home, err = p.askHome(user, fmt.Sprintf("The bucket has files already. Which folder is %s to have? "+
			"/ is the whole bucket, and leaves no room for a second account. [%s] ", name, user.Home))
	default:
		return user, survey, nil
	}
	if err != nil {
		return user, survey, err
	}
	return p.withHome(user, cmp.Or(home, user.Home))
}

// askHome doubts a folder that holds nothing, since it is asked only where there are files.
func (p *preparation) askHome(usual account.User, question string) (home string, err error) {
	err = untilRight(p.cmd, func() (err error) {
		if home, err = ask(p.cmd, question); err != nil || home == "" {
			return err
		}
		if _, err := account.CleanHome(home); err != nil {
			return mistake{err}
		}
		user, survey, err := p.withHome(usual, home)
		if err != nil || survey.InHome || user.Home == usual.Home {
			return err
		}
		agreed, err := confirm(p.cmd, emptyHome(user)+" Use it all the same?", no)
		if err == nil && !agreed {
			return mistake{errors.New("the account needs a folder")}
		}
		return err
	})
	return home, err
}

func emptyHome(user account.User) string {
	return fmt.Sprintf("Nothing lies under %s, so this home is empty. A home is a folder, and upper and lower case differ.", printable(user.Home))
}

func (p *preparation) withHome(user account.User, home string) (_ account.User, survey drive.Survey, err error) {
	if user.Home, err = account.CleanHome(home); err == nil {
		survey, err = p.app.Store.Admin().Survey(p.cmd.Context(), user.Home)
	}
	return user, survey, err
}

// checkFirstAccount refuses a missing name or a bad password, unless a person will be asked for it.
func (p *preparation) checkFirstAccount() error {
	asks := terminal(p.cmd) != nil
	switch {
	case p.account == "" && os.Getenv("BUCKETDAV_USER") != "", asks && p.passwordFile == "":
		return nil
	case p.account == "" && !asks:
		return errNoName(errNoTerminal)
	}
	password, err := p.password()
	if err != nil {
		return err
	}
	return account.CheckPassword(password)
}

func errNoName(cause error) error {
	return fmt.Errorf("the first account needs a name: %w; give --account", cause)
}

func (p *preparation) readPassword() (string, error) {
	if p.passwordStdin || p.passwordFile == "" && os.Getenv("BUCKETDAV_PASSWORD") == "" {
		return accountPassword(p.cmd, p.passwordStdin)
	}
	return loadPassword(p.cmd, p.passwordFile)
}

func (p *preparation) sayAccountsStay(users []account.User) {
	switch _, exists := account.Named(users, p.account); {
	case exists:
		p.say("The account %s exists. Its password and its files' place stay as they are.", p.account)
	case len(users) > 0:
		p.say("The bucket has accounts already, so none was made. `bucketdav user list` shows them.")
	}
}

func (p *preparation) sayHome(user account.User, survey drive.Survey) {
	if user.Home == "" {
		p.say("Made the account %s, who has the whole bucket. A second account could only share all of it.", user.Name)
		return
	}
	p.say("Made the account %s, whose files lie under %s in the bucket.", user.Name, printable(user.Home))
	if survey.InHome {
		p.say("  The objects that are there already are now that account's files.")
	} else if survey.Elsewhere {
		p.say("  %s", emptyHome(user))
	}
	if survey.Elsewhere {
		p.say("  The bucket's other objects stay where they are, and %s does not see them.", user.Name)
		p.say("  To show a folder of them instead: bucketdav user set %s --home PREFIX %s", user.Name, p.storeFlags())
	}
}
