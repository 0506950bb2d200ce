.PHONY: clients test-desktops

# The clients that `make test` runs: the system's, and the desktops of Debian's stable release.
clients:
	e2e/install-clients.sh
	e2e/install-suite.sh trixie nextcloud-desktop-cmd owncloud-client-cmd

# The newest desktops, with their set-up wizards. Debian's unstable suite changes daily, so CI does not run this.
# SCREENSHOTS=FOLDER keeps a picture of each step.
test-desktops: clients
	e2e/install-clients.sh Xvfb:xvfb xdotool:xdotool import:imagemagick openbox:openbox dbus-daemon:dbus-daemon gnome-keyring-daemon:gnome-keyring \
		gio:libglib2.0-bin /usr/libexec/gvfsd-dav:gvfs-backends
	e2e/install-suite.sh sid nextcloud-desktop nextcloud-desktop-cmd owncloud-client owncloud-client-cmd \
		fonts-dejavu-core libsecret-1-0 qt6-svg-plugins qml6-module-qtquick-effects qml6-module-qtquick-dialogs
	BUCKETDAV_TEST_STRICT=1 go test -tags desktops -count=1 -parallel 3 -timeout 30m -run 'Newest|GNOME' ./e2e -screenshots "$(abspath $(SCREENSHOTS))"
