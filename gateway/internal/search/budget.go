package search

import (
	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/internal/budget"
)

// answering counts the searches whose matches are in memory, where they stay until the client has read them.
// It is shared by all gateways of a process, as memory is.
var answering = budget.NewPool(8, 8, 1)

// InTurn makes a handler wait until its account's share has room for another search.
func InTurn(serve func(*call.Call) error) func(*call.Call) error {
	return func(c *call.Call) error {
		release, err := answering.Take(c.Context(), 1)
		if err != nil {
			return err
		}
		defer release()
		return serve(c)
	}
}
