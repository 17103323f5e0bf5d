#!/bin/sh
# Writes an SBOM to FOLDER for each program of the image, on each of its architectures. A release does not build the
# image, so these are made from the source.
# Usage: image-sboms.sh VERSION FOLDER
set -eu
for program in sott-operator sott-agent; do
	for arch in amd64 arm64; do
		GOOS=linux GOARCH=$arch cyclonedx-gomod app -json -std -main "cmd/$program" \
			-output "$2/${program}_${1#v}_linux_$arch.cdx.json" .
	done
done
