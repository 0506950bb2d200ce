package bucket

import (
	"crypto/md5"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"hash/crc32"
)

// digest is the checksum header of an upload. Every upload has one, by which the
// store finds damage on the way; a bucket with Object Lock takes no upload without.
type digest struct{ md5, crc32 *string }

func md5Of(body []byte) digest {
	sum := md5.Sum(body)
	return digest{md5: optional(base64.StdEncoding.EncodeToString(sum[:]))}
}

func crc32Of(body []byte) digest {
	sum := binary.BigEndian.AppendUint32(nil, crc32.ChecksumIEEE(body))
	return digest{crc32: optional(base64.StdEncoding.EncodeToString(sum))}
}

// ofObject prefers MD5, which nearly every store verifies, and which is known for a file.
func (h Habits) ofObject(content Content) digest {
	if h.RefusesMD5 {
		return crc32Of(content.Body)
	}
	if sum, err := hex.DecodeString(content.MD5); err == nil && len(sum) == md5.Size {
		return digest{md5: optional(base64.StdEncoding.EncodeToString(sum))}
	}
	return md5Of(content.Body)
}

// ofPart prefers CRC32: a part's MD5 would be a second pass of the slowest hash over a large file.
func (h Habits) ofPart(body []byte) digest {
	if h.ChecksCRC32 || h.RefusesMD5 {
		return crc32Of(body)
	}
	return md5Of(body)
}
