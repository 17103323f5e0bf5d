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
	credentialsManifest = `{apiVersion: v1, kind: Secret, metadata: {name: loginradius, namespace: default},
  stringData: {apiKey: ` + testbed.APIKey + `, apiSecret: ` + testbed.APISecret + `}}`

	// handedOverFormat gives a Secret that is handed over to a resource. Its argument is the resource's name.
	handedOverFormat = `{apiVersion: v1, kind: Secret, stringData: {theirs: data},
  metadata: {name: handed, namespace: default,
  labels: {app.kubernetes.io/managed-by: Helm}, annotations: {tokens.sott.dev/owner: SottToken/default/%s}}}`

	// resourceFormat gives a SottToken. Its arguments are the name and the validity.
	resourceFormat = `{apiVersion: tokens.sott.dev/v1alpha1, kind: SottToken, metadata: {name: %s, namespace: default},
  spec: {credentialsRef: {name: loginradius}, validity: %s, targets: [{name: made}, {name: handed}]}}`

	// fluxObjects is the format of a GitRepository and its Kustomization. Its arguments are the name of both, and
	// whether Flux waits until the objects that it applies are healthy.
	fluxObjects = `
{apiVersion: source.toolkit.fluxcd.io/v1, kind: GitRepository, metadata: {name: %[1]s},
  spec: {interval: 1h, url: "https://git.example.com/%[1]s"}}
---
{apiVersion: kustomize.toolkit.fluxcd.io/v1, kind: Kustomization, metadata: {name: %[1]s},
  spec: {interval: 2s, timeout: 30s, prune: true, wait: %[2]v, sourceRef: {kind: GitRepository, name: %[1]s}}}`

	// artifactStatus is the format of a GitRepository's status. Its arguments are the server's URL, the archive's
	// digest and the revision.
	artifactStatus = `{"status": {"artifact": {"url": "%s/a.tar.gz", "path": "a.tar.gz", "digest": "sha256:%x", ` +
		`"revision": %q, "lastUpdateTime": "2026-01-01T00:00:00Z"}}}`
)

// commit simulates a commit of the manifests to a Git repository. It does the work of Flux's source-controller: it
// serves the manifests as an archive, and writes the archive's URL to the GitRepository's status.
func (b testBed) commit(repository string, manifests ...string) (revision string) {
	b.Helper()
	var archive bytes.Buffer
	compressed := gzip.NewWriter(&archive)
	files := tar.NewWriter(compressed)
	content := []byte(strings.Join(manifests, "\n---\n"))
	b.must(files.AddFS(fstest.MapFS{"all.yaml": {Mode: 0o600, Data: content}}))
	b.must(files.Close())
	b.must(compressed.Close())
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = w.Write(archive.Bytes())
	}))
	b.Cleanup(server.Close)
	digest := sha256.Sum256(archive.Bytes())
	revision = fmt.Sprintf("main@sha1:%.20x", digest)
	waitForHealth := repository == "tokens"
	b.kubectl(fmt.Sprintf(fluxObjects, repository, waitForHealth), "apply", "-f", "-")
	b.kubectl("", "patch", "gitrepository", repository, "--subresource=status", "--type=merge",
		"-p", fmt.Sprintf(artifactStatus, server.URL, digest, revision))
	return revision
}

func (b testBed) awaitApplied(repository, revision string) {
	b.Helper()
	b.kubectl("", "wait", "kustomization/"+repository,
		"--for=jsonpath={.status.lastAppliedRevision}="+revision, "--timeout=2m")
}

// target reads a Secret in the namespace "default". It returns an error unless the Secret has a valid token.
func (b testBed) target(name string) (*corev1.Secret, error) {
	var secret corev1.Secret
	err := b.Client.Get(b.Context(), client.ObjectKey{Namespace: "default", Name: name}, &secret)
	if err == nil {
		_, err = testbed.Verify(testbed.Minter(), &secret, "token", time.Now())
	}
	return &secret, err
}

