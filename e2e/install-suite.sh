#!/bin/sh
# Unpacks packages of a newer Debian suite into a folder of the user's cache, beside the system's own.
# The tests run the programs there with bubblewrap. To get newer versions, delete the folder.
#
#   install-suite.sh SUITE PACKAGE...
set -eu

suite=$1
shift
set -- base-files dash libc-bin "$@"
root=${XDG_CACHE_HOME:-$HOME/.cache}/bucketdav/debian/$suite
if [ -f "$root/packages" ] && [ "$(cat "$root/packages")" = "$*" ]; then
	exit 0
fi

system_mirror() {
	# shellcheck disable=SC2016 # a field of apt's, not a command
	apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' | head -n 1
}
sudo=
[ "$(id -u)" = 0 ] || sudo=sudo
[ -n "${DEBIAN_MIRROR:-$(system_mirror)}" ] || $sudo apt-get update
mirror=${DEBIAN_MIRROR:-$(system_mirror)}
if [ -z "$mirror" ]; then
	echo "apt's configuration has no Debian mirror; set DEBIAN_MIRROR to the URL of one." >&2
	exit 1
fi

# A mirror whose index files are old works for the system only with these settings, so they carry over.
date=true valid=true
eval "$(apt-config shell date Acquire::Check-Date/b valid Acquire::Check-Valid-Until/b)"

# The clients need none of their packages' install scripts, and unpacking alone is several times faster.
rm -rf "$root" "$root.partial"
mkdir -p "$root.partial"
mmdebstrap --variant=extract --keyring=/usr/share/keyrings/debian-archive-keyring.gpg \
	--aptopt="Acquire::Check-Date \"$date\"" --aptopt="Acquire::Check-Valid-Until \"$valid\"" --aptopt='Acquire::Retries "3"' \
	--include="$*" "$suite" - "deb $mirror $suite main" |
	tar -x -C "$root.partial" --exclude='./dev/*' --exclude='./usr/share/doc/*' --exclude='./usr/share/man/*'
# No name but localhost resolves there, so that no client calls its maker.
echo 'hosts: files' >"$root.partial/etc/nsswitch.conf"
echo '127.0.0.1 localhost' >"$root.partial/etc/hosts"
mkdir -p "$root.partial/etc/ssl/certs"
echo "$*" >"$root.partial/packages"
mv "$root.partial" "$root"
