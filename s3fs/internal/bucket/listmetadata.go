package bucket

import (
	"bytes"
	"context"
	"encoding/xml"
	"strings"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go/middleware"
	smithyhttp "github.com/aws/smithy-go/transport/http"
)

// listWithAttributes fetches a page with MinIO's extension, which lists each object's
// metadata too. Most other stores ignore it. attributes has one item for each of the
// page's objects, or none. On any failure out is nil, and a plain listing must follow:
// one odd name of a metadata field is enough to spoil the reply's XML.
func (b *Bucket) listWithAttributes(ctx context.Context, in *s3.ListObjectsV2Input) (out *s3.ListObjectsV2Output, attributes []*Attributes) {
	if b.knowledge.refusesListedMetadata.Load() {
		return nil, nil
	}
	var body []byte
	c := call{operation: "ListObjectsV2", key: *in.Prefix, timeout: slow / 2, tries: 1}
	out, err := retry(ctx, b, c, func(ctx context.Context) (*s3.ListObjectsV2Output, error) {
		return b.api.ListObjectsV2(ctx, in, askForMetadata, keepListing(&body))
	})
	if malformed(err) {
		b.knowledge.refusesListedMetadata.Store(true)
	}
	if err != nil || !bytes.Contains(body, []byte("<UserMetadata>")) {
		return out, nil
	}
	var reply struct {
		Contents []struct{ UserMetadata *listedMetadata }
	}
	if xml.Unmarshal(body, &reply) != nil || len(reply.Contents) != len(out.Contents) {
		return out, nil
	}
	attributes = make([]*Attributes, len(out.Contents))
	for i, object := range reply.Contents {
		attributes[i] = object.UserMetadata.attributes(string(out.Contents[i].StorageClass))
	}
	return out, attributes
}

var askForMetadata = s3.WithAPIOptions(func(stack *middleware.Stack) error {
	return stack.Build.Add(middleware.BuildMiddlewareFunc("AskForMetadata",
		func(ctx context.Context, in middleware.BuildInput, next middleware.BuildHandler) (middleware.BuildOutput, middleware.Metadata, error) {
			if request, ok := in.Request.(*smithyhttp.Request); ok {
				request.URL.RawQuery += "&metadata=true"
			}
			return next.HandleBuild(ctx, in)
		}), middleware.After)
})

// listedMetadata has an element for each header that a HEAD would give.
type listedMetadata struct {
	Headers []struct {
		XMLName xml.Name
		Value   string `xml:",chardata"`
	} `xml:",any"`
}

// attributes returns nil wherever a HEAD might say anything else.
func (m *listedMetadata) attributes(storageClass string) *Attributes {
	if m == nil || isArchive(storageClass) {
		return nil
	}
	a := new(Attributes)
	if storageClass != "STANDARD" { // which a HEAD leaves out
		a.StorageClass = storageClass
	}
	for _, header := range m.Headers {
		name, value := strings.ToLower(header.XMLName.Local), header.Value
		if header.XMLName.Space != "" && !strings.HasPrefix(header.XMLName.Space, "http://s3.amazonaws.com/") ||
			strings.ContainsFunc(value, func(r rune) bool { return r < ' ' || r > '~' }) {
			return nil // a HEAD would encode it
		}
		switch field, isUsers := strings.CutPrefix(name, "x-amz-meta-"); {
		case isUsers:
			if a.Metadata == nil {
				a.Metadata = make(map[string]string, len(m.Headers))
			}
			a.Metadata[field] = value
		case name == "content-type":
			a.ContentType = value
		case name == "content-encoding":
			a.ContentEncoding = value
		case name == "content-disposition":
			a.ContentDisposition = value
		case name == "content-language":
			a.ContentLanguage = value
		case name == "cache-control":
			a.CacheControl = value
		case name == "x-amz-server-side-encryption" && value == "AES256":
			a.Encryption = value
		case strings.HasPrefix(name, "x-amz-server-side-encryption"): // the KMS key is not listed, and a customer's key makes a HEAD fail
			return nil
		}
	}
	if a.ContentType == "" {
		return nil
	}
	return a
}
