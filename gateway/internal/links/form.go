package links

import (
	"net/url"
	"time"

	"github.com/bucketdav/bucketdav/gateway/internal/ocs"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/link"
)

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
	if rights, err := ocs.ReadRights(form); rights != nil || err != nil {
		return rights, err
	}
	switch text := form.Get("publicUpload"); {
	case text == "":
		return nil, nil
	case ocs.IsTrue(text):
		return new(drive.ReadWrite), nil
	}
	return new(drive.CanRead), nil
}
