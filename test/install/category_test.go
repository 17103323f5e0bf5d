package install

import (
	"fmt"
	"strings"

	"github.com/sott-operator/sott-operator/internal/cli"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// otherCRD is the format of another project's CRD. Its arguments are the plural and a list of short names.
const otherCRD = `
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata: {name: %[1]s.example.com}
spec:
  group: example.com
  scope: Namespaced
  names: {kind: Other, plural: %[1]s, shortNames: %[2]s}
  versions: [{name: v1, served: true, storage: true, schema: {openAPIV3Schema: {type: object}}}]
`

// wantShadowed waits until `sott doctor` warns that the category "tokens" shadows the named CRD. If the name is empty,
// it waits until doctor gives no such warning.
func (b testBed) wantShadowed(name string) {
	b.Helper()
	b.eventually(func() error {
		var out strings.Builder
		cli.Run([]string{"sott", "doctor", "-n", "kube-system", "--kubeconfig", b.Kubeconfig}, nil, &out, &out)
		report := out.String()
		warned := strings.Contains(report, name+" (ShadowedResource)")
		if warned != (name != "") || !strings.Contains(report, "Tokens checked") {
			return fmt.Errorf("doctor says: %s", report)
		}
		return nil
	})
}

// listsOurs reports whether `kubectl get word` lists the test's SottToken. It first refreshes kubectl's discovery
// cache.
func (b testBed) listsOurs(word string) bool {
	b.Helper()
	b.kubectl("api-resources")
	return strings.Contains(b.kubectl("get", word, "-n", "kube-system", "-o", "name"), "tokens.sott.dev/listed")
}

func category(b testBed) {
	b.must(b.Install(b.Context()))
	b.must(b.Client.Create(b.Context(), testbed.SottToken("kube-system", "listed", 0)))
	b.wantShadowed("")

	_, err := b.Kubectl(b.Context(), fmt.Sprintf(otherCRD, "others", "[tokens]"), "create", "-f", "-")
	b.must(err)
	b.wantShadowed("others.example.com")
	b.kubectl("delete", "crd", "others.example.com")

	_, err = b.Kubectl(b.Context(), fmt.Sprintf(otherCRD, "tokens", "[]"), "create", "-f", "-")
	b.must(err)
	b.wantShadowed("tokens.example.com")
	if !b.listsOurs("tokens") || !b.listsOurs("sott-tokens") {
		b.Error("by default, both categories must list the resource")
	}

	b.kubectl("apply", "-k", b.tempFolder(map[string]string{"config": "config"}, map[string]string{
		"kustomization.yaml": "{resources: [config/default], components: [config/components/no-tokens-category]}",
	}))
	b.wantShadowed("")
	if b.listsOurs("tokens") || !b.listsOurs("sott-tokens") {
		b.Error("with the component, only sott-tokens must list the resource")
	}
}
