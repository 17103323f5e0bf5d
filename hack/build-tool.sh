#!/bin/sh
# Builds one tool from the Go module that pins its version, and prints the progress.
# Usage: build-tool.sh MODULE-DIR PACKAGE OUTPUT [LDFLAGS]
set -eu
module=$1
package=$2
output=$PWD/$3
# The default flags leave out debug information.
ldflags=${4:--s -w}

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
		*' '*) echo "$line" >&2 ;; # A package's name has no space, so this line is an error message.
		*) [ $(((compiled += 1) % 100)) -ne 0 ] || echo "  compiled $compiled of at most $((total)) packages" ;;
		esac
	done
}
test -x "$output" # The pipe hides go's own exit status.
