package e2e

import (
	"archive/zip"
	"bytes"
	"fmt"
	"image"
	"image/color"
	"image/jpeg"
	"io"
	"math"
	"strings"
	"testing"
)

// scenery names a picture, and gives the colours of its sky's top, its horizon and its nearest hill.
type scenery struct {
	name                string
	sky, horizon, ridge uint32
}

var sceneries = []scenery{
	{"Alps.jpg", 0x2f7fd6, 0xd9efff, 0x1d3c63}, {"Autumn.jpg", 0xf0a04b, 0xffeec2, 0x7a2a16}, {"Blue hour.jpg", 0x141c4f, 0x8a8fe0, 0x0b1030},
	{"Canyon.jpg", 0x4bb3c9, 0xffdcae, 0x9c3d22}, {"Dawn.jpg", 0x7d6fc4, 0xffc6b0, 0x3b2a5c}, {"Dunes.jpg", 0x6cb8e6, 0xfff0cf, 0xc7802f},
	{"Fjord.jpg", 0x4d8f9e, 0xdff5ee, 0x0e3b45}, {"Forest.jpg", 0x8fd0c4, 0xf6f9d6, 0x174a2e}, {"Heather.jpg", 0xe08bb5, 0xffe9e0, 0x5e2460},
	{"Meadow.jpg", 0x58aef0, 0xeaf8ff, 0x3f8a2a}, {"Sunset.jpg", 0x5a2a78, 0xff9a4d, 0x2a1032}, {"Tundra.jpg", 0x9db8d4, 0xffffff, 0x4f6a86},
	{"Valley.jpg", 0xf3c55a, 0xfff8dc, 0x4d6420},
}

func rgb(hex uint32) color.RGBA {
	return color.RGBA{uint8(hex >> 16), uint8(hex >> 8), uint8(hex), 255}
}

func blend(from, to color.RGBA, share float64) color.RGBA {
	share = min(max(share, 0), 1)
	mix := func(a, b uint8) uint8 { return uint8(float64(a) + (float64(b)-float64(a))*share) }
	return color.RGBA{mix(from.R, to.R), mix(from.G, to.G), mix(from.B, to.B), 255}
}

// paint returns a JPEG of a sun over rows of hills.
func (s scenery) paint(t testing.TB) string {
	const width, height, hills = 600, 450, 5
	seed := float64(s.sky % 97)
	sunX, sunY := width*(0.5+0.22*math.Sin(seed)), height*(0.3+0.08*math.Cos(seed*3))
	picture := image.NewRGBA(image.Rect(0, 0, width, height))
	for x := range width {
		var crests [hills]float64
		for i := range crests {
			at := float64(x)/width*(7-float64(i)) + seed*float64(i+1)
			crests[i] = height * (0.48 + 0.1*float64(i) + 0.055*math.Sin(at) + 0.03*math.Sin(at*2.3+seed) + 0.012*math.Sin(at*5.1))
		}
		for y := range height {
			fromSun := math.Hypot(float64(x)-sunX, float64(y)-sunY)
			pixel := blend(rgb(s.sky), rgb(s.horizon), float64(y)/height*1.9)
			pixel = blend(pixel, rgb(0xfffbe8), max(36-fromSun, 0.4-fromSun/380))
			for i, crest := range crests {
				pixel = blend(pixel, blend(rgb(s.horizon), rgb(s.ridge), float64(i+1)/hills), float64(y)-crest)
			}
			picture.SetRGBA(x, y, pixel)
		}
	}
	var encoded strings.Builder
	must(t, jpeg.Encode(&encoded, picture, &jpeg.Options{Quality: 90}))
	return encoded.String()
}

// onePagePDF returns a PDF with a line of text.
func onePagePDF(line string) string {
	drawing := fmt.Sprintf("BT /F 24 Tf 72 740 Td (%s) Tj ET", line)
	objects := []string{
		"<</Type/Catalog/Pages 2 0 R>>",
		"<</Type/Pages/Kids[3 0 R]/Count 1>>",
		"<</Type/Page/Parent 2 0 R/MediaBox[0 0 595 842]/Contents 4 0 R/Resources<</Font<</F<</Type/Font/Subtype/Type1/BaseFont/Helvetica>>>>>>>>",
		fmt.Sprintf("<</Length %d>>\nstream\n%s\nendstream", len(drawing), drawing),
	}
	pdf, offsets := "%PDF-1.4\n", "0000000000 65535 f \n"
	for i, object := range objects {
		offsets += fmt.Sprintf("%010d 00000 n \n", len(pdf))
		pdf += fmt.Sprintf("%d 0 obj\n%s\nendobj\n", i+1, object)
	}
	return fmt.Sprintf("%sxref\n0 5\n%strailer\n<</Size 5/Root 1 0 R>>\nstartxref\n%d\n%%%%EOF\n", pdf, offsets, len(pdf))
}

// unzip maps each name in a ZIP to its content.
func unzip(t testing.TB, archive string) map[string]string {
	t.Helper()
	reader, err := zip.NewReader(bytes.NewReader([]byte(archive)), int64(len(archive)))
	must(t, err)
	files := make(map[string]string)
	for _, file := range reader.File {
		opened, err := file.Open()
		must(t, err)
		content, err := io.ReadAll(opened)
		must(t, err)
		files[file.Name] = string(content)
	}
	return files
}
