#!/bin/sh
# Fails if a package of api or pkg no longer offers all that it did in the release, which is in bin/released.
set -eu
apidiff=$PWD/bin/apidiff released=$(mktemp) status=0
trap 'rm -f "$released"' EXIT
packages=$(go list -C bin/released ./api/... ./pkg/... | grep -v /internal/)
for package in $packages; do
	(cd bin/released && "$apidiff" -w "$released" "$package")
	broken=$("$apidiff" -incompatible "$released" "$package")
	printf '%s: %s\n' "$package" "${broken:-compatible}"
	[ -z "$broken" ] || status=1
done
exit $status
