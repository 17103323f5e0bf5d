#!/bin/sh
# Builds the container images that `make e2e` needs into bin/images, without pulling any from a registry.
# Usage: build-images.sh [example | dist]
# The argument adds the images for `make example` or for `make test-dist`.
set -eu
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
buildah() { bin/node/buildah --root "$work/root" --runroot "$work/run" --storage-driver vfs "$@"; }
build() { buildah bud --quiet --isolation chroot --pull-never "$@" >/dev/null; }
save() { buildah push --quiet "$1" "docker-archive:bin/images/$2.tar:$1"; }
rm -rf bin/images
mkdir -p bin/images "$work/tree/bin" "$work/tree/etc/ssl/certs" "$work/tree/tmp"

# One busybox image serves four purposes: it is the pods' sandbox (pause) image, the samples' busybox, the image of the
# tests' reader program and, with the host's Go mounted into it, the Dockerfile's builder.
cp bin/node/busybox "$work/tree/bin"
for applet in sh cat sleep; do ln -s busybox "$work/tree/bin/$applet"; done
cp /etc/ssl/certs/ca-certificates.crt "$work/tree/etc/ssl/certs"
go build -tags e2e -o "$work/tree/bin/reader" ./test/e2e/reader
printf '%s\n' 'FROM scratch' 'COPY tree /' 'ENV PATH=/bin' 'CMD ["sleep", "2147483647"]' >"$work/Dockerfile"
printf '%s\n' root run >"$work/.dockerignore"
build --tag busybox:1.37 "$work"
save busybox:1.37 busybox

# An image of the released agent, for testing that the current agent can take over a folder that the released one wrote.
released=1d4ef29
make --silent "bin/released/$released/go.mod"
mkdir "$work/released"
go build -C "bin/released/$released" -buildvcs=false -o "$work/released/sott-agent" ./cmd/sott-agent
printf '%s\n' 'FROM scratch' 'COPY sott-agent /' 'USER 65532:65532' >"$work/released/Dockerfile"
build --tag "sott-agent:$released" "$work/released"
save "sott-agent:$released" released-agent

# The sample workloads set no user, so their image must set one. This image replaces theirs, under the same name and
# with the same user as the public image.
sample=$(awk '$1 == "image:" {print $2}' config/samples/workload.yaml)
printf '%s\n' 'FROM busybox:1.37' 'USER 101' >"$work/Dockerfile"
build --tag "$sample" "$work"
save "$sample" nginx

goroot=$(go env GOROOT)
modules=$(go env GOMODCACHE)
cache=$(go env GOCACHE)
printf '%s\n' 'FROM busybox:1.37' \
	"ENV PATH=$goroot/bin:/bin GOMODCACHE=$modules GOCACHE=$cache GOPROXY=off GOTOOLCHAIN=local" \
	>"$work/Dockerfile"
build --tag builder "$work"

go mod download
# Usage: operator IMAGE ARCH. Builds the project's Dockerfile.
# BUILDPLATFORM is passed explicitly, because Debian's buildah otherwise sets it to the target platform.
operator() {
	build --platform "linux/$2" --build-arg BUILDPLATFORM="linux/$(go env GOARCH)" --build-arg BUILDER=builder \
		--build-arg VERSION="${1##*:}" --build-arg REVISION= --tag "$1" \
		--volume "$goroot:$goroot:ro" --volume "$modules:$modules" --volume "$cache:$cache" .
}
image=$(awk '$1 == "image:" {print $2}' config/manager/manager.yaml)
operator "$image" "$(go env GOARCH)"
save "$image" operator

case ${1:-} in
example) # Package the host's nginx under the name of the public image that the example uses.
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
