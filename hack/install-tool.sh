#!/bin/sh
# Links a ready-made tool into bin/, so that it need not be built. It fails if there is none, and needs no root.
# Usage: install-tool.sh PROGRAM OUTPUT [CONDA-PACKAGE=VERSION]
set -eu
program=$1 output=$2 package=${3:-}
[ -n "$package" ] || exit 1
mkdir -p "$(dirname "$output")"
rm -f "$output"

# Debian's etcd is a later one than conda-forge's. It is copied, because make goes by the time of the file.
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
	if ! log=$(micromamba create --yes --quiet --prefix "$prefix" --override-channels --channel conda-forge "$package" 2>&1); then
		printf '%s\n' "$log" "conda-forge did not give $package for this machine, so $output is built." >&2
		exit 1
	fi
fi
ln -s "$prefix/bin/$program" "$output"
touch "$output"
