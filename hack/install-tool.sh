#!/bin/sh
# Puts a prebuilt tool from conda-forge or Debian into bin/, so that it need not be built from source. It does not need
# root. It fails if no prebuilt tool is available, and the Makefile then builds the tool.
# Usage: install-tool.sh PROGRAM OUTPUT [CONDA-PACKAGE=VERSION]
set -eu
program=$1
output=$2
package=${3:-}
[ -n "$package" ] || exit 1
mkdir -p "$(dirname "$output")"
rm -f "$output"

# Debian's etcd is preferred, because it is newer than conda-forge's. It is copied and not linked, because make compares
# modification times, and would see the old time of the link's target.
if [ "$program" = etcd ] && dpkg-query --search /usr/bin/etcd >/dev/null 2>&1; then
	echo "Taking $output from Debian's package."
	cp /usr/bin/etcd "$output"
	exit
fi

if ! command -v micromamba >/dev/null; then
	echo "With micromamba on the PATH, $output would be downloaded from conda-forge in seconds, and not built."
	exit 1
fi
prefix=$PWD/bin/conda/$(echo "$package" | tr = -)
if [ ! -x "$prefix/bin/$program" ]; then
	echo "Installing $package from conda-forge, for $output."
	rm -rf "$prefix"
	if ! log=$(micromamba create --yes --quiet --prefix "$prefix" \
		--override-channels --channel conda-forge "$package" 2>&1); then
		printf '%s\n' "$log" "conda-forge did not give $package for this machine, so $output is built." >&2
		exit 1
	fi
fi
ln -s "$prefix/bin/$program" "$output"
touch "$output"
