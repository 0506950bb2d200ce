package server

import (
	"crypto/tls"
	"errors"
	"fmt"
	"os"
	"sync"
	"time"
)

// loadTLS returns nil if no files are named. A renewed certificate is used from the next connection on.
func loadTLS(certFile, keyFile string) (*tls.Config, error) {
	if certFile == "" && keyFile == "" {
		return nil, nil
	}
	if certFile == "" || keyFile == "" {
		return nil, errors.New("TLS needs both --tls-cert and --tls-key")
	}
	var mu sync.Mutex
	var current *tls.Certificate
	var loadedAsOf time.Time
	load := func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
		mu.Lock()
		defer mu.Unlock()
		info, err := os.Stat(certFile)
		if err == nil && !info.ModTime().Equal(loadedAsOf) {
			var pair tls.Certificate
			if pair, err = tls.LoadX509KeyPair(certFile, keyFile); err == nil {
				current, loadedAsOf = &pair, info.ModTime()
			}
		}
		if current == nil { // else a renewal is half done, and the old pair serves
			return nil, fmt.Errorf("load the TLS certificate: %w", err)
		}
		return current, nil
	}
	if _, err := load(nil); err != nil {
		return nil, err
	}
	return &tls.Config{GetCertificate: load, MinVersion: tls.VersionTLS12}, nil
}
