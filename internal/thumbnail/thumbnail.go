// Package thumbnail turns a picture into a small, upright JPEG or PNG, within
// limits on its size and a memory budget. It knows nothing of stores or HTTP.
package thumbnail

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"image"
	"image/draw"
	"image/jpeg"
	"image/png"
	"io"
	"runtime"
	"time"

	"github.com/bucketdav/bucketdav/internal/budget"
)

// Limits on a picture, which are checked before it is decoded.
const (
	MaxBytes  = 50 << 20
	MaxPixels = 64_000_000
	maxSide   = 65_535
)

const (
	// decodeBudget is the memory that all decoders share, and fileBudget that of the files they read.
	decodeBudget = 320 << 20
	fileBudget   = 64 << 20
	// maxDecodeTime stops a small file that is built to keep a decoder busy.
	maxDecodeTime = 25 * time.Second

	jpegQuality = 80
	// maxPNGBytes keeps a transparent thumbnail within what a Lambda function can answer.
	maxPNGBytes = 3 << 20
)

// ErrUnusable means that the content has no thumbnail: it is damaged, too large, or no picture of a known format.
var ErrUnusable = errors.New("no preview can be made")

// Thumbnail is an encoded picture.
type Thumbnail struct {
	MediaType string
	Data      []byte
}

// Maker makes thumbnails. A process needs only one, which holds the memory budget.
type Maker struct {
	// A call takes its share of files first and of decoders second, so calls cannot deadlock.
	files, decoders *budget.Queue
}

// NewMaker returns a Maker with the whole budget free.
func NewMaker() *Maker {
	return &Maker{files: budget.NewQueue(fileBudget), decoders: budget.NewQueue(decodeBudget)}
}

// Make reads length bytes from what open returns, and scales the picture down until neither side
// exceeds side. An error that is not ErrUnusable says nothing about the content.
func (m *Maker) Make(ctx context.Context, open func() (io.ReadCloser, error), length int64, side int) (Thumbnail, error) {
	if length <= 0 || length > MaxBytes {
		return Thumbnail{}, fmt.Errorf("%w: the file has %d bytes, and must have between 1 and %d", ErrUnusable, length, MaxBytes)
	}
	if err := m.files.Acquire(ctx, length); err != nil {
		return Thumbnail{}, err
	}
	defer m.files.Release(length)
	content, err := readAll(open, length)
	if err != nil {
		return Thumbnail{}, err
	}
	source, err := inspect(content)
	if err != nil {
		return Thumbnail{}, fmt.Errorf("%w: %w", ErrUnusable, err)
	}
	need := source.decodeBytes + scaleBytes(source.size, side)
	if need > decodeBudget {
		return Thumbnail{}, fmt.Errorf("%w: decoding it takes about %d MiB, and the limit is %d", ErrUnusable, need>>20, decodeBudget>>20)
	}
	// Nobody takes less than one processor's share, so no more decoders run than there are processors.
	need = max(need, decodeBudget/int64(runtime.GOMAXPROCS(0)))
	if err := m.decoders.Acquire(ctx, need); err != nil {
		return Thumbnail{}, err
	}
	defer m.decoders.Release(need)
	decoded, err := decode(ctx, source)
	if err != nil {
		return Thumbnail{}, err
	}
	return encode(scale(decoded, side, source.orientation))
}

func readAll(open func() (io.ReadCloser, error), length int64) ([]byte, error) {
	file, err := open()
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }() // nothing was written
	content := make([]byte, length)
	if _, err := io.ReadFull(file, content); err != nil {
		return nil, fmt.Errorf("read the picture: %w", err)
	}
	return content, nil
}

func decode(ctx context.Context, source picture) (decoded image.Image, err error) {
	ctx, cancel := context.WithTimeout(ctx, maxDecodeTime)
	defer cancel()
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w: the decoder failed: %v", ErrUnusable, cause)
		}
	}()
	decoded, err = source.decode(&interruptible{Reader: bytes.NewReader(source.content), stopped: ctx.Err})
	switch {
	case err != nil && ctx.Err() != nil:
		return nil, fmt.Errorf("decode the picture: %w", ctx.Err())
	case err != nil:
		return nil, fmt.Errorf("%w: %w", ErrUnusable, err)
	case decoded.Bounds().Empty():
		return nil, fmt.Errorf("%w: the picture is empty", ErrUnusable)
	}
	return decoded, nil
}

// interruptible stops a decoder at its next read, as decoders take no context.
type interruptible struct {
	io.Reader
	stopped func() error
}

func (r *interruptible) Read(p []byte) (int, error) {
	if err := r.stopped(); err != nil {
		return 0, err
	}
	return r.Reader.Read(p)
}

// encode prefers JPEG, and uses PNG to keep transparency.
func encode(scaled *image.RGBA) (Thumbnail, error) {
	var out bytes.Buffer
	if !scaled.Opaque() {
		err := (&png.Encoder{CompressionLevel: png.BestSpeed}).Encode(&out, scaled)
		if err != nil || out.Len() <= maxPNGBytes {
			return Thumbnail{MediaType: "image/png", Data: out.Bytes()}, err
		}
		out.Reset()
		scaled = onWhite(scaled)
	}
	err := jpeg.Encode(&out, scaled, &jpeg.Options{Quality: jpegQuality})
	return Thumbnail{MediaType: "image/jpeg", Data: out.Bytes()}, err
}

func onWhite(transparent *image.RGBA) *image.RGBA {
	flat := image.NewRGBA(transparent.Rect)
	draw.Draw(flat, flat.Rect, image.White, image.Point{}, draw.Src)
	draw.Draw(flat, flat.Rect, transparent, image.Point{}, draw.Over)
	return flat
}
