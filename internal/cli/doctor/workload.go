package doctor

import (
	"cmp"
	"slices"
	"time"

	appsv1 "k8s.io/api/apps/v1"
	batchv1 "k8s.io/api/batch/v1"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/utils/ptr"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/internal/core/rotation"
)

// A workload is a pod, or an object that makes pods from a template.
type workload struct {
	kind   string
	object client.Object
	// podMeta and spec are the pod's or the template's.
	podMeta *metav1.ObjectMeta
	spec    *corev1.PodSpec
	// jobLabels are those that a CronJob gives its Jobs, which do not reach the pods.
	jobLabels map[string]string
	// idle says that it wants no pod now: it is scaled to zero, suspended, or being deleted.
	idle bool
	// A Job gets a fresh token at its start. runsFor is how long it is known to run: its deadline, or its age.
	isJob   bool
	runsFor time.Duration
	// pod is nil for a template.
	pod *corev1.Pod
}

// workloadOf returns nil for what has finished, or is kept only as history.
func workloadOf(kind string, object client.Object) *workload {
	w := &workload{kind: kind, object: object}
	switch o := object.(type) {
	case *appsv1.Deployment:
		w.setTemplate(&o.Spec.Template, isZero(o.Spec.Replicas))
	case *appsv1.StatefulSet:
		w.setTemplate(&o.Spec.Template, isZero(o.Spec.Replicas))
	case *appsv1.DaemonSet:
		w.setTemplate(&o.Spec.Template, o.Status.ObservedGeneration > 0 && o.Status.DesiredNumberScheduled == 0)
	case *appsv1.ReplicaSet:
		if isZero(o.Spec.Replicas) {
			return nil
		}
		w.setTemplate(&o.Spec.Template, false)
	case *batchv1.CronJob:
		w.setJob(&o.Spec.JobTemplate.Spec, o.Spec.Suspend)
		w.jobLabels = o.Spec.JobTemplate.Labels
	case *batchv1.Job:
		if slices.ContainsFunc(o.Status.Conditions, endsJob) {
			return nil
		}
		w.setJob(&o.Spec, o.Spec.Suspend)
	case *corev1.Pod:
		if o.Status.Phase == corev1.PodSucceeded || o.Status.Phase == corev1.PodFailed {
			return nil
		}
		w.setPod(o)
	}
	w.idle = w.idle || object.GetDeletionTimestamp() != nil
	return w
}

func isZero(replicas *int32) bool { return ptr.Deref(replicas, 1) == 0 }

func endsJob(c batchv1.JobCondition) bool {
	return c.Status == corev1.ConditionTrue && (c.Type == batchv1.JobComplete || c.Type == batchv1.JobFailed)
}

func (w *workload) setTemplate(template *corev1.PodTemplateSpec, idle bool) {
	w.podMeta, w.spec, w.idle = &template.ObjectMeta, &template.Spec, idle
}

func (w *workload) setJob(job *batchv1.JobSpec, suspend *bool) {
	w.setTemplate(&job.Template, ptr.Deref(suspend, false))
	w.isJob = true
	w.runsFor = seconds(cmp.Or(job.ActiveDeadlineSeconds, w.spec.ActiveDeadlineSeconds))
}

func (w *workload) setPod(pod *corev1.Pod) {
	w.pod, w.podMeta, w.spec = pod, &pod.ObjectMeta, &pod.Spec
	owner := metav1.GetControllerOfNoCopy(pod)
	if owner == nil || owner.Kind != "Job" {
		// A deadline of its own ends a pod as that of a Job does.
		w.isJob, w.runsFor = pod.Spec.ActiveDeadlineSeconds != nil, seconds(pod.Spec.ActiveDeadlineSeconds)
		return
	}
	w.isJob = true
	if since := runningSince(pod); !since.IsZero() {
		w.runsFor = time.Since(since)
	}
}

func seconds(count *int64) time.Duration { return time.Duration(ptr.Deref(count, 0)) * time.Second }

// runningSince returns when the longest-running container of a pod started, or zero.
func runningSince(pod *corev1.Pod) (since time.Time) {
	for _, container := range pod.Status.ContainerStatuses {
		if running := container.State.Running; running != nil {
			since = rotation.Earlier(since, running.StartedAt.Time)
		}
	}
	return since
}
