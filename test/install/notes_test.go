package install

import (
	"fmt"
	"strings"

	"github.com/sott-operator/sott-operator/test/testbed"
)

// notesWork runs the indented lines of the chart's notes as a script.
func notesWork(b testBed) {
	b.helm("install", "sott-operator", chart)
	defer b.helm("uninstall", "sott-operator")
	b.startOperator()

	var script strings.Builder
	fmt.Fprintf(&script, "kubectl() { %q \"$@\"; }\n", testbed.Tool("kubectl"))
	for line := range strings.Lines(b.helm("get", "notes", "sott-operator")) {
		// This cluster has no node, so the Deployment never rolls out.
		if strings.HasPrefix(line, "  ") && !strings.Contains(line, "rollout status") {
			script.WriteString(line)
		}
	}
	out, err := b.Cluster.Run(b.Context(), "", "sh", "-ec", script.String())
	b.must(err)
	if !strings.Contains(out, "Issued") {
		b.Errorf("the commands did not show a token: %s", out)
	}
}
