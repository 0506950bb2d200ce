package call

import (
	"io"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// receiptBytes is how much of the reply to a write is sent unchecked. The write may
// have happened, or may itself have ended the access, and must not be reported as refused.
const receiptBytes = 64 << 10

// ActAs makes the call an account's. What it then signs, or changes in the accounts, is checked against the credential.
func (c *Call) ActAs(credential account.Credential) {
	c.User, c.Credential, c.Accounts = credential.User, credential, c.Accounts.As(credential)
}

// SignOut makes the reply one for nobody: its page has no name and no token.
func (c *Call) SignOut() { c.User, c.Credential = account.User{}, account.Credential{} }

// LetIn ties the rest of the request to a principal's access. That is checked
// again at each read of the body, before each change to a drive, and at each write of the reply.
func (c *Call) LetIn(principal drive.Principal) {
	ctx := drive.WithPrincipal(c.Context(), principal)
	c.R = c.R.WithContext(ctx)
	c.W.gate = &gate{check: func() error { return drive.Authorize(ctx) }}
	c.R.Body = gatedBody{ReadCloser: c.R.Body, gate: c.W.gate}
	if !c.Reads() {
		c.W.unchecked = receiptBytes
	}
}

// Principal returns the name under which the client holds locks and uploads.
func (c *Call) Principal() string { return drive.PrincipalOf(c.Context()).Name }

type gatedBody struct {
	io.ReadCloser
	gate *gate
}

// Read checks afterwards, since the client decides how long it takes.
func (b gatedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if shut := b.gate.pass(); shut != nil {
		return 0, shut
	}
	return n, err
}
