package install

import (
	"strings"
	"testing"
)

func TestAPIPriorityFollowsTheAccountAndTheLevelThroughRenames(t *testing.T) {
	t.Parallel()
	b := startWithServiceAccounts(t)
	b.kubectl("create", "namespace", "sott-system")
	const fields = "{.spec.priorityLevelConfiguration.name} {..serviceAccount.namespace}/{..serviceAccount.name}"
	wantSchema := func(name, want string) {
		t.Helper()
		if got := b.kubectl("get", "flowschema", name, "-o", "jsonpath="+fields); got != want {
			t.Errorf("%s has %q, want %q", name, got, want)
		}
		b.kubectl("get", "prioritylevelconfiguration", strings.Fields(want)[0])
	}

	b.helm("install", "a", chart, "--set=apiPriority.enabled=true,crds.install=false,serviceAccount.name=own")
	wantSchema("a-sott-operator.sott-system", "a-sott-operator.sott-system sott-system/own")
	wantSchema("a-sott-operator-lease.sott-system", "leader-election sott-system/own")

	b.kubectl("apply", "-k", b.tempFolder(map[string]string{"config": "config"}, map[string]string{
		"kustomization.yaml": "{resources: [config/default], components: [config/components/api-priority], " +
			"namespace: other, namePrefix: b-}",
	}))
	wantSchema("b-sott-operator", "b-sott-operator other/b-sott-operator")
	wantSchema("b-sott-operator-lease", "leader-election other/b-sott-operator")
}