func TestFlux(t *testing.T) {
	b := newTestBed(t)
	b.kubectl("", "create", "-f", "bin/flux/crds")
	b.kubectl("", "wait", "--for=condition=Established", "crd", "--all")
	flux := b.spawn("env", "RUNTIME_NAMESPACE=default", "KUBECONFIG="+b.Kubeconfig,
		testbed.Tool("flux/kustomize-controller"), "--metrics-addr="+b.freeAddress(), "--health-addr="+b.freeAddress())
	revision := b.commit("operator", b.kubectl("", "kustomize", "config/default"))
	b.awaitApplied("operator", revision)
	_, operatorErr := b.StartOperator(b.binary)
	_, collectorErr := b.StartControllerManager("garbagecollector")
	b.must(errors.Join(operatorErr, collectorErr))

	// Flux's health check follows the Ready condition: it fails until the credentials are committed too.
	secretManifest := fmt.Sprintf(handedOverFormat, "signup")
	resourceManifest := fmt.Sprintf(resourceFormat, "signup", "10s")
	b.commit("tokens", secretManifest, resourceManifest)
	b.kubectl("", "wait", "kustomization/tokens",
		`--for=jsonpath={.status.conditions[?(@.type=="Healthy")].reason}=HealthCheckFailed`, "--timeout=2m")
	b.kubectl("", "wait", "sott/signup", "--for=condition=Ready=False", "--timeout=0")
	revision = b.commit("tokens", credentialsManifest, secretManifest, resourceManifest)
	b.awaitApplied("tokens", revision)
	_, err := b.target("handed")
	b.must(err)

	// Flux does not take a renewal for drift, so it applies nothing again.
	logged := len(flux.Log())
	seen := map[string]bool{}
	b.within(time.Minute, func() error {
		secret, err := b.target("handed")
		b.must(err)
		if len(seen) < 5 {
			seen[string(secret.Data["token"])] = true
			return errors.New("too few renewals")
		}
		return nil
	})
	log := flux.Log()[logged:]
	rounds := strings.Count(log, `"SottToken/default/signup":"unchanged"`)
	appliedAgain := strings.Contains(log, `:"configured"`) || strings.Contains(log, `:"created"`)
	if rounds < 3 || appliedAgain {
		t.Errorf("over four renewals, Flux found the resource unchanged %d times, and logged %.3000s", rounds, log)
	}

	// Rename the resource. With a long validity no renewal is due, so the targets get the renamed resource's token in
	// time only if the operator reacts to a watch event.
	revision = b.commit("tokens", credentialsManifest, secretManifest, fmt.Sprintf(resourceFormat, "signup", "1h"))
	b.awaitApplied("tokens", revision)
	b.commit("tokens", credentialsManifest,
		fmt.Sprintf(handedOverFormat, "renamed"), fmt.Sprintf(resourceFormat, "renamed", "1h"))
	b.kubectl("", "wait", "sott/signup", "--for=delete", "--timeout=2m")
	pruned := time.Now()
	b.within(20*time.Second, func() error {
		for _, name := range []string{"made", "handed"} {
			secret, err := b.target(name)
			if err != nil || !strings.Contains(secret.Annotations["tokens.sott.dev/record"], "/renamed") {
				return errors.Join(fmt.Errorf("%s has no token of the renamed resource", name), err)
			}
		}
		return nil
	})
	t.Logf("the targets had tokens again %v after the old resource was pruned",
		time.Since(pruned).Round(10*time.Millisecond))

	// When Flux prunes the operator it must leave the CRDs, because deleting them would delete every resource.
	revision = b.commit("operator", "{apiVersion: v1, kind: ConfigMap, metadata: {name: left, namespace: default}}")
	b.awaitApplied("operator", revision)
	left := b.kubectl("", "get", "crds,clusterroles",
		"-o", `jsonpath={range .items[*]}{.metadata.name}{.metadata.deletionTimestamp} {end}`)
	if strings.Count(left, "tokens.tokens.sott.dev ") != 2 || strings.Contains(left, "sott-operator") {
		t.Errorf("after pruning there are %s", left)
	}
	b.kubectl("", "get", "sott/renamed")
}
