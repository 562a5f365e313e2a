#!/usr/bin/env bash
# Install those of the named Debian packages that are missing. Anyone but root is told the command.
set -euo pipefail

fail() { echo "error: $*" >&2; exit 1; }

command -v dpkg-query >/dev/null || fail "this needs Debian's packages: $*"
missing=()
for package in "$@"; do
    [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing+=("$package")
done
[ ${#missing[@]} -gt 0 ] || exit 0

[ "$(id -u)" = 0 ] || fail "run this, then make again: sudo apt-get install --no-install-recommends ${missing[*]}"
echo "Installing ${missing[*]}."
apt-get update -qq
DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
    -o DPkg::Lock::Timeout=600 "${missing[@]}" >/dev/null
