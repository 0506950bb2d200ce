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

// readUsualXML reads as much of a body as needs no admission.
func readUsualXML(body io.Reader) ([]byte, error) {
	start, err := io.ReadAll(io.LimitReader(body, usualXML))
	if err != nil {
		return nil, fmt.Errorf("%w: the body broke off: %w", drive.ErrIncomplete, err)
	}
	return start, nil
}

// admitXML reads the start of a body. If there is more, it waits until the sender's share has room for that.
func admitXML(ctx context.Context, body io.Reader) (_ io.Reader, release func(), err error) {
	start, err := readUsualXML(body)
	if err != nil {
		return nil, nil, err
	}
	if len(start) < usualXML {
		return bytes.NewReader(start), func() {}, nil
	}
	release, err = largeXML.Take(ctx, 1)
	return io.MultiReader(bytes.NewReader(start), body), release, err
}
