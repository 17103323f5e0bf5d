#!/bin/sh
# Runs each fuzz target in turn, because go test can fuzz only one at a time.
# Usage: fuzz.sh DURATION
set -eu
grep -r --include '*_test.go' -o '^func Fuzz[A-Za-z]*' api cmd controllers internal pkg |
	while IFS=': ' read -r file _ target; do
		echo "$target in ${file%/*}"
		go test -run '^$' -fuzz "^$target\$" -fuzztime "$1" -fuzzminimizetime 1s "./${file%/*}"
	done
