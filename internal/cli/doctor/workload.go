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
	// podMeta and spec belong to the pod, or to the pod template.
	podMeta *metav1.ObjectMeta
	spec    *corev1.PodSpec
	// path leads from the object to the pod template, and ends in a dot. It is empty for a pod.
	path string
	// jobLabels are the labels that a CronJob gives its Jobs. They are not passed on to the pods.
	jobLabels map[string]string
	// idle says that the workload needs no pod now, because it is scaled to zero, suspended or being deleted.
	idle bool
	// isJob says that the pods run for a limited time. Such a pod gets a fresh token when it starts, so it needs no
	// renewal if it ends soon enough.
	isJob bool
	// knownRunTime is how long a job is known to run: its deadline, or the age of its pod. It is zero if not known.
	knownRunTime time.Duration
	// pod is nil unless the workload is itself a pod.
	pod *corev1.Pod
}

// workloadOf describes an object as a workload. It returns nil for a pod or Job that has finished, and for a ReplicaSet
// with no replicas, which is usually kept only as a Deployment's history.
func workloadOf(kind string, object client.Object) *workload {
	w := &workload{kind: kind, object: object}
	switch o := object.(type) {
	case *appsv1.Deployment:
		w.setTemplate(&o.Spec.Template, isScaledToZero(o.Spec.Replicas))
	case *appsv1.StatefulSet:
		w.setTemplate(&o.Spec.Template, isScaledToZero(o.Spec.Replicas))
	case *appsv1.DaemonSet:
		matchesNoNode := o.Status.ObservedGeneration > 0 && o.Status.DesiredNumberScheduled == 0
		w.setTemplate(&o.Spec.Template, matchesNoNode)
	case *appsv1.ReplicaSet:
		if isScaledToZero(o.Spec.Replicas) {
			return nil
		}
		w.setTemplate(&o.Spec.Template, false)
	case *batchv1.CronJob:
		w.setJob(&o.Spec.JobTemplate.Spec, o.Spec.Suspend)
		w.path = "spec.jobTemplate." + w.path
		w.jobLabels = o.Spec.JobTemplate.Labels
	case *batchv1.Job:
		if slices.ContainsFunc(o.Status.Conditions, isJobFinished) {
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

func isScaledToZero(replicas *int32) bool { return ptr.Deref(replicas, 1) == 0 }

func isJobFinished(c batchv1.JobCondition) bool {
	return c.Status == corev1.ConditionTrue && (c.Type == batchv1.JobComplete || c.Type == batchv1.JobFailed)
}

func (w *workload) setTemplate(template *corev1.PodTemplateSpec, idle bool) {
	w.path = "spec.template."
	w.podMeta = &template.ObjectMeta
	w.spec = &template.Spec
	w.idle = idle
}

func (w *workload) setJob(job *batchv1.JobSpec, suspend *bool) {
	w.setTemplate(&job.Template, ptr.Deref(suspend, false))
	w.isJob = true
	w.knownRunTime = secondsToDuration(cmp.Or(job.ActiveDeadlineSeconds, w.spec.ActiveDeadlineSeconds))
}

func (w *workload) setPod(pod *corev1.Pod) {
	w.pod = pod
	w.podMeta = &pod.ObjectMeta
	w.spec = &pod.Spec
	owner := metav1.GetControllerOfNoCopy(pod)
	if owner == nil || owner.Kind != "Job" {
		// A pod with its own deadline also runs for a limited time, so it is treated like a Job.
		w.isJob = pod.Spec.ActiveDeadlineSeconds != nil
		w.knownRunTime = secondsToDuration(pod.Spec.ActiveDeadlineSeconds)
		return
	}
	w.isJob = true
	if since := runningSince(pod); !since.IsZero() {
		w.knownRunTime = time.Since(since)
	}
}

func secondsToDuration(count *int64) time.Duration {
	return time.Duration(ptr.Deref(count, 0)) * time.Second
}

// runningSince returns when the longest-running container of a pod started, or the zero time if none is running.
func runningSince(pod *corev1.Pod) (since time.Time) {
	for _, container := range pod.Status.ContainerStatuses {
		if running := container.State.Running; running != nil {
			since = rotation.Earlier(since, running.StartedAt.Time)
		}
	}
	return since
}
