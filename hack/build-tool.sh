#!/bin/sh
# Builds one tool from the module that pins it, and shows how far it has got.
# Usage: build-tool.sh MODULE-DIR PACKAGE OUTPUT [LDFLAGS]
set -eu
module=$1 package=$2 output=$PWD/$3 ldflags=${4:--s -w}

case $package in
*/kube-apiserver | */goreleaser/*) minutes=10 ;;
*) minutes=3 ;;
esac
echo "Building $3 from source. The first time, that takes up to $minutes minutes on two cores."

cd "$module"
total=$(go list -deps "$package" | wc -l)
rm -f "$output"
go build -v -ldflags "$ldflags" -o "$output" "$package" 2>&1 | {
	compiled=0
	while IFS= read -r line; do
		case $line in
		*' '*) echo "$line" >&2 ;; # Not a package's name, so an error.
		*) [ $(((compiled += 1) % 100)) -ne 0 ] || echo "  compiled $compiled of at most $((total)) packages" ;;
		esac
	done
}
test -x "$output" # The pipe hides go's own exit status.
