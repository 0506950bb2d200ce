package thumbnail

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"image"
	"image/color"
	"image/draw"
	"image/gif"
	"image/jpeg"
	"image/png"
	"io"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
)

var (
	red, green   = color.RGBA{255, 0, 0, 255}, color.RGBA{0, 255, 0, 255}
	blue, yellow = color.RGBA{0, 0, 255, 255}, color.RGBA{255, 255, 0, 255}
	upright      = [4]color.RGBA{red, green, blue, yellow}
)

// quarters paints four colours in reading order.
func quarters(width, height int, colours [4]color.RGBA) *image.RGBA {
	painted := image.NewRGBA(image.Rect(0, 0, width, height))
	for i, colour := range colours {
		corner := image.Pt(i%2*width/2, i/2*height/2)
		draw.Draw(painted, painted.Rect.Add(corner), image.NewUniform(colour), image.Point{}, draw.Src)
	}
	return painted
}

func encoded(t *testing.T, encode func(io.Writer) error) []byte {
	t.Helper()
	var out bytes.Buffer
	if err := encode(&out); err != nil {
		t.Fatal(err)
	}
	return out.Bytes()
}

func asJPEG(t *testing.T, source image.Image) []byte {
	return encoded(t, func(w io.Writer) error { return jpeg.Encode(w, source, nil) })
}

func asPNG(t *testing.T, source image.Image) []byte {
	return encoded(t, func(w io.Writer) error { return (&png.Encoder{CompressionLevel: png.NoCompression}).Encode(w, source) })
}

func fixture(t *testing.T, name string) []byte {
	t.Helper()
	content, err := os.ReadFile("testdata/" + name)
	if err != nil {
		t.Fatal(err)
	}
	return content
}

// samples are all 320 by 200 pixels when upright.
func samples(t *testing.T) map[string][]byte {
	source := quarters(320, 200, upright)
	all := map[string][]byte{
		"plain.jpg": asJPEG(t, source), "plain.png": asPNG(t, source),
		"plain.gif": encoded(t, func(w io.Writer) error { return gif.Encode(w, source, nil) }),
	}
	for name := range strings.FieldsSeq("lossy.webp lossless.webp animated.webp turned.webp turned.png progressive.jpg cmyk.jpg plain.heic turned.heic") {
		all[name] = fixture(t, name)
	}
	return all
}

func opener(content []byte) func() (io.ReadCloser, error) {
	return func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(content)), nil }
}

func makeFrom(t *testing.T, content []byte, side int) (Thumbnail, error) {
	return NewMaker().Make(t.Context(), opener(content), int64(len(content)), side)
}

func shown(t *testing.T, content []byte, side int, mediaType string, size image.Point) image.Image {
	t.Helper()
	made, err := makeFrom(t, content, side)
	if err != nil {
		t.Fatal(err)
	}
	decoded, format, err := image.Decode(bytes.NewReader(made.Data))
	if err != nil || made.MediaType != mediaType || "image/"+format != mediaType || decoded.Bounds().Size() != size {
		t.Fatalf("got %s holding %q (%v), want %s of %v", made.MediaType, format, decoded.Bounds(), mediaType, size)
	}
	return decoded
}

// wantUpright looks at the corners, so many pixels in from the edges.
func wantUpright(t *testing.T, got image.Image, inset int) {
	t.Helper()
	span := got.Bounds().Inset(inset).Size().Sub(image.Pt(1, 1))
	for i, want := range upright {
		seen := color.RGBAModel.Convert(got.At(inset+i%2*span.X, inset+i/2*span.Y)).(color.RGBA)
		far := func(a, b uint8) bool { return max(a, b)-min(a, b) > 48 }
		if far(seen.R, want.R) || far(seen.G, want.G) || far(seen.B, want.B) {
			t.Errorf("corner %d is %v, want %v", i, seen, want)
		}
	}
}

