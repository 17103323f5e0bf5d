#!/bin/sh
# Builds the images of `make e2e` into bin/images, and pulls none.
# Usage: build-images.sh [example | dist], to add those of `make example` or `make test-dist`.
set -eu
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
buildah() { bin/node/buildah --root "$work/root" --runroot "$work/run" --storage-driver vfs "$@"; }
build() { buildah bud --quiet --isolation chroot --pull-never "$@" >/dev/null; }
save() { buildah push --quiet "$1" "docker-archive:bin/images/$2.tar:$1"; }
rm -rf bin/images
mkdir -p bin/images "$work/tree/bin" "$work/tree/etc/ssl/certs" "$work/tree/tmp"

# One image is the pods' sandbox, the sample's busybox, the test's reader and, with the local Go mounted, the builder.
cp bin/node/busybox "$work/tree/bin"
for applet in sh cat sleep; do ln -s busybox "$work/tree/bin/$applet"; done
cp /etc/ssl/certs/ca-certificates.crt "$work/tree/etc/ssl/certs"
go build -tags e2e -o "$work/tree/bin/reader" ./test/e2e/reader
printf '%s\n' 'FROM scratch' 'COPY tree /' 'ENV PATH=/bin' 'CMD ["sleep", "2147483647"]' >"$work/Dockerfile"
printf '%s\n' root run >"$work/.dockerignore"
build --tag busybox:1.37 "$work"
save busybox:1.37 busybox

# The released agent, whose folder the current one must be able to take over.
released=1d4ef29
make --silent "bin/released/$released/go.mod"
mkdir "$work/released"
go build -C "bin/released/$released" -buildvcs=false -o "$work/released/sott-agent" ./cmd/sott-agent
printf '%s\n' 'FROM scratch' 'COPY sott-agent /' 'USER 65532:65532' >"$work/released/Dockerfile"
build --tag "sott-agent:$released" "$work/released"
save "sott-agent:$released" released-agent

# The samples name no user, so their image must. This stands in for it, with the stock image's user.
sample=$(awk '$1 == "image:" {print $2}' config/samples/workload.yaml)
printf '%s\n' 'FROM busybox:1.37' 'USER 101' >"$work/Dockerfile"
build --tag "$sample" "$work"
save "$sample" nginx

goroot=$(go env GOROOT) modules=$(go env GOMODCACHE) cache=$(go env GOCACHE)
printf '%s\n' 'FROM busybox:1.37' "ENV PATH=$goroot/bin:/bin GOMODCACHE=$modules GOCACHE=$cache GOPROXY=off GOTOOLCHAIN=local" >"$work/Dockerfile"
build --tag builder "$work"

go mod download
operator() { # Debian's buildah takes BUILDPLATFORM for the target's, unless it is told.
	build --platform "linux/$2" --build-arg BUILDPLATFORM="linux/$(go env GOARCH)" --build-arg BUILDER=builder \
		--build-arg VERSION="${1##*:}" --build-arg REVISION= --tag "$1" \
		--volume "$goroot:$goroot:ro" --volume "$modules:$modules" --volume "$cache:$cache" .
}
image=$(awk '$1 == "image:" {print $2}' config/manager/manager.yaml)
operator "$image" "$(go env GOARCH)"
save "$image" operator

case ${1:-} in
example) # This machine's nginx, under the name of the stock image.
	nginx=$(command -v nginx)
	cp "$nginx" "$work/tree/bin"
	ldd "$nginx" | grep -o '/[^ ]*' | xargs cp --parents --dereference --target-directory "$work/tree"
	printf '%s\n' 'FROM scratch' 'COPY tree /' 'ENV PATH=/bin' 'USER 101' >"$work/Dockerfile"
	image=$(awk '$1 == "image:" && $2 ~ /^nginx/ {print $2}' examples/signup/deployment.yaml)
	build --tag "$image" "$work"
	rm bin/images/nginx.tar # The samples' image has the same name.
	save "$image" nginx
	;;
dist)
	mkdir bin/images/release
	for arch in amd64 arm64; do
		operator "$IMG" $arch
		save "$IMG" release/$arch
	done
	cp "bin/images/release/$(go env GOARCH).tar" bin/images
	;;
esac
