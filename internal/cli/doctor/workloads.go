package doctor

import (
	"context"

	appsv1 "k8s.io/api/apps/v1"
	batchv1 "k8s.io/api/batch/v1"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"
	"sigs.k8s.io/controller-runtime/pkg/client"
)

type workloadKind struct {
	name string
	list client.ObjectList
}

// workloadKinds has owners ahead of what they own.
var workloadKinds = []workloadKind{
	{"Deployment", &appsv1.DeploymentList{}},
	{"StatefulSet", &appsv1.StatefulSetList{}},
	{"DaemonSet", &appsv1.DaemonSetList{}},
	{"CronJob", &batchv1.CronJobList{}},
	{"ReplicaSet", &appsv1.ReplicaSetList{}},
	{"Job", &batchv1.JobList{}},
	{"Pod", &corev1.PodList{}},
}

// reportedChecks has, for each workload, the checks that it or one of its owners has failed.
type reportedChecks map[types.UID]map[string]severity

// checkWorkloads reports each fault once, on the object that has to be edited.
func (e *examination) checkWorkloads(ctx context.Context) {
	namespaces := e.workloadNamespaces()
	reported := reportedChecks{}
	for _, kind := range workloadKinds {
		if e.scope.Namespace == "" {
			err := e.checkKind(ctx, kind, metav1.NamespaceAll, reported)
			if err == nil {
				continue
			}
			e.skip("%ss in the namespaces that hold no token: %v", kind.name, err)
		}
		for _, namespace := range namespaces {
			err := e.checkKind(ctx, kind, namespace, reported)
			if err == nil {
				continue
			}
			e.skip("%ss in namespace %q: %v", kind.name, namespace, err)
			if kind.name == "Pod" {
				e.unseenPods.Insert(namespace)
			}
		}
	}
}

// workloadNamespaces returns the namespace that was asked about, and those that hold its tokens or should.
func (e *examination) workloadNamespaces() []string {
	namespaces := sets.New(e.scope.Namespace)
	for secret := range sets.KeySet(e.targets).Union(sets.KeySet(e.strays)).Union(sets.KeySet(e.refused)) {
		namespaces.Insert(secret.Namespace)
	}
	return sets.List(namespaces.Delete(metav1.NamespaceAll))
}

func (e *examination) checkKind(
	ctx context.Context, kind workloadKind, namespace string, reported reportedChecks,
) error {
	list := kind.list.DeepCopyObject().(client.ObjectList)
	if err := e.api.List(ctx, list, client.InNamespace(namespace)); err != nil {
		return err
	}
	return meta.EachListItem(list, func(item runtime.Object) error {
		if w := workloadOf(kind.name, item.(client.Object)); w != nil {
			e.checkWorkload(ctx, w, reported)
		}
		return nil
	})
}

func (e *examination) checkWorkload(ctx context.Context, w *workload, reported reportedChecks) {
	e.report.Checked.Workloads++
	p := &podCheck{examination: e, workload: w, namespace: w.object.GetNamespace(), failed: map[string]severity{}}
	if owner := metav1.GetControllerOfNoCopy(w.object); owner != nil {
		p.ownerFailed = reported[owner.UID]
	}
	p.check(ctx)
	for check, level := range p.ownerFailed {
		p.failed[check] = max(p.failed[check], level)
	}
	if len(p.failed) > 0 && w.pod == nil {
		reported[w.object.GetUID()] = p.failed
	}
}
