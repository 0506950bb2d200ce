package bucket

import (
	"errors"
	"fmt"
	"net"
	"net/http"
	"strings"

	"github.com/aws/smithy-go"
	smithyhttp "github.com/aws/smithy-go/transport/http"
)

// The store's clear answers.
var (
	ErrNotFound     = errors.New("no such object") // never a missing bucket, where the store says which
	ErrNoBucket     = errors.New("no such bucket")
	ErrNotModified  = errors.New("not modified")
	ErrPrecondition = errors.New("the object has changed")
	ErrRange        = errors.New("the range is beyond the object's end")
	ErrNoUpload     = errors.New("the multipart upload is gone or must start again")
	ErrKey          = errors.New("the store does not take this key")
	ErrDenied       = errors.New("the store denies access") // also to archived and retained objects
	ErrCredentials  = errors.New("the store does not accept the credentials")
	ErrUnsupported  = errors.New("the store does not implement the request")
)

// verdict is what one failed try means.
type verdict struct {
	named     error // one of the errors above, or nil
	passing   bool  // another try may succeed
	ambiguous bool  // a write may have landed, or land yet
}

func judge(operation string, err error) verdict {
	var dial *net.OpError
	if errors.As(err, &dial) && dial.Op == "dial" {
		return verdict{passing: true}
	}
	var status int
	if response, ok := errors.AsType[*smithyhttp.ResponseError](err); ok && response.Response != nil {
		status = response.HTTPStatusCode()
	}
	var code string
	if api, ok := errors.AsType[smithy.APIError](err); ok {
		code = api.ErrorCode()
	}
	if v, known := judgeCode(code); known {
		if operation == opComplete && code == "ConditionalRequestConflict" {
			return verdict{named: ErrNoUpload}
		}
		return v
	}
	switch {
	case status == http.StatusNotModified:
		return verdict{named: ErrNotModified}
	case status == http.StatusPreconditionFailed:
		return verdict{named: ErrPrecondition}
	case status == http.StatusNotImplemented:
		return verdict{named: ErrUnsupported}
	case status == http.StatusNotFound && operation == opHead: // a HEAD's answer has no body to hold a code
		return verdict{named: ErrNotFound}
	case status == http.StatusTooManyRequests:
		return verdict{passing: true}
	case status >= 300 && status < 500:
		return verdict{}
	case strings.Contains(err.Error(), "get credentials"):
		return verdict{named: ErrCredentials}
	}
	return verdict{passing: true, ambiguous: true}
}

func judgeCode(code string) (v verdict, known bool) {
	switch code {
	case "NoSuchKey", "NoSuchVersion":
		v.named = ErrNotFound
	case "NoSuchBucket":
		v.named = ErrNoBucket
	case "PreconditionFailed":
		v.named = ErrPrecondition
	case "InvalidRange":
		v.named = ErrRange
	case "NoSuchUpload", "InvalidPart":
		v.named = ErrNoUpload
	case "KeyTooLongError", "XMinioInvalidObjectName", "XMinioInvalidResourceName", "XMinioObjectExistsAsDirectory",
		"ExistingObjectIsDirectory", "ObjectParentIsFile":
		v.named = ErrKey
	case "AccessDenied", "InvalidObjectState":
		v.named = ErrDenied
	case "InvalidAccessKeyId", "SignatureDoesNotMatch", "ExpiredToken", "InvalidToken":
		v.named = ErrCredentials
	case "SlowDown", "SlowDownRead", "SlowDownWrite", "ConditionalRequestConflict", "OperationAborted", "RequestTimeout", "BadDigest":
		v.passing = true
	default:
		return v, false
	}
	return v, true
}

func describe(operation, key string, named, err error) error {
	if named == nil {
		return fmt.Errorf("%s %q: %w", operation, key, err)
	}
	return fmt.Errorf("%s %q: %w: %w", operation, key, named, err)
}
