package install

import (
	"strings"

	"github.com/sott-operator/sott-operator/test/testbed"
)

// leastPrivilege installs the chart with Roles in two namespaces, and serves one of them from the other.
func leastPrivilege(b testBed) {
	b.kubectl("create", "namespace", "identity")
	const values = "watchNamespaces={identity,web,mobile},rbac.userRoles=true"
	b.helm("install", "sott-operator", chart, "--set", values)
	defer b.helm("uninstall", "sott-operator")
	operator := b.startOperator()
	b.kubectl("apply", "-f", "config/samples/tokensource.yaml")
	source := testbed.Source("identity")
	b.createAndAwait(testbed.Consumer(testbed.SottToken("web", "by-name", 0), source), "Issued", "")
	b.kubectl("get", "clusterrole", "sott-operator-editor", "sott-operator-source-editor")

	// A selector needs the right to watch Namespaces. Without it the source says so, and grants by name still work.
	b.kubectl("patch", "toksrc/loginradius", "-n", "identity", "--type=json", "--patch",
		`[{"op": "add", "path": "/spec/grants/-", "value": {"namespaceSelector": {"matchLabels": {"team": "apps"}}}}]`)
	b.kubectl("label", "namespace", "mobile", "team=apps")
	awaitReason := func(object, namespace, reason string) {
		b.kubectl("wait", object, "-n", namespace, "--timeout=1m",
			`--for=jsonpath={.status.conditions[?(@.type=="Ready")].reason}=`+reason)
	}
	awaitReason("toksrc/loginradius", "identity", "NamespacesUnreadable")
	b.createAndAwait(testbed.Consumer(testbed.SottToken("mobile", "by-label", 0), source), "SourceUnavailable", "")
	b.createAndAwait(testbed.Consumer(testbed.SottToken("web", "still-by-name", 0), source), "Issued", "")

	b.helm("upgrade", "sott-operator", chart, "--set", values+",rbac.readNamespaces=true")
	awaitReason("sott/by-label", "mobile", "Issued")
	awaitReason("toksrc/loginradius", "identity", "Available")
	for _, scope := range []string{"--all-namespaces", "--namespace=default"} {
		if _, err := b.Kubectl(b.Context(), "", "get", "secrets", scope, "--as", testbed.OperatorUser); err == nil {
			b.Errorf("the operator may list Secrets with %s", scope)
		}
	}

	b.createAndAwait(
		testbed.Consumer(testbed.SottToken("web", "unwatched", 0), testbed.Source("default")),
		"SourceUnavailable",
		"",
	)
	if !strings.Contains(operator.Log(), "not among --watch-namespaces") {
		b.Error("the log does not say that the source's namespace is not watched")
	}
	b.must(operator.Stop())
}
