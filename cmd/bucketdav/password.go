package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"
)

var errNoTerminal = errors.New("there is no terminal to ask for the password on")

func askPassword(cmd *cobra.Command, prompt string) (string, error) {
	input, isFile := cmd.InOrStdin().(*os.File)
	if !isFile || !term.IsTerminal(int(input.Fd())) {
		return "", errNoTerminal
	}
	fmt.Fprint(cmd.ErrOrStderr(), prompt)
	defer fmt.Fprintln(cmd.ErrOrStderr())
	password, err := term.ReadPassword(int(input.Fd()))
	return string(password), err
}

func newPassword(cmd *cobra.Command, fromStdin bool) (string, error) {
	if fromStdin {
		text, err := io.ReadAll(io.LimitReader(cmd.InOrStdin(), 4096))
		// Windows tools put a byte-order mark first.
		return strings.TrimRight(strings.TrimPrefix(string(text), "\uFEFF"), "\r\n"), err
	}
	password, err := askPassword(cmd, "Password: ")
	if err != nil {
		return "", fmt.Errorf("%w; give --password-stdin", err)
	}
	if again, err := askPassword(cmd, "Again: "); err != nil || again != password {
		return "", errors.Join(errors.New("the two passwords differ"), err)
	}
	return password, nil
}
