#!/bin/sh
# Fails if `make generate` changes a file, whether or not the tree is committed.
set -eu

# Prints the checksum of every file that git does not ignore.
sums() {
	git ls-files --cached --others --exclude-standard | sort | while read -r file; do
		[ ! -f "$file" ] || cksum "$file"
	done
}

before=$(mktemp)
trap 'rm -f "$before"' EXIT
sums >"$before"
make --no-print-directory generate
if ! sums | diff "$before" -; then
	echo "These generated files were stale. They are now up to date: commit them." >&2
	exit 1
fi
