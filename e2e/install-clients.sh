#!/bin/sh
# Installs, from Debian's packages, those of the tests' clients that are not on PATH.
set -eu

missing=
for pair in litmus:litmus owncloudcmd:owncloud-client-cmd nextcloudcmd:nextcloud-desktop-cmd chromium:chromium; do
	command -v "${pair%:*}" >/dev/null || missing="$missing ${pair#*:}"
done
[ -n "$missing" ] || exit 0

if ! command -v apt-get >/dev/null; then
	echo "Install these with your package manager, then try again:$missing" >&2
	exit 1
fi
sudo=
[ "$(id -u)" = 0 ] || sudo=sudo
$sudo apt-get update
# shellcheck disable=SC2086 # a list of words
$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends $missing fonts-dejavu-core
