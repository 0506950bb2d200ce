package app

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/gateway"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/link"
	"github.com/bucketdav/bucketdav/internal/secret"
	"github.com/bucketdav/bucketdav/s3fs"
)

// ScanCache is the manifest cache for a process that only scans, and so reads each page once.
const ScanCache = 8192

// App is an open store with its settings.
type App struct {
	Settings
	Store *s3fs.Store
	// Accounts are those in the bucket, whether or not there is a single user.
	Accounts *account.Directory
	Log      *slog.Logger
}

// Open makes no request. It takes from config what the settings do not cover.
func Open(ctx context.Context, s Settings, config s3fs.Config) (_ *App, err error) {
	if s.Bucket == "" {
		return nil, errors.New("no bucket is named: give --bucket or set BUCKETDAV_BUCKET")
	}
	if endpoint, err := url.Parse(s.Endpoint); s.Endpoint != "" && (err != nil || endpoint.Host == "" || !strings.HasPrefix(endpoint.Scheme, "http")) {
		return nil, fmt.Errorf("the S3 endpoint %q must be a URL such as http://127.0.0.1:9000", s.Endpoint)
	}
	if s.Prefix, err = account.CleanHome(s.Prefix); err != nil {
		return nil, err
	}
	if s.Password, err = secret.Load(s.Password, s.PasswordFile); err != nil {
		return nil, fmt.Errorf("read the password: %w", err)
	}
	if s.OIDC.ClientSecret, err = secret.Load(s.OIDC.ClientSecret, s.OIDCSecretFile); err != nil && s.OIDC.Issuer != "" {
		return nil, fmt.Errorf("read the OpenID client secret: %w", err)
	}
	if config.Logger == nil {
		if config.Logger, err = s.Logger(os.Stderr); err != nil {
			return nil, err
		}
	}
	if warning := secret.Warning(s.Password); warning != "" && s.User != "" {
		config.Logger.WarnContext(ctx, warning)
	}
	config.Bucket, config.StateBucket, config.Endpoint = s.Bucket, s.StateBucket, s.Endpoint
	config.UploadExpiry, config.UploadMemory = s.UploadExpiry, int64(s.UploadMemory)
	if config.CheckInterval = s.CheckInterval; s.CheckInterval == 0 {
		config.CheckInterval = -1
	}
	s.limitHeap()
	store, err := s3fs.Open(ctx, config)
	if err != nil {
		return nil, err
	}
	return &App{Settings: s, Store: store, Accounts: account.New(store.Records(), nil).WithHomes(store), Log: config.Logger}, nil
}

// Gateway returns the handler for a front door with some limits, which the settings may lower.
func (a *App) Gateway(limits gateway.Limits, onRequest func(string, int, time.Duration)) (http.Handler, error) {
	if own := int64(a.MaxRequestBody); own > 0 && (limits.RequestBody == 0 || own < limits.RequestBody) {
		limits.RequestBody = own
	}
	return gateway.New(gateway.Config{
		Storage: a.Store, User: a.User, Password: a.Password, Home: a.Prefix,
		PublicURL: a.PublicURL, TrustProxy: a.TrustProxy, Limits: limits, Logger: a.Log, OnRequest: onRequest,
		CORSOrigins: a.CORSOrigins, NoLinks: a.NoLinks, OIDC: a.OIDC,
	})
}

// Homes returns the single user's home, or else those of all accounts.
func (a *App) Homes(ctx context.Context) ([]string, error) {
	if a.User != "" || a.Prefix != "" {
		return []string{a.Prefix}, nil
	}
	return a.Accounts.Homes(ctx)
}

// WithCensus returns a context in which maintenance releases what ended accounts and links hold.
func (a *App) WithCensus(ctx context.Context) context.Context {
	accounts := a.Accounts
	if a.User != "" || a.Prefix != "" { // a stored account of the single user's name is somebody else
		accounts = account.New(a.Store.Records(), &account.Single{Name: a.User, Home: a.Prefix})
	}
	return drive.WithCensus(ctx, link.Census(a.Store, accounts))
}

// ScanAll scans every home, in random order, so that one which uses up the time does not always shut out the same others.
func (a *App) ScanAll(ctx context.Context) error {
	ctx = a.WithCensus(ctx)
	homes, err := a.Homes(ctx)
	rand.Shuffle(len(homes), func(i, j int) { homes[i], homes[j] = homes[j], homes[i] })
	for _, home := range homes {
		report, scanErr := a.Store.Drive(home, 0).Scan(ctx, drive.Root, drive.ScanOptions{})
		a.Log.InfoContext(ctx, "scan", "home", home, "complete", scanErr == nil, "files", report.Files, "added", report.Added,
			"changed", report.Changed, "removed", report.Removed, "unusable", report.Unusable, "collected", report.Collected)
		if err = errors.Join(err, scanErr, gateway.Sweep(ctx, a.Store, home)); ctx.Err() != nil {
			break
		}
	}
	return err
}

// Notice reconciles the keys that some events name, each in its home.
func (a *App) Notice(ctx context.Context, keys []string) error {
	homes, err := a.Homes(ctx)
	for _, home := range homes {
		err = errors.Join(err, a.Store.Drive(home, 0).Notice(ctx, keys))
	}
	return err
}
