#!/bin/sh
# Makes the pictures that Go has no encoder for. Needs ImageMagick, exiftool and heif-enc.
# Upright, each is red and green above blue and yellow.
set -e
cd "$(dirname "$0")"
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT
convert -size 160x100 \( xc:red xc:lime +append \) \( xc:blue xc:yellow +append \) -append +repage "PNG24:$work/up.png"

convert "$work/up.png" lossy.webp
convert "$work/up.png" -define webp:lossless=true lossless.webp
convert "$work/up.png" \( "$work/up.png" -flip \) -loop 0 animated.webp
convert "$work/up.png" -rotate -90 turned.webp
convert "$work/up.png" -rotate -90 turned.png
exiftool -q -overwrite_original -Orientation#=6 turned.webp turned.png
convert "$work/up.png" -interlace JPEG progressive.jpg
convert "$work/up.png" -colorspace CMYK cmyk.jpg
heif-enc -o plain.heic "$work/up.png"
# This heif-enc writes no rotation, so the smallest box that may go, pixi, becomes an irot of the same length.
convert "$work/up.png" -rotate -90 "PNG24:$work/left.png"
heif-enc -o turned.heic "$work/left.png"
perl -0777 -pi -e 's/pixi\x00/irot\x03/' turned.heic
convert "$work/up.png" -resize 64x40 "PNG24:$work/narrow.png"
heif-enc -o narrow.heic "$work/narrow.png"
