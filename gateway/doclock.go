package gateway

import (
	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/doclock"
	"github.com/bucketdav/bucketdav/gateway/internal/ocs"
)

// doclock locks the documents that somebody has open.
func (g *gateway) doclock() feature {
	return feature{
		intercepts: []intercept{{method: "LOCK", when: doclock.Wanted, serve: doclock.Lock}, {method: "UNLOCK", when: doclock.Wanted, serve: doclock.Unlock}},
		properties: doclock.Properties(),
		capabilities: func(_ *call.Call, announced *ocs.Capabilities) error {
			announced.Files.Locking, announced.Files.LockTypes = "1.0", true
			return nil
		},
	}
}
