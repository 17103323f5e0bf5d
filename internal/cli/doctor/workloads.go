package doctor

import (
	"cmp"
	"context"
	"slices"
	"time"

	appsv1 "k8s.io/api/apps/v1"
	batchv1 "k8s.io/api/batch/v1"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/utils/ptr"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/internal/core/rotation"
)

// workloadKinds has owners ahead of what they own.
var workloadKinds = []struct {
	name string
	list client.ObjectList
}{
	{"Deployment", &appsv1.DeploymentList{}},
	{"StatefulSet", &appsv1.StatefulSetList{}},
	{"DaemonSet", &appsv1.DaemonSetList{}},
	{"CronJob", &batchv1.CronJobList{}},
	{"ReplicaSet", &appsv1.ReplicaSetList{}},
	{"Job", &batchv1.JobList{}},
	{"Pod", &corev1.PodList{}},
}

// checkWorkloads reports each fault once, on the object that has to be edited.
func (e *examination) checkWorkloads(ctx context.Context) {
	namespaces := sets.New[string]()
	for target := range e.targets {
		namespaces.Insert(target.Namespace)
	}
	for _, namespace := range sets.List(namespaces) {
		reported := sets.New[types.UID]()
		for _, kind := range workloadKinds {
			list := kind.list.DeepCopyObject().(client.ObjectList)
			if err := e.api.List(ctx, list, client.InNamespace(namespace)); err != nil {
				e.skip("%ss in namespace %q: %v", kind.name, namespace, err)
				continue
			}
			_ = meta.EachListItem(list, func(item runtime.Object) error {
				e.checkWorkload(ctx, kind.name, item.(client.Object), reported)
				return nil
			})
		}
	}
}

func (e *examination) checkWorkload(ctx context.Context, kind string, workload client.Object, reported sets.Set[types.UID]) {
	if owner := metav1.GetControllerOfNoCopy(workload); owner != nil && reported.Has(owner.UID) {
		reported.Insert(workload.GetUID())
		return
	}
	spec := runningSpec(workload)
	if spec == nil {
		return
	}
	before := len(e.Findings)
	pod := podCheck{examination: e, object: describe(kind, workload), namespace: workload.GetNamespace(), spec: spec}
	pod.noteLifetime(workload)
	pod.check(ctx)
	if len(e.Findings) > before {
		reported.Insert(workload.GetUID())
	}
}

func (p *podCheck) noteLifetime(workload client.Object) {
	deadline := func(job *batchv1.JobSpec) time.Duration {
		return time.Duration(ptr.Deref(cmp.Or(job.ActiveDeadlineSeconds, p.spec.ActiveDeadlineSeconds), 0)) * time.Second
	}
	switch w := workload.(type) {
	case *batchv1.CronJob:
		p.isJob, p.runsFor = true, deadline(&w.Spec.JobTemplate.Spec)
	case *batchv1.Job:
		p.isJob, p.runsFor = true, deadline(&w.Spec)
	case *corev1.Pod:
		for _, container := range w.Status.ContainerStatuses {
			if running := container.State.Running; running != nil {
				p.runningSince = rotation.Earlier(p.runningSince, running.StartedAt.Time)
			}
		}
		owner := metav1.GetControllerOfNoCopy(w)
		if p.isJob = owner != nil && owner.Kind == "Job"; !p.runningSince.IsZero() {
			p.runsFor = time.Since(p.runningSince)
		}
	}
}

// runningSpec returns nil for what has finished, or is kept only as history.
func runningSpec(workload client.Object) *corev1.PodSpec {
	switch w := workload.(type) {
	case *appsv1.Deployment:
		return &w.Spec.Template.Spec
	case *appsv1.StatefulSet:
		return &w.Spec.Template.Spec
	case *appsv1.DaemonSet:
		return &w.Spec.Template.Spec
	case *batchv1.CronJob:
		return &w.Spec.JobTemplate.Spec.Template.Spec
	case *appsv1.ReplicaSet:
		if w.Spec.Replicas == nil || *w.Spec.Replicas > 0 {
			return &w.Spec.Template.Spec
		}
	case *batchv1.Job:
		if !slices.ContainsFunc(w.Status.Conditions, func(c batchv1.JobCondition) bool {
			return c.Status == corev1.ConditionTrue && (c.Type == batchv1.JobComplete || c.Type == batchv1.JobFailed)
		}) {
			return &w.Spec.Template.Spec
		}
	case *corev1.Pod:
		if w.Status.Phase != corev1.PodSucceeded && w.Status.Phase != corev1.PodFailed {
			return &w.Spec
		}
	}
	return nil
}
