//go:build compat

package compat

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/test/testbed"
)

const (
	credentials = `{apiVersion: v1, kind: Secret, metadata: {name: loginradius, namespace: default}, stringData: {apiKey: ` + testbed.APIKey + `, apiSecret: ` + testbed.APISecret + `}}`
	handedOver  = `{apiVersion: v1, kind: Secret, stringData: {theirs: data}, metadata: {name: handed, namespace: default,
  labels: {app.kubernetes.io/managed-by: Helm}, annotations: {tokens.sott.dev/owner: SottToken/default/%s}}}`
	token = `{apiVersion: tokens.sott.dev/v1alpha1, kind: SottToken, metadata: {name: %s, namespace: default},
  spec: {credentialsRef: {name: loginradius}, validity: %s, targets: [{name: made}, {name: handed}]}}`
)

// commit stands in for source-controller: it serves the manifests as an artifact, and names that in the repository's status.
func (b bed) commit(repository string, manifests ...string) (revision string) {
	b.Helper()
	var archive bytes.Buffer
	compressed := gzip.NewWriter(&archive)
	files := tar.NewWriter(compressed)
	b.must(errors.Join(files.AddFS(fstest.MapFS{"all.yaml": {Mode: 0o600, Data: []byte(strings.Join(manifests, "\n---\n"))}}), files.Close(), compressed.Close()))
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(archive.Bytes()) }))
	b.Cleanup(server.Close)
	digest := sha256.Sum256(archive.Bytes())
	revision = fmt.Sprintf("main@sha1:%.20x", digest)
	b.kubectl(fmt.Sprintf(`
{apiVersion: source.toolkit.fluxcd.io/v1, kind: GitRepository, metadata: {name: %[1]s}, spec: {interval: 1h, url: "https://git.example.com/%[1]s"}}
---
{apiVersion: kustomize.toolkit.fluxcd.io/v1, kind: Kustomization, metadata: {name: %[1]s},
  spec: {interval: 2s, timeout: 30s, prune: true, wait: %[2]v, sourceRef: {kind: GitRepository, name: %[1]s}}}`, repository, repository == "tokens"), "apply", "-f", "-")
	b.kubectl("", "patch", "gitrepository", repository, "--subresource=status", "--type=merge", "-p", fmt.Sprintf(
		`{"status": {"artifact": {"url": "%s/a.tar.gz", "path": "a.tar.gz", "digest": "sha256:%x", "revision": %q, "lastUpdateTime": "2026-01-01T00:00:00Z"}}}`, server.URL, digest, revision))
	return revision
}

func (b bed) awaitApplied(repository, revision string) {
	b.Helper()
	b.kubectl("", "wait", "kustomization/"+repository, "--for=jsonpath={.status.lastAppliedRevision}="+revision, "--timeout=2m")
}

func (b bed) target(name string) (*corev1.Secret, error) {
	var secret corev1.Secret
	err := b.Client.Get(b.Context(), client.ObjectKey{Namespace: "default", Name: name}, &secret)
	if err == nil {
		_, err = testbed.Verify(testbed.Minter(), &secret, "token", time.Now())
	}
	return &secret, err
}

func TestFlux(t *testing.T) {
	b := newBed(t)
	b.kubectl("", "create", "-f", "bin/flux/crds")
	b.kubectl("", "wait", "--for=condition=Established", "crd", "--all")
	flux := b.spawn("env", "RUNTIME_NAMESPACE=default", "KUBECONFIG="+b.Kubeconfig, testbed.Tool("flux/kustomize-controller"), "--metrics-addr="+b.address(), "--health-addr="+b.address())
	b.awaitApplied("operator", b.commit("operator", b.kubectl("", "kustomize", "config/default")))
	_, operatorErr := b.StartOperator(b.binary)
	_, collectorErr := b.StartControllerManager("garbagecollector")
	b.must(errors.Join(operatorErr, collectorErr))

	// wait follows Ready.
	b.commit("tokens", fmt.Sprintf(handedOver, "signup"), fmt.Sprintf(token, "signup", "10s"))
	b.kubectl("", "wait", "kustomization/tokens", `--for=jsonpath={.status.conditions[?(@.type=="Healthy")].reason}=HealthCheckFailed`, "--timeout=2m")
	b.kubectl("", "wait", "sott/signup", "--for=condition=Ready=False", "--timeout=0")
	b.awaitApplied("tokens", b.commit("tokens", credentials, fmt.Sprintf(handedOver, "signup"), fmt.Sprintf(token, "signup", "10s")))
	_, err := b.target("handed")
	b.must(err)

	// Nothing is applied again.
	logged, seen := len(flux.Log()), map[string]bool{}
	b.within(time.Minute, func() error {
		secret, err := b.target("handed")
		if b.must(err); len(seen) < 5 {
			seen[string(secret.Data["token"])] = true
			return errors.New("too few renewals")
		}
		return nil
	})
	log := flux.Log()[logged:]
	if rounds := strings.Count(log, `"SottToken/default/signup":"unchanged"`); rounds < 3 || strings.Contains(log, `:"configured"`) || strings.Contains(log, `:"created"`) {
		t.Errorf("over four renewals, Flux found the resource unchanged %d times, and logged %.3000s", rounds, log)
	}

	// With a long validity, only a watch can bring the renamed resource's token in time.
	b.awaitApplied("tokens", b.commit("tokens", credentials, fmt.Sprintf(handedOver, "signup"), fmt.Sprintf(token, "signup", "1h")))
	b.commit("tokens", credentials, fmt.Sprintf(handedOver, "renamed"), fmt.Sprintf(token, "renamed", "1h"))
	b.kubectl("", "wait", "sott/signup", "--for=delete", "--timeout=2m")
	pruned := time.Now()
	b.within(20*time.Second, func() error {
		for _, name := range []string{"made", "handed"} {
			if secret, err := b.target(name); err != nil || !strings.Contains(secret.Annotations["tokens.sott.dev/record"], "/renamed") {
				return errors.Join(fmt.Errorf("%s has no token of the renamed resource", name), err)
			}
		}
		return nil
	})
	t.Logf("the targets had tokens again %v after the old resource was pruned", time.Since(pruned).Round(10*time.Millisecond))

	// Pruning leaves the CRDs, and so the tokens.
	b.awaitApplied("operator", b.commit("operator", "{apiVersion: v1, kind: ConfigMap, metadata: {name: left, namespace: default}}"))
	left := b.kubectl("", "get", "crds,clusterroles", "-o", `jsonpath={range .items[*]}{.metadata.name}{.metadata.deletionTimestamp} {end}`)
	if strings.Count(left, "tokens.tokens.sott.dev ") != 2 || strings.Contains(left, "sott-operator") {
		t.Errorf("after pruning there are %s", left)
	}
	b.kubectl("", "get", "sott/renamed")
}
