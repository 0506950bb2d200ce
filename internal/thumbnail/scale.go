package thumbnail

import (
	"image"
	"image/draw"

	xdraw "golang.org/x/image/draw"
	"golang.org/x/image/math/f64"
)

const channels = 4

// scale returns the picture upright, and no larger than side in either direction.
//
// It averages whole blocks of pixels first and interpolates only the rest, less than a halving.
// The kernels of package draw would take several times as long, and hundreds of megabytes.
func scale(source image.Image, side, orientation int) *image.RGBA {
	size := source.Bounds().Size()
	target := fit(size, side)
	if block := blockSide(size, side); block > 1 {
		source = averageBlocks(source, block)
	}
	matrix, upright := placement(source.Bounds(), target, orientation)
	scaled := image.NewRGBA(image.Rectangle{Max: upright})
	xdraw.ApproxBiLinear.Transform(scaled, matrix, source, source.Bounds(), draw.Src, nil)
	return scaled
}

// scaleBytes is about the memory that scale and the encoder need.
func scaleBytes(size image.Point, side int) int64 {
	target := fit(size, side)
	pixels := 2 * target.X * target.Y
	if block := blockSide(size, side); block > 1 {
		pixels += (size.X/block + 1) * (size.Y/block + 1)
	}
	return channels * int64(pixels)
}

func blockSide(size image.Point, side int) int { return max(size.X, size.Y) / side }

// fit keeps the proportions, and never enlarges.
func fit(size image.Point, side int) image.Point {
	longer := max(size.X, size.Y)
	if longer <= side {
		return size
	}
	return image.Pt(max((size.X*side+longer/2)/longer, 1), max((size.Y*side+longer/2)/longer, 1))
}

// averageBlocks makes one pixel of each square block. It converts one row at a time, to need little memory.
func averageBlocks(source image.Image, block int) *image.RGBA {
	bounds := source.Bounds()
	width, height := bounds.Dx(), bounds.Dy()
	reduced := image.NewRGBA(image.Rect(0, 0, (width+block-1)/block, (height+block-1)/block))
	row := image.NewRGBA(image.Rect(0, 0, width, 1))
	columns := make([]uint32, len(row.Pix)) // the sums of a band of rows
	for top := 0; top < height; top += block {
		rows := min(block, height-top)
		clear(columns)
		for y := range rows {
			draw.Draw(row, row.Rect, source, bounds.Min.Add(image.Pt(0, top+y)), draw.Src)
			for i, value := range row.Pix {
				columns[i] += uint32(value)
			}
		}
		out := reduced.Pix[top/block*reduced.Stride:]
		for left := 0; left < width; left += block {
			inBlock := columns[left*channels : min(left+block, width)*channels]
			count := uint32(rows * len(inBlock) / channels)
			for channel := range channels {
				sum := count / 2
				for i := channel; i < len(inBlock); i += channels {
					sum += inBlock[i]
				}
				out[left/block*channels+channel] = uint8(sum / count)
			}
		}
	}
	return reduced
}

// turn is how a stored picture becomes upright: it is mirrored along its own axes, and then they may be swapped.
type turn struct{ mirrorX, mirrorY, swap bool }

// turns is indexed by EXIF orientation.
var turns = [...]turn{
	2: {mirrorX: true},
	3: {mirrorX: true, mirrorY: true},
	4: {mirrorY: true},
	5: {swap: true},
	6: {mirrorY: true, swap: true},
	7: {mirrorX: true, mirrorY: true, swap: true},
	8: {mirrorX: true, swap: true},
}

// placement returns the matrix that scales source to a size and turns it upright, and the size that it then has.
func placement(source image.Rectangle, size image.Point, orientation int) (f64.Aff3, image.Point) {
	var t turn
	if orientation < len(turns) {
		t = turns[orientation]
	}
	axis := func(from, to, length int, mirror bool) (factor, offset float64) {
		if mirror {
			from, to = to, from
		}
		factor = float64(length) / float64(to-from)
		return factor, -factor * float64(from)
	}
	xFactor, xOffset := axis(source.Min.X, source.Max.X, size.X, t.mirrorX)
	yFactor, yOffset := axis(source.Min.Y, source.Max.Y, size.Y, t.mirrorY)
	if t.swap {
		return f64.Aff3{0, yFactor, yOffset, xFactor, 0, xOffset}, image.Pt(size.Y, size.X)
	}
	return f64.Aff3{xFactor, 0, xOffset, 0, yFactor, yOffset}, size
}
