package links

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
	"time"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/link"
)

const maxFormBytes = 32 << 10

// readForm returns a request's parameters: those in its query, and those in a form or a JSON object as its body.
func readForm(c *call.Call) (url.Values, error) {
	c.R.Body = http.MaxBytesReader(nil, c.R.Body, maxFormBytes)
	mediaType, _, _ := mime.ParseMediaType(c.R.Header.Get("Content-Type"))
	if mediaType == "multipart/form-data" {
		if err := c.R.ParseMultipartForm(maxFormBytes); err != nil {
			return nil, fmt.Errorf("%w: the body is no form of at most %d bytes", drive.ErrInvalid, maxFormBytes)
		}
		return c.R.Form, nil
	}
	body, err := io.ReadAll(c.R.Body)
	if err != nil {
		return nil, fmt.Errorf("%w: the body is cut short, or has more than %d bytes", drive.ErrInvalid, maxFormBytes)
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

func isTrue(text string) bool { return text == "true" || text == "1" }

// given returns the first of some parameters that a form has, or nil.
func given(form url.Values, names ...string) *string {
	for _, name := range names {
		if form.Has(name) {
			return new(form.Get(name))
		}
	}
	return nil
}

func readSettings(form url.Values) (settings link.Settings, err error) {
	if isTrue(form.Get("hideDownload")) {
		return settings, fmt.Errorf("%w: this server cannot hide downloads: whoever can see a file can save it", drive.ErrInvalid)
	}
	settings = link.Settings{Password: given(form, "password"), Label: given(form, "label", "name"), Note: given(form, "note")}
	if settings.Rights, err = readRights(form); err != nil {
		return settings, err
	}
	if text := given(form, "expireDate"); text != nil {
		settings.Expires = new(time.Time)
		if *text != "" {
			*settings.Expires, err = link.ParseLastDay(withoutTime(*text))
		}
	}
	return settings, err
}

// withoutTime cuts off the time of day that some apps add to a date.
func withoutTime(text string) string {
	if end := len(time.DateOnly); len(text) > end && (text[end] == ' ' || text[end] == 'T') {
		return text[:end]
	}
	return text
}

func readRights(form url.Values) (*drive.Rights, error) {
	// Android's default is -1.
	if text := form.Get("permissions"); text != "" && text != "-1" {
		bits, err := strconv.ParseUint(text, 10, 5)
		if err != nil {
			return nil, fmt.Errorf("%w: the permissions %.40q are not a number from 1 to 31", drive.ErrInvalid, text)
		}
		return new(drive.Rights(bits)), nil
	}
	switch text := form.Get("publicUpload"); {
	case text == "":
		return nil, nil
	case isTrue(text):
		return new(drive.ReadWrite), nil
	}
	return new(drive.CanRead), nil
}
