package thumbnail

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"image"
	"image/color"
	"image/gif"
	"image/jpeg"
	"image/png"
	"io"

	"github.com/bep/imagemeta"
	"golang.org/x/image/webp"
)

// picture is what a file's headers say about it.
type picture struct {
	content     []byte
	size        image.Point
	orientation int // as in EXIF; 0 if the file has none
	// decodeBytes is about the most memory that decode needs.
	decodeBytes int64
	decode      func(io.Reader) (image.Image, error)
}

func (p picture) pixels() int64 { return int64(p.size.X) * int64(p.size.Y) }

// inspect reads the headers and checks the limits. It goes by the content, because names are often wrong.
func inspect(content []byte) (p picture, err error) {
	has := func(offset int, magic string) bool {
		return bytes.HasPrefix(content[min(offset, len(content)):], []byte(magic))
	}
	switch {
	case has(0, "\xff\xd8"):
		p, err = inspectJPEG(content)
	case has(0, "\x89PNG"):
		p, err = inspectPNG(content)
	case has(0, "GIF8"):
		p, err = inspectGIF(content)
	case has(0, "RIFF") && has(8, "WEBP"):
		p, err = inspectWebP(content)
	case has(4, "ftyp"):
		p, err = inspectHEIC(content)
	default:
		err = errors.New("the file is no JPEG, PNG, GIF, WebP or HEIC")
	}
	if err == nil && (min(p.size.X, p.size.Y) < 1 || max(p.size.X, p.size.Y) > maxSide || p.pixels() > MaxPixels) {
		err = fmt.Errorf("the picture has %d by %d pixels, and the limits are %d in all and %d a side", p.size.X, p.size.Y, MaxPixels, maxSide)
	}
	return p, err
}

func inspectJPEG(content []byte) (picture, error) {
	config, err := jpeg.DecodeConfig(bytes.NewReader(content))
	if err != nil {
		return picture{}, err
	}
	p := picture{content: content, size: image.Pt(config.Width, config.Height), decode: jpeg.Decode}
	p.orientation = exifOrientation(content, imagemeta.JPEG)
	samplesPerPixel, progressive := jpegFrame(content)
	bytesPerPixel := samplesPerPixel
	if progressive {
		bytesPerPixel += 4 * samplesPerPixel // every coefficient is held until the last scan
	}
	if config.ColorModel == color.CMYKModel || config.ColorModel == color.RGBAModel {
		bytesPerPixel += 4 // these are converted into a second image
	}
	p.decodeBytes = int64(bytesPerPixel * float64(p.pixels()))
	return p, nil
}

// jpegFrame reads what image/jpeg does not tell of the frame header. If it cannot, it assumes the worst.
func jpegFrame(content []byte) (samplesPerPixel float64, progressive bool) {
	const (
		baselineFrame, progressiveFrame = 0xC0, 0xC2
		componentsAt, componentBytes    = 10, 3
	)
	for rest := content[2:]; len(rest) > componentsAt && rest[0] == 0xFF && rest[1] >= baselineFrame && rest[1] != 0xFF; {
		end := min(2+int(binary.BigEndian.Uint16(rest[2:])), len(rest))
		if rest[1] > progressiveFrame {
			rest = rest[end:]
			continue
		}
		samples, most := 0, 1
		for at := componentsAt; at+componentBytes <= end; at += componentBytes {
			inBlock := int(rest[at+1]>>4) * int(rest[at+1]&0xF)
			samples, most = samples+inBlock, max(most, inBlock)
		}
		return float64(samples) / float64(most), rest[1] == progressiveFrame
	}
	return 4, true
}

func inspectPNG(content []byte) (picture, error) {
	config, err := png.DecodeConfig(bytes.NewReader(content))
	if err != nil {
		return picture{}, err
	}
	p := picture{content: content, size: image.Pt(config.Width, config.Height), decode: png.Decode}
	p.orientation = exifOrientation(content, imagemeta.PNG)
	const depthAt, interlaceAt = 24, 28 // in the header chunk, which DecodeConfig has read
	if p.decodeBytes = 4 * p.pixels(); content[depthAt] == 16 {
		p.decodeBytes *= 2
	}
	if content[interlaceAt] != 0 {
		p.decodeBytes *= 2 // each pass is an image of its own
	}
	return p, nil
}

// inspectGIF describes the first frame, which is all that gif.Decode reads.
func inspectGIF(content []byte) (picture, error) {
	config, err := gif.DecodeConfig(bytes.NewReader(content))
	p := picture{content: content, size: image.Pt(config.Width, config.Height), decode: gif.Decode}
	p.decodeBytes = 2 * p.pixels() // an interlaced frame is copied
	return p, err
}

func inspectWebP(content []byte) (picture, error) {
	still := firstWebPFrame(content)
	config, err := webp.DecodeConfig(bytes.NewReader(still))
	p := picture{content: still, size: image.Pt(config.Width, config.Height), decode: webp.Decode}
	p.orientation = exifOrientation(content, imagemeta.WebP)
	p.decodeBytes = 7 * p.pixels() // a lossless picture or alpha plane, with its transforms
	return p, err
}

// firstWebPFrame wraps an animation's first frame as a still picture, the only kind that
// package webp decodes. It returns any other content as it is.
func firstWebPFrame(content []byte) []byte {
	const (
		fileHeader, chunkHeader, frameHeader = 12, 8, 16
		alphaFlag                            = 1 << 4
	)
	for rest := content[fileHeader:]; len(rest) >= chunkHeader; {
		length := int64(binary.LittleEndian.Uint32(rest[4:]))
		if length > int64(len(rest)-chunkHeader) {
			break
		}
		if string(rest[:4]) != "ANMF" || length < frameHeader {
			rest = rest[min(chunkHeader+length+length%2, int64(len(rest))):]
			continue
		}
		frame := rest[chunkHeader : chunkHeader+length]
		size, chunks := frame[6:12], frame[frameHeader:]
		var flags byte
		if bytes.HasPrefix(chunks, []byte("ALPH")) {
			flags = alphaFlag
		}
		header := append(append([]byte("WEBPVP8X\x0a\x00\x00\x00"), flags, 0, 0, 0), size...)
		still := binary.LittleEndian.AppendUint32([]byte("RIFF"), uint32(len(header)+len(chunks)))
		return append(append(still, header...), chunks...)
	}
	return content
}

// exifOrientation returns 0 if the metadata is missing or damaged, as the picture may still be whole.
func exifOrientation(content []byte, format imagemeta.ImageFormat) (orientation int) {
	_, _ = imagemeta.Decode(imagemeta.Options{
		R: bytes.NewReader(content), ImageFormat: format, Sources: imagemeta.EXIF,
		ShouldHandleTag: func(tag imagemeta.TagInfo) bool { return tag.Tag == "Orientation" && tag.Namespace == "IFD0" },
		HandleTag: func(tag imagemeta.TagInfo) error {
			switch value := tag.Value.(type) {
			case uint16:
				orientation = int(value)
			case uint32:
				orientation = int(value)
			}
			return imagemeta.ErrStopWalking
		},
	})
	return orientation
}
