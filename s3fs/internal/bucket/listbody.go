package bucket

import (
	"bytes"
	"context"
	"encoding/hex"
	"html"
	"io"
	"regexp"
	"strings"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go/middleware"
	smithyhttp "github.com/aws/smithy-go/transport/http"
)

// keepListing mends a listing's XML before the SDK reads it, and keeps it in body for what the SDK does not read.
func keepListing(body *[]byte) func(*s3.Options) {
	keep := middleware.DeserializeMiddlewareFunc("KeepListing",
		func(ctx context.Context, in middleware.DeserializeInput, next middleware.DeserializeHandler) (middleware.DeserializeOutput, middleware.Metadata, error) {
			out, metadata, err := next.HandleDeserialize(ctx, in)
			if response, ok := out.RawResponse.(*smithyhttp.Response); ok && err == nil {
				*body, err = io.ReadAll(response.Body)
				_ = response.Body.Close()
				*body = mendListing(*body)
				response.Body = io.NopCloser(bytes.NewReader(*body))
			}
			return out, metadata, err
		})
	return s3.WithAPIOptions(func(stack *middleware.Stack) error { return stack.Deserialize.Add(keep, middleware.After) })
}

var (
	// controlCharacter matches what XML does not allow, as a reference or as it is.
	controlCharacter = regexp.MustCompile(`&#x[01]?[0-9a-fA-F];|[\x00-\x08\x0b\x0c\x0e-\x1f\x{FFFE}\x{FFFF}]`)
	// echoedKey matches the fields that repeat the request, or say where the next one starts.
	echoedKey = regexp.MustCompile(`(<CommonPrefixes>\s*)?<(Prefix|StartAfter|ContinuationToken|NextContinuationToken|KeyMarker|NextKeyMarker)>([^<]*)`)
)

// hexField starts a field that mendListing has encoded.
const hexField = "\uFDD0"

// mendListing makes the XML well-formed where Ceph has encoded the listed keys, as it
// was asked to, but has left control characters in the fields that echo a key.
func mendListing(body []byte) []byte {
	if !bytes.Contains(body, []byte("&#x")) && !bytes.Contains(body, []byte("\xef\xbf")) {
		return body
	}
	return echoedKey.ReplaceAllFunc(body, func(field []byte) []byte {
		parts := echoedKey.FindSubmatch(field)
		if len(parts[1]) > 0 || !controlCharacter.Match(parts[3]) {
			return field
		}
		return []byte("<" + string(parts[2]) + ">" + hexField + hex.EncodeToString([]byte(html.UnescapeString(string(parts[3])))))
	})
}

// unmend returns the field as the store meant it, and whether mendListing had encoded it.
func unmend(field string) (string, bool) {
	encoded, mended := strings.CutPrefix(field, hexField)
	if decoded, err := hex.DecodeString(encoded); mended && err == nil {
		return string(decoded), true
	}
	return field, false
}

var versionElement = regexp.MustCompile(`<(Version|DeleteMarker)>`)

// interleave puts versions and delete markers back in the order of the reply, which the
// SDK loses. Their times are in whole seconds, so only that order says which came first.
func interleave(body []byte, versions, markers []Listed) []Listed {
	all := make([]Listed, 0, len(versions)+len(markers))
	for _, element := range versionElement.FindAll(body, -1) {
		from := &markers
		if string(element) == "<Version>" {
			from = &versions
		}
		if len(*from) > 0 {
			all, *from = append(all, (*from)[0]), (*from)[1:]
		}
	}
	return append(append(all, versions...), markers...)
}
