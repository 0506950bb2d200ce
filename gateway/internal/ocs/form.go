package ocs

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"mime"
	"net/http"
	"net/url"
	"strconv"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// MaxFormBytes bounds the body that ReadForm takes.
const MaxFormBytes = 32 << 10

// ReadForm returns a request's parameters: those in its query, and those in a form or a JSON object as its body.
func ReadForm(c *call.Call) (url.Values, error) {
	c.R.Body = http.MaxBytesReader(nil, c.R.Body, MaxFormBytes)
	mediaType, _, _ := mime.ParseMediaType(c.R.Header.Get("Content-Type"))
	if mediaType == "multipart/form-data" {
		if err := c.R.ParseMultipartForm(MaxFormBytes); err != nil {
			return nil, fmt.Errorf("%w: the body is no form of at most %d bytes", drive.ErrInvalid, MaxFormBytes)
		}
		return c.R.Form, nil
	}
	body, err := io.ReadAll(c.R.Body)
	if err != nil {
		return nil, fmt.Errorf("%w: the body is cut short, or has more than %d bytes", drive.ErrInvalid, MaxFormBytes)
	}
	// A byte-order mark or UTF-16 would turn a parameter into an unknown one, which is ignored.
	body = bytes.TrimSpace(bytes.TrimPrefix(body, []byte("\uFEFF")))
	if bytes.IndexByte(body, 0) >= 0 {
		return nil, fmt.Errorf("%w: the body must be in UTF-8", drive.ErrInvalid)
	}
	// A body is not judged by its type: one that was taken for empty would make a link without its password.
	var given url.Values
	if bytes.HasPrefix(body, []byte("{")) || mediaType == "application/json" && len(body) > 0 {
		given, err = parseObject(body)
	} else {
		given, err = url.ParseQuery(string(body))
	}
	form, queryErr := url.ParseQuery(c.R.URL.RawQuery)
	if err != nil || queryErr != nil {
		// The parser's own words could quote the password.
		return nil, fmt.Errorf("%w: the parameters are neither a well-formed form nor a JSON object", drive.ErrInvalid)
	}
	maps.Copy(form, given)
	return form, nil
}

// parseObject takes numbers and booleans as they are written, and leaves out what is null.
func parseObject(body []byte) (url.Values, error) {
	var object map[string]json.RawMessage
	if err := json.Unmarshal(body, &object); err != nil {
		return nil, err
	}
	form := make(url.Values)
	for name, raw := range object {
		var text *string
		if json.Unmarshal(raw, &text) != nil {
			form.Set(name, string(raw))
		} else if text != nil {
			form.Set(name, *text)
		}
	}
	return form, nil
}

// IsTrue reads a flag.
func IsTrue(text string) bool { return text == "true" || text == "1" }

// ReadRights returns the rights that a form's parameter permissions asks for, or nil.
func ReadRights(form url.Values) (*drive.Rights, error) {
	text := form.Get("permissions")
	if text == "" || text == "-1" { // Android's default
		return nil, nil
	}
	bits, err := strconv.ParseUint(text, 10, 5)
	if err != nil {
		return nil, fmt.Errorf("%w: the permissions %.40q are not a number from 1 to 31", drive.ErrInvalid, text)
	}
	return new(drive.Rights(bits)), nil
}
