package faults

import (
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// shortValidity leaves 10s in which to renew a token. So the token expires if its renewal waits for even one hanging
// request.
const shortValidity = 20 * time.Second

// Each case has a fault that affects some resources, and checks that the operator goes on working in spite of it.
// The cases run one after another on one cluster.
func TestAFaultStaysWhereItIs(t *testing.T) {
	t.Parallel()
	common := newEmptyWorld(t)
	for _, c := range []struct {
		name string
		run  func(*world)
	}{
		{"writes hang for a few neighbours in the namespace", (*world).neighboursHang},
		{"the metrics show the backlog of writes that hang", (*world).backlogShows},
		{"writes hang for 500 targets of the same resource", (*world).targetsHang},
		{"reads hang in another namespace", (*world).readsHang},
		{"the API server throttles the operator", (*world).throttled},
		{"a namespace has lost its Role", (*world).roleLost},
		{"stored objects cannot be decoded", (*world).undecodable},
		{"a CRD is missing", (*world).crdMissing},
	} {
		t.Run(c.name, func(t *testing.T) {
			w := *common
			w.T = t
			defer w.kubectl("", "delete", "sotttokens.tokens.sott.dev", "--all", "--all-namespaces", "--wait=false")
			c.run(&w)
		})
	}
}

func (w *world) neighboursHang() {
	w.createNamespace("mixed", "")
	hangs := map[string]string{"hangs": "yes"}
	w.hangWrites(webhook{labels: hangs})
	for i := range 3 {
		w.create(testbed.SottToken("mixed", fmt.Sprint("hanging-", i), 0, v1alpha1.Target{Labels: hangs}))
	}
	w.create(testbed.SottToken("mixed", "signup", shortValidity))
	w.startOperator(w.operatorAccount())
	w.wantRenewals("mixed", "signup", 3)
	w.eventually(func() error { return w.checkReason("mixed", "hanging-0", "TargetWriteFailed") })
}

func (w *world) backlogShows() {
	w.createNamespace("backlog", "backlog")
	webhook := w.hangWrites(webhook{group: "backlog", resource: "secrets"})
	for i := range 150 {
		w.create(testbed.SottToken("backlog", fmt.Sprint("hanging-", i), 0))
	}
	address, err := testbed.FreeAddress()
	w.must(err)
	w.startOperator(w.operatorAccount(), "--metrics-secure=false", "--metrics-bind-address="+address)

	var page string
	w.eventually(func() error {
		page, err = testbed.Fetch(w.Context(), "http://"+address+"/metrics", "")
		samples := testbed.ParseMetrics(page)
		shown := samples["sott_requests_waiting"] > 0 && samples["sott_requests_in_flight"] > 0
		if !shown || webhook.calls.Load() == 0 {
			return errors.Join(errors.New("the metrics show no backlog"), err)
		}
		return nil
	})
	depths := regexp.MustCompile(`(?m)^workqueue_depth\{.*controller="sotttoken".*`).FindAllString(page, -1)
	if len(depths) != 1 || !regexp.MustCompile(` \d+$`).MatchString(depths[0]) {
		w.Errorf("the depth cannot be graphed: %q", depths)
	}
}

func (w *world) targetsHang() {
	w.createNamespace("wide", "")
	w.kubectl("", "annotate", "secret", "loginradius", "-n", "wide", v1alpha1.ExportToAnnotation+"=*")
	labels := map[string]string{"group": "members"}
	var members []client.Object
	for i := range 500 {
		members = append(members, &corev1.Namespace{ObjectMeta: metav1.ObjectMeta{
			Name:        fmt.Sprint("member-", i),
			Labels:      labels,
			Annotations: map[string]string{v1alpha1.AcceptFromAnnotation: "wide"},
		}})
	}
	w.create(members...)
	w.hangWrites(webhook{group: "members"})
	hangingTargets := v1alpha1.Target{NamespaceSelector: &metav1.LabelSelector{MatchLabels: labels}}
	healthyTarget := v1alpha1.Target{}
	w.create(testbed.SottToken("wide", "signup", shortValidity, hangingTargets, healthyTarget))
	w.startOperator(w.operatorAccount())
	w.wantRenewals("wide", "signup", 3)
	w.eventually(func() error { return w.checkReason("wide", "signup", "TargetWriteFailed") })
}

func (w *world) readsHang() {
	w.createNamespace("unread", "")
	w.createNamespace("read", "")
	for i := range 150 {
		resource := testbed.SottToken("unread", fmt.Sprint("hanging-", i), 0)
		if i%2 == 0 {
			resource.Spec.CredentialsRef.Name = fmt.Sprint("own-", i)
		}
		w.create(resource)
	}
	w.create(testbed.SottToken("read", "signup", shortValidity))
	viaProxy := w.proxy(func(out http.ResponseWriter, r *http.Request, forward http.Handler) {
		if r.Method == http.MethodGet && strings.Contains(r.URL.Path, "/namespaces/unread/") {
			<-r.Context().Done()
			return
		}
		forward.ServeHTTP(out, r)
	})
	w.startOperator(viaProxy)
	w.wantRenewals("read", "signup", 3)
	// The resources of the hanging namespace wait in one queue, so only those that have been tried have a reason.
	w.eventually(func() error {
		reasons := w.kubectl("", "get", "sott", "-n", "unread",
			"-o", `jsonpath={..conditions[?(@.type=="Ready")].reason}`)
		if !strings.Contains(reasons, "CredentialsNotFound") || strings.Contains(reasons, "Issued") {
			return fmt.Errorf("the reasons are %q", reasons)
		}
		return nil
	})
}

// throttled uses API Priority and Fairness to give the operator's account only a few seats, which its hanging writes
// fill. The operator must keep leading, although the renewals of its lease have to queue.
func (w *world) throttled() {
	w.createNamespace("throttled", "throttled")
	w.hangWrites(webhook{group: "throttled"})
	const limits = `
apiVersion: flowcontrol.apiserver.k8s.io/v1
kind: PriorityLevelConfiguration
metadata: {name: narrow}
spec:
  type: Limited
  limited:
    nominalConcurrencyShares: 1
    borrowingLimitPercent: 0
    limitResponse: {type: Queue, queuing: {queues: 1, handSize: 1, queueLengthLimit: 100}}
---
apiVersion: flowcontrol.apiserver.k8s.io/v1
kind: FlowSchema
metadata: {name: narrow}
spec:
  matchingPrecedence: 50
  priorityLevelConfiguration: {name: narrow}
  rules:
  - subjects: [{kind: ServiceAccount, serviceAccount: {namespace: sott-system, name: sott-operator}}]
    resourceRules: [{verbs: ["*"], apiGroups: ["*"], resources: ["*"], clusterScope: true, namespaces: ["*"]}]`
	w.kubectl(limits, "create", "-f", "-")
	defer w.kubectl(limits, "delete", "-f", "-")
	operator := w.startOperator(w.operatorAccount(), "--leader-elect", "--leader-election-namespace=sott-system")
	for i := range 60 {
		w.create(testbed.SottToken("throttled", fmt.Sprint("hanging-", i), 0))
	}
	select {
	case <-operator.Exited():
		w.Fatal("the operator exited")
	case <-time.After(secondsByForm(20, 60)):
	}
	// A request is in the audit log only once it has been answered.
	w.eventually(func() error {
		requests, err := w.cluster.Requests()
		w.must(err)
		for _, request := range requests {
			if request.String() == "update leases" && request.Answered.Sub(request.Received) > time.Second {
				return nil
			}
		}
		return errors.New("the lease never had to queue, so this shows nothing")
	})
	w.must(checkRunning(operator))
	if !leads(operator) {
		w.Error("the operator stood by, though no other replica holds the lease")
	}
}

func (w *world) roleLost() {
	grant := func(namespace string) {
		w.kubectl("", "create", "rolebinding", "operator",
			"--clusterrole=sott-operator", "--user=namespaced", "-n", namespace)
	}
	for _, namespace := range []string{"granted", "revoked"} {
		w.createNamespace(namespace, "")
		w.create(testbed.SottToken(namespace, "signup", 0))
	}
	grant("granted")
	config, err := w.cluster.User("namespaced")
	w.must(err)
	probes, err := testbed.FreeAddress()
	w.must(err)
	operator := w.startOperator(config, "--watch-namespaces=granted,revoked", "--health-probe-bind-address="+probes)
	w.wantToken(testbed.Minter(), "granted", "signup")
	_, err = testbed.Fetch(w.Context(), "http://"+probes+"/readyz", "")
	w.must(err)
	if !regexp.MustCompile(`"namespace":"revoked".*forbidden`).MatchString(operator.Log()) {
		w.Error("the log does not name the namespace")
	}
	grant("revoked")
	w.wantToken(testbed.Minter(), "revoked", "signup")
}

func (w *world) undecodable() {
	w.createNamespace("odd", "")
	// The API server accepts a time with a lower-case "t" and "z", which Go cannot decode.
	statuses := map[string]string{
		"lower-case": `{"expiresAt": "2026-12-20t15:10:00z"}`,
		"condition": `{"conditions": [{"type": "Ready", "status": "True", "reason": "Issued", "message": "", ` +
			`"lastTransitionTime": "2026-12-20t15:10:00z"}]}`,
		"plain": `{}`,
	}
	patchStatus := func(name string) {
		w.kubectl("", "patch", "sott", name, "-n", "odd",
			"--subresource=status", "--type=merge", "-p", `{"status": `+statuses[name]+`}`)
	}
	for name := range statuses {
		w.create(testbed.SottToken("odd", name, 0))
		patchStatus(name)
	}
	// Remove the CRD's validation of backdate, so that the API server accepts a spec that Go cannot decode.
	const spec = "/spec/versions/0/schema/openAPIV3Schema/properties/spec"
	w.kubectl("", "patch", "crd", "sotttokens.tokens.sott.dev", "--type=json",
		"-p", `[{"op": "remove", "path": "`+spec+`/properties/backdate/x-kubernetes-validations"}]`)
	defer w.kubectl("", "apply", "-k", "config/crd")
	setBackdate := func(value string) error {
		_, err := w.cluster.Kubectl(w.Context(), "", "patch", "sott", "plain", "-n", "odd",
			"--type=merge", "-p", `{"spec": {"backdate": "`+value+`"}}`)
		return err
	}

	first := w.startOperator(w.operatorAccount())
	for name := range statuses {
		w.wantToken(testbed.Minter(), "odd", name)
		w.promptly(func() error { return w.checkReason("odd", name, "Issued") })
	}
	patchStatus("lower-case")
	w.promptly(func() error { return errors.Join(setBackdate("1d"), w.checkReason("odd", "lower-case", "Issued")) })
	w.kubectl("", "wait", "sott/plain", "-n", "odd", "--timeout=20s",
		`--for=jsonpath={.status.conditions[?(@.type=="Stalled")].reason}=SpecUnreadable`)
	sott, err := w.cluster.Build(w.Context(), "sott")
	w.must(err)
	for _, command := range []string{"status", "doctor", "renew"} {
		out, err := w.cluster.Run(w.Context(), "", sott, command, "plain", "-n", "odd")
		if !strings.Contains(fmt.Sprint(out, err), "SpecUnreadable") {
			w.Errorf("sott %s: %s %v", command, out, err)
		}
	}

	first.Kill()
	w.startOperator(w.operatorAccount())
	w.create(testbed.SottToken("odd", "later", 0))
	w.wantToken(testbed.Minter(), "odd", "later")
	w.wantToken(testbed.Minter(), "odd", "plain")
	w.must(setBackdate("1m"))
	w.promptly(func() error { return w.checkReason("odd", "plain", "Issued") })
}

func (w *world) crdMissing() {
	w.createNamespace("partial", "")
	w.kubectl("", "delete", "crd", "opentoktokens.tokens.sott.dev", "tokensources.tokens.sott.dev")
	source := testbed.Source("partial")
	w.create(
		testbed.SottToken("partial", "signup", 0),
		testbed.Consumer(testbed.SottToken("partial", "consumer", 0), source),
	)
	w.startOperator(w.operatorAccount())
	w.wantToken(testbed.Minter(), "partial", "signup")
	sott, err := w.cluster.Build(w.Context(), "sott")
	w.must(err)
	out, err := w.cluster.Run(w.Context(), "", sott, "status", "-n", "partial")
	if err != nil || !strings.Contains(out, "signup") {
		w.Errorf("sott status: %s %v", out, err)
	}

	w.promptly(func() error { return w.checkReason("partial", "consumer", "SourceUnavailable") })

	w.must(w.cluster.Install(w.Context()))
	w.create(source)
	w.wantToken(testbed.Minter(), "partial", "consumer")
	w.kubectl("", "apply", "-n", "partial", "-f", "config/samples/opentoktoken.yaml")
	w.kubectl("", "wait", "opentok/lobby", "-n", "partial", "--timeout=20s", "--for=condition=Ready")
}
