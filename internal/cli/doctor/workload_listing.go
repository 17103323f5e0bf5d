package doctor

import (
	appsv1 "k8s.io/api/apps/v1"
	batchv1 "k8s.io/api/batch/v1"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"
	"sigs.k8s.io/controller-runtime/pkg/client"
)

type workloadKind struct {
	name string
	list client.ObjectList
}

// workloadKinds lists each owner before the kinds that it owns, so that a fault is found on the owner first.
var workloadKinds = []workloadKind{
	{"Deployment", &appsv1.DeploymentList{}},
	{"StatefulSet", &appsv1.StatefulSetList{}},
	{"DaemonSet", &appsv1.DaemonSetList{}},
	{"CronJob", &batchv1.CronJobList{}},
	{"ReplicaSet", &appsv1.ReplicaSetList{}},
	{"Job", &batchv1.JobList{}},
	{"Pod", &corev1.PodList{}},
}

// failedChecksByUID holds, for each workload, the checks that it or one of its owners has failed, with their severity.
type failedChecksByUID map[types.UID]map[string]severity

// checkWorkloads checks the workloads of every kind. It reports each fault once, on the object that has to be edited: a
// fault of a Deployment is not repeated for its ReplicaSets and pods.
func (e *examination) checkWorkloads() {
	namespaces := e.workloadNamespaces()
	reported := failedChecksByUID{}
	for _, kind := range workloadKinds {
		if e.scope.Namespace == "" {
			err := e.checkKind(kind, metav1.NamespaceAll, reported)
			if err == nil {
				continue
			}
			// The list across all namespaces failed, so fall back to the namespaces that hold tokens.
			e.noteUnreadable(err, "%ss in the namespaces that hold no token", kind.name)
		}
		for _, namespace := range namespaces {
			err := e.checkKind(kind, namespace, reported)
			if err == nil {
				continue
			}
			e.noteUnreadable(err, "%ss in namespace %q", kind.name, namespace)
			if kind.name == "Pod" {
				e.namespacesWithUnlistedPods.Insert(namespace)
			}
		}
	}
}

// workloadNamespaces returns the namespace that the command was asked about, those that hold its tokens, and those that
// would hold one if there were consent.
func (e *examination) workloadNamespaces() []string {
	namespaces := sets.New(e.scope.Namespace)
	secrets := sets.KeySet(e.targets).Union(sets.KeySet(e.unrenewed)).Union(sets.KeySet(e.withoutConsent))
	for secret := range secrets {
		namespaces.Insert(secret.Namespace)
	}
	namespaces.Delete(metav1.NamespaceAll)
	return sets.List(namespaces)
}

// checkKind lists and checks the workloads of one kind in one namespace, or in all namespaces.
func (e *examination) checkKind(kind workloadKind, namespace string, reported failedChecksByUID) error {
	workloads, err := e.objects.workloads(kind, namespace)
	for _, object := range workloads {
		if w := workloadOf(kind.name, object); w != nil {
			e.checkWorkload(w, reported)
		}
	}
	return err
}

// checkWorkload checks one workload, and adds the checks that it failed to reported.
func (e *examination) checkWorkload(w *workload, reported failedChecksByUID) {
	e.report.Checked.Workloads++
	c := &workloadChecker{
		examination: e,
		workload:    w,
		namespace:   w.object.GetNamespace(),
		failed:      map[string]severity{},
	}
	if owner := metav1.GetControllerOfNoCopy(w.object); owner != nil {
		c.ownerFailed = reported[owner.UID]
	}
	c.check()
	// Pass the failures of the owners on as well, so that a Deployment's reach the pods of its ReplicaSet.
	for check, level := range c.ownerFailed {
		c.failed[check] = max(c.failed[check], level)
	}
	if len(c.failed) > 0 && w.pod == nil {
		reported[w.object.GetUID()] = c.failed
	}
}
