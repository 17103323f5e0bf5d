#!/bin/sh
# Runs a command in an environment where it can start a kubelet without changing the host. The command gets its own
# network, mount, host name and process namespaces, which end when it does. The network has no route to the outside.
# Usage: node.sh COMMAND [ARGUMENT...]
set -eu
if [ -z "${SOTT_NODE:-}" ]; then
	[ "$(id -u)" = 0 ] || { echo "A node needs root." >&2; exit 1; }
	SOTT_NODE=1 exec unshare --net --mount --uts --pid --fork --mount-proc --kill-child "$0" "$@"
fi
export PATH="$PWD/bin/node:$PATH"

mount --make-rprivate /
mount --make-rshared /
for dir in /run /var/lib /var/log; do mount -t tmpfs tmpfs $dir; done
mkdir /var/lib/tmp
export TMPDIR=/var/lib/tmp

# There is no kube-proxy, so the API server listens directly on 10.0.0.1, the address of the Service "kubernetes". The
# bridge that the pods attach to has the node's address, 10.1.0.1.
ip link set lo up
ip address add 10.0.0.1/32 dev lo
# The bridge gets a fixed MAC address, because otherwise that would change as pods come and go.
ip link add pods address 02:00:00:00:00:01 type bridge
ip address add 10.1.0.1/24 dev pods
ip link set pods up

# kubelet requires these kernel settings, which apply to the whole host. Instead of changing them, mount over each one a
# plain file that holds the value that kubelet expects.
for setting in vm/overcommit_memory=1 vm/panic_on_oom=0 kernel/panic=10 kernel/panic_on_oops=1 \
	kernel/keys/root_maxkeys=1000000 kernel/keys/root_maxbytes=25000000; do
	[ -e "/proc/sys/${setting%=*}" ] || continue
	file=$(mktemp)
	echo "${setting#*=}" >"$file"
	mount --bind "$file" "/proc/sys/${setting%=*}"
done
# Make the rest of /proc/sys read-only, except for net, whose settings apply only to this network namespace.
for dir in /proc/sys/*; do
	[ "$dir" = /proc/sys/net ] || { mount --rbind "$dir" "$dir" && mount -o remount,bind,ro "$dir"; }
done

# Do not use exec here. This shell is process 1, and must stay to reap the containers' shim processes.
"$@"
