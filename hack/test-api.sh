#!/bin/sh
# Fails if a package of api or pkg has changed incompatibly since a release.
# The arguments are the released commits, each of which has a folder in bin/released.
set -eu
: "${1:?name the released commits, as make test-api does}"
apidiff=$PWD/bin/apidiff
released=$(mktemp)
status=0
trap 'rm -f "$released"' EXIT
for commit in "$@"; do
	packages=$(go list -C "bin/released/$commit" ./api/... ./pkg/... | grep -v /internal/)
	for package in $packages; do
		(cd "bin/released/$commit" && "$apidiff" -w "$released" "$package")
		broken=$("$apidiff" -incompatible "$released" "$package")
		printf '%s %s: %s\n' "$commit" "$package" "${broken:-compatible}"
		[ -z "$broken" ] || status=1
	done
done
exit $status
