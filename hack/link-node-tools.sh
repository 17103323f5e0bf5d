#!/bin/sh
# Links into bin/node the system programs that the end-to-end tests need to run a Kubernetes node.
# Usage: link-node-tools.sh [--packages]
# With --packages it only prints the Debian packages that provide those programs.
set -eu
packages="buildah busybox-static ca-certificates containerd containernetworking-plugins iproute2 runc"
packages="$packages nginx-light php-cli" # The tests read the agent's folder through these.
[ "${1:-}" != --packages ] || { echo "$packages"; exit; }

mkdir -p bin/node
link() {
	found=$(PATH=$2 command -v "$1") || { echo "$1 is missing. On Debian: apt-get install $packages" >&2; exit 1; }
	ln -sf "$found" "bin/node/$1"
}
for program in buildah busybox containerd containerd-shim-runc-v2 ctr ip nginx php runc; do
	link $program /usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin
done
for plugin in bridge host-local loopback; do
	link $plugin /usr/lib/cni:/opt/cni/bin
done
if ldd bin/node/busybox >/dev/null 2>&1; then
	echo "busybox is not static. On Debian: apt-get install $packages" >&2
	exit 1
fi
