#!/bin/sh
# Checks that the programs of the last commit can be installed as a user would install them: with `go install`, from
# outside the checkout. A local git repository replaces the module's real URL.
set -eu
module=$(go list -m)
commit=$(git rev-parse HEAD)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
git init --quiet --bare "$work/origin"
git -C "$work/origin" fetch --quiet --update-shallow "$PWD" HEAD:refs/heads/main
git -C "$work/origin" symbolic-ref HEAD refs/heads/main

cd "$work"
GIT_CONFIG_COUNT=1 GIT_CONFIG_KEY_0="url.file://$work/origin.insteadOf" GIT_CONFIG_VALUE_0="https://$module" \
	GIT_ALLOW_PROTOCOL=file GOPRIVATE=$module GOBIN=$work/bin go install "$module/cmd/...@$commit"
for program in bin/*; do
	"$program" --version | grep "$(echo "$commit" | cut -c1-12)"
done
