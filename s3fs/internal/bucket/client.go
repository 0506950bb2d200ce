package bucket

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"sync"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	smithyauth "github.com/aws/smithy-go/auth"
	smithyendpoints "github.com/aws/smithy-go/endpoints"
	"github.com/aws/smithy-go/middleware"
	smithyhttp "github.com/aws/smithy-go/transport/http"

	"github.com/bucketdav/bucketdav/internal/drive"
)

const connectionBuffer = 16 << 10

// newClient sets the SDK up to send what every store takes.
func newClient(config aws.Config, endpoint string) *s3.Client {
	return s3.NewFromConfig(config, func(o *s3.Options) {
		o.AppID = drive.AppID
		o.Retryer = aws.NopRetryer{}        // the SDK's retries would hide tries that are in doubt
		o.ContinueHeaderThresholdBytes = -1 // 100-continue costs a round trip per part
		o.ResponseChecksumValidation = aws.ResponseChecksumValidationWhenRequired
		o.RequestChecksumCalculation = aws.RequestChecksumCalculationWhenRequired
		o.EndpointResolverV2 = &endpointCache{resolver: s3.NewDefaultEndpointResolverV2()}
		if endpoint != "" {
			o.BaseEndpoint, o.UsePathStyle = &endpoint, true
		}
		if buildable, ok := o.HTTPClient.(*awshttp.BuildableClient); ok {
			o.HTTPClient = buildable.WithTransportOptions(func(t *http.Transport) {
				t.MaxIdleConns, t.MaxIdleConnsPerHost = 256, 256
				t.DisableCompression = true
				t.WriteBufferSize, t.ReadBufferSize = connectionBuffer, connectionBuffer
			})
		}
		o.HTTPClient = identityEncoding{oneWrite{o.HTTPClient}}
		o.APIOptions = append(o.APIOptions, plainRequest)
	})
}

// plainRequest leaves out what Google Cloud Storage does not take: the SDK's x-id
// parameter, and a signature over Accept-Encoding, which Google rewrites on the way.
func plainRequest(stack *middleware.Stack) error {
	_, _ = stack.Finalize.Remove("DisableAcceptEncodingGzip") // fails only where it is absent
	// These headers only describe the SDK's own retries, which are off.
	_, _ = stack.Build.Remove("ClientRequestID")
	_, _ = stack.Finalize.Remove("RetryMetricsHeader")
	return stack.Build.Add(dropOperationID, middleware.After)
}

var dropOperationID = middleware.BuildMiddlewareFunc("DropOperationID",
	func(ctx context.Context, in middleware.BuildInput, next middleware.BuildHandler) (middleware.BuildOutput, middleware.Metadata, error) {
		if request, ok := in.Request.(*smithyhttp.Request); ok && request.URL.RawQuery != "" {
			query := request.URL.Query()
			query.Del("x-id")
			request.URL.RawQuery = query.Encode()
		}
		return next.HandleBuild(ctx, in)
	})

// identityEncoding asks for objects as they are stored. It does so after the request has been signed.
type identityEncoding struct{ s3.HTTPClient }

func (c identityEncoding) Do(request *http.Request) (*http.Response, error) {
	request.Header.Set("Accept-Encoding", "identity")
	return c.HTTPClient.Do(request)
}

// oneWrite sends a small body together with its header. Behind the SDK's wrapper, net/http cannot tell that it is in memory.
type oneWrite struct{ s3.HTTPClient }

func (c oneWrite) Do(request *http.Request) (*http.Response, error) {
	if request.ContentLength > 0 && request.ContentLength < connectionBuffer {
		body := make([]byte, request.ContentLength)
		if _, err := io.ReadFull(request.Body, body); err != nil {
			return nil, err
		}
		request.Body = io.NopCloser(bytes.NewReader(body))
	}
	return c.HTTPClient.Do(request)
}

// unsignedPayload spares an upload its SHA-256. Its checksum header is signed, and guards the body.
var unsignedPayload = s3.WithAPIOptions(v4.SwapComputePayloadSHA256ForUnsignedPayloadMiddleware)

// contentMD5 makes DeleteObjects carry Content-MD5, which many stores require, in
// place of the SDK's CRC32, which some refuse.
var contentMD5 = s3.WithAPIOptions(func(stack *middleware.Stack) error {
	if _, err := stack.Finalize.Remove("AWSChecksum:ComputeInputPayloadChecksum"); err != nil {
		return fmt.Errorf("remove the SDK's checksum: %w", err)
	}
	return smithyhttp.AddContentChecksumMiddleware(stack)
})

// endpointCache runs the SDK's long list of endpoint rules once for each bucket,
// not for each call. The rules' other inputs are fixed for the life of a client.
type endpointCache struct {
	resolver s3.EndpointResolverV2
	known    sync.Map // from a bucket's name to its smithyendpoints.Endpoint
}

func (c *endpointCache) ResolveEndpoint(ctx context.Context, parameters s3.EndpointParameters) (smithyendpoints.Endpoint, error) {
	name := aws.ToString(parameters.Bucket)
	if NamesDirectoryBucket(name) { // how a call to one is signed depends on the call
		return c.resolver.ResolveEndpoint(ctx, parameters)
	}
	if known, ok := c.known.Load(name); ok {
		return cloneEndpoint(known.(smithyendpoints.Endpoint)), nil
	}
	endpoint, err := c.resolver.ResolveEndpoint(ctx, parameters)
	if err == nil {
		c.known.Store(name, cloneEndpoint(endpoint))
	}
	return endpoint, err
}

// cloneEndpoint copies the signing options, which the SDK changes as it uses them.
func cloneEndpoint(endpoint smithyendpoints.Endpoint) smithyendpoints.Endpoint {
	clone := smithyendpoints.Endpoint{URI: endpoint.URI, Headers: endpoint.Headers}
	clone.Properties.SetAll(&endpoint.Properties)
	if options, ok := smithyauth.GetAuthOptions(&endpoint.Properties); ok {
		cloned := make([]*smithyauth.Option, len(options))
		for i, option := range options {
			cloned[i] = &smithyauth.Option{SchemeID: option.SchemeID}
			cloned[i].IdentityProperties.SetAll(&option.IdentityProperties)
			cloned[i].SignerProperties.SetAll(&option.SignerProperties)
		}
		smithyauth.SetAuthOptions(&clone.Properties, cloned)
	}
	return clone
}