func TestEveryFormatIsScaledAndUpright(t *testing.T) {
	for name, content := range samples(t) {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			wantUpright(t, shown(t, content, 64, "image/jpeg", image.Pt(64, 40)), 4)
			wantUpright(t, shown(t, content, 256, "image/jpeg", image.Pt(256, 160)), 4)
			wantUpright(t, shown(t, content, 1024, "image/jpeg", image.Pt(320, 200)), 4)
		})
	}
}

func TestEveryEXIFOrientation(t *testing.T) {
	stored := map[byte][4]color.RGBA{
		0: upright, 1: upright, 9: upright,
		2: {green, red, yellow, blue}, 3: {yellow, blue, green, red}, 4: {blue, yellow, red, green},
		5: {red, blue, green, yellow}, 6: {green, yellow, red, blue}, 7: {yellow, green, blue, red}, 8: {blue, red, yellow, green},
	}
	for orientation, colours := range stored {
		source := quarters(403, 201, colours)
		if orientation >= 5 && orientation <= 8 {
			source = quarters(201, 403, colours)
		}
		content := asJPEG(t, source)
		exif := []byte("\xff\xe1\x00\x22Exif\x00\x00MM\x00\x2a\x00\x00\x00\x08\x00\x01\x01\x12\x00\x03\x00\x00\x00\x01\x00")
		content = slices.Concat(content[:2], exif, []byte{orientation, 0, 0, 0, 0, 0, 0}, content[2:])
		t.Run(string('0'+orientation), func(t *testing.T) { wantUpright(t, shown(t, content, 64, "image/jpeg", image.Pt(64, 32)), 0) })
	}
}

func TestTheFirstPixelsOfAHEICAreMended(t *testing.T) {
	decoded, err := decodeHEIC(bytes.NewReader(fixture(t, "plain.heic")))
	if err != nil {
		t.Fatal(err)
	}
	planes := decoded.(*image.YCbCr)
	if first := planes.Y[:100]; slices.Max(first)-slices.Min(first) > 4 {
		t.Errorf("the first row of a plain red area has the brightnesses %v", first)
	}
}

func TestExtremeShapes(t *testing.T) {
	shown(t, asPNG(t, quarters(1, 1, upright)), 64, "image/jpeg", image.Pt(1, 1))
	shown(t, asPNG(t, quarters(9000, 1, upright)), 64, "image/jpeg", image.Pt(64, 1))
	shown(t, asPNG(t, quarters(2, 9000, upright)), 256, "image/jpeg", image.Pt(1, 256))
	narrow := shown(t, fixture(t, "narrow.heic"), 64, "image/jpeg", image.Pt(64, 40))
	if r, g, b, _ := narrow.At(10, 10).RGBA(); r != g || g != b {
		t.Errorf("a narrow HEIC, whose colours the decoder garbles, is not grey: %d %d %d", r, g, b)
	}
}

func TestTransparencyIsKeptUnlessItIsTooLarge(t *testing.T) {
	got := shown(t, asPNG(t, quarters(200, 200, [4]color.RGBA{{}, red, red, red})), 64, "image/png", image.Pt(64, 64))
	if _, _, _, alpha := got.At(5, 5).RGBA(); alpha != 0 {
		t.Errorf("a clear pixel has alpha %d", alpha)
	}
	noise := image.NewNRGBA(image.Rect(0, 0, 1000, 1000))
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise.Pix)
	shown(t, asPNG(t, noise), 1024, "image/jpeg", image.Pt(1000, 1000))
}

// declaring returns a small PNG whose header claims a size and a bit depth.
func declaring(t *testing.T, width, height uint32, depth byte) []byte {
	content := asPNG(t, quarters(2, 2, upright))
	binary.BigEndian.PutUint32(content[16:], width)
	binary.BigEndian.PutUint32(content[20:], height)
	content[24] = depth
	binary.BigEndian.PutUint32(content[29:], crc32.ChecksumIEEE(content[12:29]))
	return content
}

