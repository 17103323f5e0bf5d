package install

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// tempFolder creates a temporary folder and returns its path. The keys of both maps are paths inside it. The values of
// copies are folders of the repository to copy there, and the values of files are the texts to write.
func (b testBed) tempFolder(copies, files map[string]string) string {
	b.Helper()
	root := b.TempDir()
	for to, from := range copies {
		b.must(os.CopyFS(filepath.Join(root, to), os.DirFS(filepath.Join(testbed.Root(), from))))
	}
	for name, text := range files {
		path := filepath.Join(root, name)
		b.must(os.MkdirAll(filepath.Dir(path), 0o700))
		b.must(os.WriteFile(path, []byte(text), 0o600))
	}
	return root
}

// wantToken waits until a Secret has a valid token, and returns the Secret.
func (b testBed) wantToken(namespace, name string) *corev1.Secret {
	b.Helper()
	var secret corev1.Secret
	b.eventually(func() error {
		err := b.Client.Get(b.Context(), client.ObjectKey{Namespace: namespace, Name: name}, &secret)
		if err == nil {
			_, err = testbed.Verify(testbed.Minter(), &secret, "token", time.Now())
		}
		return err
	})
	return &secret
}

func dependency(b testBed) {
	parent := b.tempFolder(map[string]string{"charts/sott-operator": chart}, map[string]string{
		"Chart.yaml": "{apiVersion: v2, name: platform, version: 1.0.0, " +
			"dependencies: [{name: sott-operator, version: '*', condition: sott-operator.enabled}]}",
		"values.yaml": "{global: {region: eu}, sott-operator: {enabled: false, crds: {install: false}}}",
	})
	installed := func() string { return b.kubectl("get", "deployments", "-n", "sott-system", "-o", "name") }
	b.helm("install", "platform", parent)
	without := installed()
	b.helm("upgrade", "platform", parent, "--set", "sott-operator.enabled=true")
	if with := installed(); strings.Contains(without, "sott") || !strings.Contains(with, "platform-sott-operator") {
		b.Errorf("disabled: %s; enabled: %s", without, with)
	}
	b.helm("uninstall", "platform")
}

func usersChart(b testBed) {
	// Both the operator and Helm evaluate each of these template actions, and must get the same result.
	var templates, byHelm strings.Builder
	for i, action := range []string{
		`"a\"<é>\n" | toJson`, `1 | toJson`,
		`"it's \"é\"" | quote`, `quote 1 "a" true`, `"it's" | squote`, `squote 1.5 "a"`,
		`" a b\n" | trim`, `1.5 | toString`,
		`"" | default "x"`, `"y" | default "x"`, `0 | default 5 | toJson`, `default "x"`,
		`"a'<=b" | js`, `"<a&'\">" | html`, `"a+b/ =" | urlquery`,
	} {
		fmt.Fprintf(&templates, "      ours-%d: {{ `{{ %s }}` | quote }}\n", i, action)
		fmt.Fprintf(&byHelm, "  helms-%d: {{ %s | toString | b64enc | quote }}\n", i, action)
	}
	app := b.tempFolder(nil, map[string]string{
		"Chart.yaml": "{apiVersion: v2, name: app, version: 1.0.0}",
		"templates/all.yaml": `
apiVersion: v1
kind: Secret
metadata:
  name: app-config
  labels: {app.kubernetes.io/managed-by: Helm}
  annotations: {tokens.sott.dev/owner: "SottToken/{{ .Release.Namespace }}/app"}
data:
  mode: {{ .Values.mode | b64enc }}
` + byHelm.String() + `---
apiVersion: tokens.sott.dev/v1alpha1
kind: SottToken
metadata: {name: app}
spec:
  credentialsRef: {name: loginradius}
  validity: 10s
  targets:
  - name: app-config
    templates:
      .env: SOTT={{ ` + "`{{ .Token | squote }}`" + " }}\n" + templates.String(),
	})
	b.helm("install", "sott-operator", chart)
	defer b.helm("uninstall", "sott-operator")
	b.startOperator()
	b.must(b.Client.Create(b.Context(), testbed.Credentials("sott-system")))

	var secret *corev1.Secret
	for _, mode := range []string{"installed", "upgraded", "upgraded-again"} {
		b.helm("upgrade", "--install", "app", app,
			"--server-side=true", "--wait", "--timeout=1m", "--set", "mode="+mode)
		first := b.wantToken("sott-system", "app-config")
		b.eventually(func() error {
			secret = b.wantToken("sott-system", "app-config")
			if string(secret.Data["token"]) == string(first.Data["token"]) {
				return errors.New("the token was not renewed")
			}
			return nil
		})
		hasHelmsData := string(secret.Data["mode"]) == mode
		hasTemplate := string(secret.Data[".env"]) == "SOTT='"+string(secret.Data["token"])+"'"
		hasHelmsLabel := secret.Labels[v1alpha1.ManagedByLabel] == "Helm"
		if !hasHelmsData || !hasTemplate || !hasHelmsLabel {
			b.Errorf("the Secret has %q and the labels %v", secret.Data, secret.Labels)
		}
	}
	for i := range strings.Count(templates.String(), "\n") {
		ours := secret.Data[fmt.Sprint("ours-", i)]
		helms := secret.Data[fmt.Sprint("helms-", i)]
		if string(ours) != string(helms) || len(ours) == 0 {
			b.Errorf("action %d gives %q, and in Helm %q", i, ours, helms)
		}
	}
	b.helm("uninstall", "app")
}

