// Package version reports the version of the running binary. The commands sott-operator, sott-agent and sott print it.
package version

import (
	"cmp"
	"runtime/debug"
)

// stamped is the version that the Dockerfile and .goreleaser.yaml set with the linker's -X flag. Builds such as the
// image's have no module version to fall back on.
var stamped string

// String returns the version that the linker set, or else the main module's version, or else "(devel)".
func String() string {
	var module string
	if info, ok := debug.ReadBuildInfo(); ok {
		module = info.Main.Version
	}
	return cmp.Or(stamped, module, "(devel)")
}
