// Package app wires a store, the accounts and a gateway together from settings, in
// the same way for the command, the functions and localdev.
package app

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"os"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/pflag"

	"github.com/bucketdav/bucketdav/gateway"
)

// Settings are what flags and BUCKETDAV_* variables set.
type Settings struct {
	Bucket, StateBucket, Endpoint string
	Prefix, User                  string
	UploadExpiry                  time.Duration
	LogLevel, LogFormat           string

	// Password has no flag, which would show it to every user of the machine.
	Password       string
	PasswordFile   string
	PublicURL      string
	TrustProxy     bool
	MaxRequestBody Bytes
	UploadMemory   Bytes
	CheckInterval  time.Duration
	CORSOrigins    []string
	NoLinks        bool
	// OIDC.ClientSecret has no flag either.
	OIDC           gateway.OIDC
	OIDCSecretFile string
}

// StoreFlags adds the flags of every command that opens a bucket.
func (s *Settings) StoreFlags(flags *pflag.FlagSet) {
	flags.StringVar(&s.Bucket, "bucket", "", "the bucket that holds the files")
	flags.StringVar(&s.Endpoint, "s3-endpoint", "", "`URL` of an S3 store other than AWS, which is addressed path-style")
	flags.StringVar(&s.StateBucket, "state-bucket", "", "a bucket for bucketdav's index, uploads and accounts (default: .bucketdav/ in the files' bucket)")
	s.LogFlags(flags)
}

// HomeFlags adds the flags of every command that works on users' files.
func (s *Settings) HomeFlags(flags *pflag.FlagSet) {
	flags.StringVar(&s.User, "user", "", "the name of the single user, whose password is BUCKETDAV_PASSWORD (default: the bucket's accounts)")
	flags.StringVar(&s.Prefix, "prefix", "", "the key prefix of the single user's files")
	flags.Bool("keep-foreign", false, "has no effect: reading never changes an object that another tool wrote")
	flags.DurationVar(&s.UploadExpiry, "upload-expiry", 24*time.Hour, "how long an unfinished upload may lie idle")
}

// GatewayFlags adds the flags of a gateway.
func (s *Settings) GatewayFlags(flags *pflag.FlagSet) {
	s.Password, s.UploadMemory = os.Getenv("BUCKETDAV_PASSWORD"), defaultUploadMemory(memoryLimit())
	flags.StringVar(&s.PasswordFile, "password-file", "", "a `file` that holds the single user's password")
	flags.StringVar(&s.PublicURL, "public-url", "", "the `URL` by which clients know the gateway, with any path prefix")
	flags.BoolVar(&s.TrustProxy, "trust-proxy", false, "take clients' addresses from X-Forwarded-For")
	flags.Var(&s.MaxRequestBody, "max-request-body", "the largest request body, such as 4MiB, which clients are told to keep under (0: no limit)")
	flags.Var(&s.UploadMemory, "upload-memory", "the memory that all uploads together may hold; in a container or a function, the default is a quarter of its limit")
	flags.DurationVar(&s.CheckInterval, "check-interval", time.Minute, "the least time between two comparisons of an opened folder with the bucket")
	flags.StringSliceVar(&s.CORSOrigins, "cors-origin", nil, "the `origins` of web apps, such as https://app.example.org, that may call the gateway")
	flags.BoolVar(&s.NoLinks, "no-links", false, "turn public links off")

	s.OIDC.ClientSecret = os.Getenv("BUCKETDAV_OIDC_CLIENT_SECRET")
	flags.StringVar(&s.OIDC.Issuer, "oidc-issuer", "", "the `URL` of an outside OpenID provider at which people sign in")
	flags.StringVar(&s.OIDC.ClientID, "oidc-client-id", "", "the gateway's client `id` at that provider, whose secret is BUCKETDAV_OIDC_CLIENT_SECRET")
	flags.StringVar(&s.OIDCSecretFile, "oidc-client-secret-file", "", "a `file` that holds that secret")
	flags.StringSliceVar(&s.OIDC.Allow, "oidc-allow", nil, "`who` gets an account at their first sign-in there: addresses, @domains, group:NAME, or * for everybody")
}

// LogFlags adds the flags that Logger goes by.
func (s *Settings) LogFlags(flags *pflag.FlagSet) {
	flags.StringVar(&s.LogLevel, "log-level", "info", "debug, info, warn or error")
	flags.StringVar(&s.LogFormat, "log-format", "text", "text or json")
}

// Variable returns the name of the environment variable for a flag.
func Variable(flag string) string {
	return "BUCKETDAV_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

// ApplyEnvironment sets each flag that was not given from its variable.
func ApplyEnvironment(flags *pflag.FlagSet) error {
	var failures []error
	flags.VisitAll(func(flag *pflag.Flag) {
		if value := os.Getenv(Variable(flag.Name)); value != "" && !flag.Changed && flag.Name != "help" && flag.Name != "version" {
			if err := flags.Set(flag.Name, value); err != nil {
				failures = append(failures, fmt.Errorf("%s: %w", Variable(flag.Name), ExplainFlag(err)))
			}
		}
	})
	return errors.Join(failures...)
}

// ExplainFlag says what a flag takes, where Go's parsers would only name themselves.
func ExplainFlag(err error) error {
	invalid, ok := errors.AsType[*pflag.InvalidValueError](err)
	if !ok {
		return err
	}
	const number = "a whole number, with no unit"
	forms := map[string]string{"bool": "true or false", "int": number, "int32": number, "int64": number, "duration": "a time such as 90s, 15m or 48h"}
	if form, known := forms[invalid.GetFlag().Value.Type()]; known {
		return fmt.Errorf("--%s takes %s, not %q", invalid.GetFlag().Name, form, invalid.GetValue())
	}
	return err
}

// Logger returns the logger that the settings ask for.
func (s *Settings) Logger(out io.Writer) (*slog.Logger, error) {
	var level slog.Level
	if err := level.UnmarshalText([]byte(s.LogLevel)); err != nil {
		return nil, fmt.Errorf("the log level %q is not debug, info, warn or error", s.LogLevel)
	}
	switch options := (&slog.HandlerOptions{Level: level}); s.LogFormat {
	case "text":
		return slog.New(slog.NewTextHandler(out, options)), nil
	case "json":
		return slog.New(slog.NewJSONHandler(out, options)), nil
	}
	return nil, fmt.Errorf("the log format %q is not text or json", s.LogFormat)
}

// Bytes is a flag that takes a size, such as 4MiB or 10GB.
type Bytes int64

// Set implements pflag.Value.
func (b *Bytes) Set(text string) error {
	if strings.EqualFold(text, "none") { // as `user list` prints it
		text = "0"
	}
	size, err := humanize.ParseBytes(text)
	if err != nil || size > math.MaxInt64 {
		return errors.New("not a size such as 500000, 4MiB or 10GB")
	}
	*b = Bytes(size)
	return nil
}

func (b *Bytes) String() string {
	if *b <= 0 {
		return "0"
	}
	return humanize.IBytes(uint64(*b))
}

// Type implements pflag.Value.
func (*Bytes) Type() string { return "size" }