func overlays(b testBed) {
	// These two accounts have names like the operator's. The policy that limits the operator must not apply to them.
	b.kubectl("create", "rolebinding", "deployer", "-n", "web",
		"--clusterrole=cluster-admin", "--serviceaccount=web:sott-operator-deployer")
	b.kubectl("create", "clusterrolebinding", "root",
		"--clusterrole=cluster-admin", "--serviceaccount=web:sott-operator-root")
	for account, overlay := range map[string]string{
		"platform:sott-operator":        "namespace: platform",
		"sott-system:a-sott-operator":   "namePrefix: a-",
		"sott-system:sott-operator-b":   "nameSuffix: -b",
		"platform:c-sott-operator-prod": "namespace: platform\nnamePrefix: c-\nnameSuffix: -prod",
	} {
		namespace, name, _ := strings.Cut(account, ":")
		root := b.tempFolder(map[string]string{"config": "config"}, map[string]string{
			"kustomization.yaml": overlay +
				"\nresources: [config/default, config/prometheus]" +
				"\ncomponents: [config/components/refresh-pods]",
		})
		rendered := b.kubectl("kustomize", root)
		var applied, removable []string
		for document := range strings.SplitSeq(rendered, "\n---\n") {
			switch {
			case strings.Contains(document, "\nkind: Namespace\n"):
				applied = append(applied, document) // Namespaces must stay for the later steps.
			case strings.Contains(document, "monitoring.coreos.com"):
				// This cluster has no Prometheus Operator.
			case strings.Contains(document, "\nkind: CustomResourceDefinition\n"):
				// The CRDs are already installed, and must stay.
			default:
				applied = append(applied, document)
				removable = append(removable, document)
			}
		}
		scraper := strings.Replace(name, "sott-operator", "sott-operator-scraper", 1)
		for _, want := range []string{
			"service-account.name: " + scraper,
			"key: token\n        name: " + scraper,
			"namespace: " + namespace + "\n        severity: critical",
		} {
			if !strings.Contains(rendered, want+"\n") {
				b.Errorf("%s: the manifests lack %q", overlay, want)
			}
		}
		_, err := b.Kubectl(b.Context(), strings.Join(applied, "\n---\n"), "apply", "-f", "-")
		b.must(err)

		b.wantOnlyRefresh(account)
		b.must(b.patchPod("web:sott-operator-deployer", newImage))
		b.must(b.patchPod("web:sott-operator-root", newImage))
		b.kubectl("get", "secrets,sotttokens", "--all-namespaces", "--as=system:serviceaccount:"+account)
		b.kubectl("auth", "can-i", "update", "leases", "-n", namespace, "--as=system:serviceaccount:"+account)
		b.kubectl("get", "--raw=/metrics", "--as=system:serviceaccount:"+namespace+":"+scraper)
		_, err = b.Kubectl(b.Context(), strings.Join(removable, "\n---\n"), "delete", "-f", "-")
		b.must(err)
	}
}

func namesFollowKustomize(b testBed) {
	b.kubectl("create", "namespace", "generated")
	b.startOperator()
	root := b.tempFolder(map[string]string{"config": "config"}, map[string]string{
		"token.yaml": "{apiVersion: tokens.sott.dev/v1alpha1, kind: SottToken, metadata: {name: signup}, " +
			"spec: {credentialsRef: {name: loginradius}}}",
		"named.yaml": "{apiVersion: tokens.sott.dev/v1alpha1, kind: SottToken, metadata: {name: named}, " +
			"spec: {credentialsRef: {name: loginradius}, targets: [{name: named}, {name: fixed}]}}",
		"source.yaml": "{apiVersion: tokens.sott.dev/v1alpha1, kind: TokenSource, metadata: {name: source}, " +
			"spec: {credentialsRef: {name: loginradius}, loginRadius: {}}}",
		"consumer.yaml": "{apiVersion: tokens.sott.dev/v1alpha1, kind: SottToken, metadata: {name: consumer}, " +
			"spec: {sourceRef: {name: source}}}",
		"kustomization.yaml": fmt.Sprintf(`{namespace: generated, namePrefix: dev-,
 resources: [token.yaml, named.yaml, source.yaml, consumer.yaml, config/samples/workload.yaml],
 components: [config/components/token-names],
 secretGenerator: [{name: loginradius, literals: [apiKey=%s, apiSecret=%s]}]}`, testbed.APIKey, testbed.APISecret),
	})
	b.kubectl("apply", "-k", root)
	var workload appsv1.Deployment
	b.must(b.Client.Get(b.Context(), client.ObjectKey{Namespace: "generated", Name: "dev-signup"}, &workload))
	mounted := workload.Spec.Template.Spec.Volumes[0].Secret.SecretName
	for _, name := range []string{mounted, "dev-named", "fixed", "dev-consumer"} {
		b.wantToken("generated", name)
	}
}
