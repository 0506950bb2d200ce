package dav

import (
	"bytes"
	"context"
	"fmt"
	"io"

	"github.com/bucketdav/bucketdav/internal/budget"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// usualXML is more than any client's usual body, and less than a request's header may take.
const usualXML = 32 << 10

// largeXML counts the larger bodies that are being read. It is shared by all gateways of a process, as memory is.
var largeXML = budget.NewPool(16, 4, 1)

// admitXML reads the start of a body. If there is more, it waits until the sender's share has room for that.
func admitXML(ctx context.Context, body io.Reader) (_ io.Reader, release func(), err error) {
	start, err := io.ReadAll(io.LimitReader(body, usualXML))
	if err != nil {
		return nil, nil, fmt.Errorf("%w: the body broke off: %w", drive.ErrIncomplete, err)
	}
	if len(start) < usualXML {
		return bytes.NewReader(start), func() {}, nil
	}
	release, err = largeXML.Take(ctx, 1)
	return io.MultiReader(bytes.NewReader(start), body), release, err
}
