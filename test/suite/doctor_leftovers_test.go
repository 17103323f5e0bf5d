package suite

import (
	"net/http"
	"strings"
	"testing"
	"time"

	appsv1 "k8s.io/api/apps/v1"
	batchv1 "k8s.io/api/batch/v1"
	coordinationv1 "k8s.io/api/coordination/v1"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/lease"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// A fault is a problem in a workload that runs, but at most a warning in one that is idle or has ended.
func TestDoctorTellsLeftoverWorkloadsFromHarm(t *testing.T) {
	s := parallelTest(t)
	s.issue(0)
	bad := func(name string) *corev1.Pod { return s.envPod(name, "signup", "token") }
	once := corev1.PodTemplateSpec{Spec: bad("job").Spec}
	once.Spec.RestartPolicy = corev1.RestartPolicyNever
	long := batchv1.JobSpec{Template: once, ActiveDeadlineSeconds: new(int64(3600))}
	suspended := long
	suspended.Suspend = new(true)
	old := deploymentOf(bad("old-replica-set"), 0)
	set := deploymentOf(bad("idle-stateful-set"), 0)
	idle := deploymentOf(bad("scaled-to-zero"), 0)
	running := deploymentOf(bad("running"), 1)
	finished := bad("finished")
	terminating := bad("terminating")
	deadline := bad("short-deadline")
	deadline.Spec.ActiveDeadlineSeconds = new(int64(60))
	s.create(idle, running, finished, terminating, deadline,
		&appsv1.ReplicaSet{ObjectMeta: old.ObjectMeta, Spec: appsv1.ReplicaSetSpec{
			Replicas: old.Spec.Replicas, Selector: old.Spec.Selector, Template: old.Spec.Template,
		}},
		&appsv1.StatefulSet{ObjectMeta: set.ObjectMeta, Spec: appsv1.StatefulSetSpec{
			Replicas: set.Spec.Replicas, Selector: set.Spec.Selector, Template: set.Spec.Template,
		}},
		&batchv1.Job{ObjectMeta: s.secretRef("suspended-job").ObjectMeta, Spec: suspended},
		&batchv1.CronJob{ObjectMeta: s.secretRef("suspended-cron-job").ObjectMeta, Spec: batchv1.CronJobSpec{
			Schedule: "@daily", Suspend: new(true), JobTemplate: batchv1.JobTemplateSpec{Spec: long},
		}},
	)
	daemon := deploymentOf(bad("on-no-node"), 0)
	daemons := &appsv1.DaemonSet{ObjectMeta: daemon.ObjectMeta}
	daemons.Spec.Selector = daemon.Spec.Selector
	daemons.Spec.Template = daemon.Spec.Template
	s.create(daemons)
	daemons.Status.ObservedGeneration = daemons.Generation
	s.must(cluster.Client.Status().Update(t.Context(), daemons))
	finished.Status.Phase = corev1.PodSucceeded
	s.must(cluster.Client.Status().Update(t.Context(), finished))
	s.delete(terminating) // There is no kubelet, so the pod stays terminating.
	ownedBy := func(owner *appsv1.Deployment, pod *corev1.Pod) *corev1.Pod {
		reference := metav1.NewControllerRef(owner, appsv1.SchemeGroupVersion.WithKind("Deployment"))
		pod.OwnerReferences = []metav1.OwnerReference{*reference}
		return pod
	}
	s.create(
		ownedBy(idle, bad("outlives-its-owner")),
		ownedBy(running, bad("same-fault")),
		ownedBy(running, s.podWith("another-fault", withItems("sott"))),
	)
	s.wantRows(s.runDoctor(),
		row{name: "running", problems: "Env"},
		row{name: "same-fault"},
		row{name: "another-fault", problems: "FrozenVolume"},
		row{name: "scaled-to-zero", warnings: "Env"},
		row{name: "outlives-its-owner", problems: "Env"},
		row{name: "idle-stateful-set", warnings: "Env"},
		row{name: "on-no-node", warnings: "Env"},
		row{name: "suspended-job", warnings: "Env"},
		row{name: "suspended-cron-job", warnings: "Env"},
		row{name: "terminating", warnings: "Env"},
		row{name: "old-replica-set"},
		row{name: "finished"},
		row{name: "short-deadline"},
	)
}

// A fault of a token is a problem if it can harm a pod, and only a warning if no pod uses the token.
func TestDoctorTellsLeftoverTokensFromHarm(t *testing.T) {
	s := parallelTest(t)
	team := map[string]string{"team": s.ns}
	s.newNamespace(team, "")
	s.issue(0)
	selecting := v1alpha1.Target{NamespaceSelector: &metav1.LabelSelector{MatchLabels: team}}
	constant := v1alpha1.Target{Templates: map[string]string{"token.env": "SOTT={{ .Token }}", "proxy.env": "PROXY="}}
	resources := map[string]*v1alpha1.SottToken{}
	for _, resource := range []*v1alpha1.SottToken{
		testbed.SottToken(s.ns, "short-unused", time.Minute), testbed.SottToken(s.ns, "short-used", time.Minute),
		testbed.SottToken(s.ns, "suspended-unused", 0), testbed.SottToken(s.ns, "suspended-used", 0),
		testbed.SottToken(s.ns, "orphan-unused", 0), testbed.SottToken(s.ns, "orphan-used", 0),
		testbed.SottToken(s.ns, "no-consent", 0, selecting), testbed.SottToken(s.ns, "constant", 0, constant),
	} {
		s.create(resource)
		resources[resource.Name] = resource
	}
	for name, resource := range resources {
		s.wantReady(resource)
		switch kind, _, _ := strings.Cut(name, "-"); kind {
		case "short":
			defer s.delete(resource)
		case "suspended":
			s.edit(resource, func() { resource.Spec.Suspend = true })
			s.wantReady(resource)
		case "orphan":
			s.delete(resource) // This cluster has no garbage collector, so the target stays as with --cascade=orphan.
		}
	}
	copyOf := func(name string, expiresAt time.Time) client.Object {
		original := s.getSecret("signup")
		copied := s.secretRef(name)
		copied.Annotations = original.Annotations
		copied.Labels = original.Labels
		copied.Data = original.Data
		copied.Data["expiresAt"] = []byte(expiresAt.UTC().Format(time.RFC3339))
		return copied
	}
	past := time.Now().Add(-time.Minute)
	future := time.Now().Add(time.Hour)
	conflicting := testbed.SottToken(s.ns, "theirs", 0)
	s.create(copyOf("copy-unused", past), copyOf("copy-expired", past), copyOf("copy-current", future),
		s.foreignSecret("theirs", nil), conflicting, s.envPod("takes-theirs", "theirs", "token"))
	s.wantFailure(conflicting, "TargetConflict")
	for _, secret := range []string{"short-used", "suspended-used", "orphan-used", "copy-expired", "copy-current"} {
		s.create(s.pod("mounts-"+secret, secretVolume(secret)))
	}
	s.wantRows(s.runDoctor(),
		row{name: "short-unused", warnings: "MarginTooSmall"},
		row{name: "short-used", problems: "MarginTooSmall"},
		row{name: "suspended-unused", warnings: "Suspended"},
		row{name: "suspended-used", problems: "Suspended"},
		row{name: "orphan-unused", warnings: "OrphanedTarget"},
		row{name: "orphan-used", problems: "OrphanedTarget", says: "is gone"},
		row{name: "copy-unused", warnings: "CopiedTarget"},
		row{name: "copy-current", warnings: "CopiedTarget"},
		row{name: "copy-expired", problems: "CopiedTarget", says: "expired 1m"},
		row{name: "no-consent", warnings: "MissingConsent"},
		row{name: "constant", warnings: "EmptiedTemplate"},
		row{name: "theirs", problems: "TargetConflict"},
		row{name: "takes-theirs"},
	)
	if report := s.runDoctor("signup"); len(report.Findings) > 0 {
		t.Errorf("one sound token was asked about, and doctor found %+v", report.Findings)
	}
}

func TestDoctorTellsLeftoverLeasesFromAStoppedOperator(t *testing.T) {
	s := parallelTest(t)
	s.issue(0)
	// A state is the holder of a lease, and how long ago it was renewed.
	type state struct {
		holder string
		age    time.Duration
	}
	held := state{"a", -time.Hour}
	lapsed := state{"a", time.Minute}
	// The token was issued after the time of releasedEarlier, and before the time of released.
	releasedEarlier := state{"", time.Hour}
	released := state{"", -time.Minute}
	for name, c := range map[string]struct {
		// leases holds the state of the operator's main lease, and then that of a shard's lease, if there is one.
		leases      []state
		operatorPod bool
		main, shard row
	}{
		"a removed shard":    {leases: []state{held, released}, shard: row{warnings: "UnheldLease"}},
		"a crashed shard":    {leases: []state{held, lapsed}, shard: row{warnings: "UnheldLease"}},
		"a slow lease":       {leases: []state{lapsed}, main: row{warnings: "UnheldLease"}},
		"an earlier install": {leases: []state{releasedEarlier}, main: row{warnings: "UnheldLease"}},
		"a takeover":         {leases: []state{released}, operatorPod: true, main: row{warnings: "UnheldLease"}},
		"a stopped operator": {
			leases: []state{released, releasedEarlier},
			main:   row{problems: "OperatorNotRunning"}, shard: row{warnings: "UnheldLease"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := sandbox{t, s.ns}
			system := s.newNamespace(nil, "")
			c.main.name = lease.Name("")
			c.shard.name = lease.Name("shard")
			for i, state := range c.leases {
				found := &coordinationv1.Lease{ObjectMeta: system.secretRef([]row{c.main, c.shard}[i].name).ObjectMeta}
				found.Spec.HolderIdentity = &state.holder
				found.Spec.RenewTime = new(metav1.NewMicroTime(time.Now().Add(-state.age)))
				s.create(found)
				defer s.delete(found)
			}
			if c.operatorPod {
				pod := system.pod("operator", secretVolume("none"))
				pod.Labels["app.kubernetes.io/name"] = "sott-operator"
				s.createRunningPod(pod, time.Now())
				defer s.delete(pod, client.GracePeriodSeconds(0))
			}
			onlyThisInstall := s.proxyFlag(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
				if r.URL.Path == "/apis/coordination.k8s.io/v1/leases" || r.URL.Path == "/api/v1/pods" {
					r.URL.RawQuery += "&fieldSelector=metadata.namespace%3D" + system.ns
				}
				next.ServeHTTP(w, r)
			})
			s.wantRows(s.runDoctor(onlyThisInstall), c.main, c.shard)
		})
	}
}
