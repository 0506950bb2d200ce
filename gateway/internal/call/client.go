package call

import "strings"

// agentHas reports whether the User-Agent holds one of some lower-case words, in any case.
func (c *Call) agentHas(words ...string) bool {
	agent := strings.ToLower(c.R.UserAgent())
	for _, word := range words {
		if strings.Contains(agent, word) {
			return true
		}
	}
	return false
}

// Desktop reports whether the client is an ownCloud, OpenCloud or Nextcloud desktop.
func (c *Call) Desktop() bool { return c.agentHas("mirall/") }

// App reports whether the client is one of ownCloud's, OpenCloud's or Nextcloud's own, on any device.
func (c *Call) App() bool { return c.agentHas("mirall/", "owncloud", "opencloud", "nextcloud") }

// Nextcloud reports whether the client is one of Nextcloud's, on any device.
func (c *Call) Nextcloud() bool { return c.agentHas("nextcloud") }

// NextcloudAndroid reports whether the client is Nextcloud's Android app.
func (c *Call) NextcloudAndroid() bool { return c.agentHas("nextcloud-android") }

// OwnCloudAndroid reports whether the client is ownCloud's Android app or OpenCloud's fork of it.
func (c *Call) OwnCloudAndroid() bool { return c.agentHas("owncloud-android", "opencloud-android") }

// OfficeProbe reports whether Microsoft Office is asking how to log in. It sends an empty token, or nothing.
func (c *Call) OfficeProbe() bool {
	authorization := strings.TrimSpace(c.R.Header.Get("Authorization"))
	return strings.EqualFold(authorization, "Bearer") || authorization == "" && c.agentHas("microsoft office")
}
