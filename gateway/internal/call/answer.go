package call

import (
	"encoding/json"
	"net/http"
	"strconv"
)

// SendJSON answers with a JSON body that no cache may keep.
func SendJSON[T any](c *Call, status int, body T) error {
	encoded, err := json.Marshal(body)
	if err != nil {
		return err
	}
	header := c.W.Header()
	header.Set("Content-Type", "application/json")
	header.Set("Content-Length", strconv.Itoa(len(encoded)))
	header.Set("Cache-Control", "no-store")
	c.W.WriteHeader(status)
	if c.R.Method != http.MethodHead {
		_, err = c.W.Write(encoded)
	}
	return err
}

// Redirect sends the client on to a location that no cache may keep.
func (c *Call) Redirect(location string) {
	c.W.Header().Set("Location", location)
	c.W.Header().Set("Cache-Control", "no-store")
	c.W.WriteHeader(http.StatusFound)
}