func TestLimitsAreCheckedBeforeDecoding(t *testing.T) {
	progressive := fixture(t, "progressive.jpg")
	copy(progressive[bytes.Index(progressive, []byte("\xff\xc2"))+5:], "\x1f\x00\x1f\x00")
	hugeHEIC := fixture(t, "plain.heic")
	copy(hugeHEIC[bytes.Index(hugeHEIC, []byte("ispe"))+8:], "\x00\x00\x80\x00\x00\x00\x80\x00")
	for _, test := range []struct {
		content []byte
		cause   string
	}{
		{declaring(t, 30_000, 30_000, 8), "30000 by 30000 pixels"},
		{declaring(t, 1_000_000, 1, 8), "1000000 by 1 pixels"},
		{hugeHEIC, "32768 by 32768 pixels"},
		{declaring(t, 7000, 7000, 16), "decoding it takes"},
		{progressive, "decoding it takes"},
		{[]byte("<svg/>"), "no JPEG"},
	} {
		if _, err := makeFrom(t, test.content, 256); !errors.Is(err, ErrUnusable) || !strings.Contains(err.Error(), test.cause) {
			t.Errorf("got %v, want a refusal with %q", err, test.cause)
		}
	}
	unopened := func() (io.ReadCloser, error) { return nil, errors.New("it was opened") }
	if _, err := NewMaker().Make(t.Context(), unopened, MaxBytes+1, 256); !errors.Is(err, ErrUnusable) {
		t.Errorf("too many bytes gave %v", err)
	}
}

func TestDamageIsRefusedOrTolerated(t *testing.T) {
	for name, content := range samples(t) {
		for _, length := range []int{1, 11, 30, len(content) / 4} {
			if _, err := makeFrom(t, content[:length], 64); !errors.Is(err, ErrUnusable) {
				t.Errorf("%s cut to %d bytes gave %v", name, length, err)
			}
		}
		random := rand.New(rand.NewPCG(1, uint64(len(content))))
		for range 12 {
			damaged := slices.Clone(content)
			at := random.IntN(min(len(content), 600))
			damaged[at] ^= 1 << random.IntN(8)
			if _, err := makeFrom(t, damaged, 64); err != nil && !errors.Is(err, ErrUnusable) {
				t.Errorf("%s with byte %d changed gave %v", name, at, err)
			}
		}
	}
}

func TestAFailedReadSaysNothingOfTheContent(t *testing.T) {
	content := asJPEG(t, quarters(320, 200, upright))
	for _, failure := range []error{io.EOF, errors.New("reset")} {
		broken := func() (io.ReadCloser, error) {
			return io.NopCloser(io.MultiReader(bytes.NewReader(content[:700]), iotest.ErrReader(failure))), nil
		}
		if _, err := NewMaker().Make(t.Context(), broken, int64(len(content)), 64); err == nil || errors.Is(err, ErrUnusable) {
			t.Errorf("a read that ends in %v gave %v", failure, err)
		}
	}
	stopped, stop := context.WithCancel(t.Context())
	stop()
	if _, err := decode(stopped, picture{content: content, decode: jpeg.Decode}); !errors.Is(err, context.Canceled) || errors.Is(err, ErrUnusable) {
		t.Errorf("a cancelled decoder gave %v", err)
	}
}

func TestDecodersWaitForTheBudget(t *testing.T) {
	content := asJPEG(t, quarters(320, 200, upright))
	synctest.Test(t, func(t *testing.T) {
		maker := NewMaker()
		maker.decoders.TryAcquire(decodeBudget)
		done := make(chan error, 1)
		go func() {
			_, err := maker.Make(t.Context(), opener(content), int64(len(content)), 64)
			done <- err
		}()
		if synctest.Wait(); len(done) > 0 {
			t.Fatal("a picture was decoded while the budget was spent")
		}
		maker.decoders.Release(decodeBudget)
		if err := <-done; err != nil {
			t.Fatal(err)
		}
		if !maker.decoders.TryAcquire(decodeBudget) || !maker.files.TryAcquire(fileBudget) {
			t.Error("some of the budget was not given back")
		}
	})
}
