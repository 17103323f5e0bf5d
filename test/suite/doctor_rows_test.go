package suite

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	rbacv1 "k8s.io/api/rbac/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sott-operator/sott-operator/internal/cli/doctor"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// A row is what doctor must say of the object with one name.
type row struct {
	name string
	// problems and warnings are checks, in alphabetical order and separated by spaces.
	problems, warnings string
	// says is a pattern for their causes and fixes.
	says string
}

// runDoctor runs doctor, and checks that its exit status goes by the problems alone.
func (s sandbox) runDoctor(args ...string) doctor.Report {
	s.Helper()
	var diagnostics strings.Builder
	command := s.command(sottBinary, append([]string{"doctor", "-o", "json", "--namespace", s.ns}, args...)...)
	command.Stderr = &diagnostics
	out, err := command.Output()
	var report doctor.Report
	if json.Unmarshal(out, &report) != nil || command.ProcessState.ExitCode() != min(len(report.Findings), 1) {
		s.Fatalf("sott doctor %q: %v:\n%s%s", args, err, out, &diagnostics)
	}
	if leakPattern.Match(out) {
		s.Fatal("the report holds a secret or a token")
	}
	return report
}

// wantRows makes each row a test of its own.
func (s sandbox) wantRows(report doctor.Report, rows ...row) {
	s.Helper()
	for _, want := range rows {
		s.Run(want.name, func(t *testing.T) {
			problems, problemText := checksOf(report.Findings, want.name)
			warnings, warningText := checksOf(report.Warnings, want.name)
			if problems != want.problems || warnings != want.warnings {
				t.Fatalf("want %+v, got the problems %s and the warnings %s", want, problemText, warningText)
			}
			sandbox{t, s.ns}.wantText(problemText+warningText, want.says)
		})
	}
}

func checksOf(findings []doctor.Finding, name string) (checks, text string) {
	findings = slices.DeleteFunc(slices.Clone(findings), func(f doctor.Finding) bool {
		return !strings.HasSuffix(f.Object, "/"+name)
	})
	var names []string
	for _, finding := range findings {
		names = append(names, finding.Check)
	}
	slices.Sort(names)
	return strings.Join(names, " "), fmt.Sprint(findings)
}

// proxyFlag returns the flag that sends sott's requests through a handler, as the administrator.
func (s sandbox) proxyFlag(meddle func(http.ResponseWriter, *http.Request, http.Handler)) string {
	s.Helper()
	config, stop, err := testbed.Proxy(cluster.Config, meddle)
	s.must(err)
	s.Cleanup(stop)
	kubeconfig, err := cluster.WriteKubeconfig(config)
	s.must(err)
	return "--kubeconfig=" + kubeconfig
}

// readerFlag returns the flag for a user who may read these resources in this namespace, and nothing elsewhere.
func (s sandbox) readerFlag(name string, resources ...string) string {
	s.Helper()
	rule := rbacv1.PolicyRule{
		Verbs: []string{"get", "list"}, APIGroups: []string{"*"}, Resources: append(resources, "pods"),
	}
	user := s.ns + "-" + name
	s.create(&rbacv1.Role{ObjectMeta: s.secretRef(name).ObjectMeta, Rules: []rbacv1.PolicyRule{rule}}, &rbacv1.RoleBinding{
		ObjectMeta: s.secretRef(name).ObjectMeta,
		RoleRef:    rbacv1.RoleRef{Kind: "Role", Name: name},
		Subjects:   []rbacv1.Subject{{Kind: "User", Name: user}},
	})
	s.eventually(func() error {
		_, err := s.kubectl("", "get", "--raw", "/api/v1/namespaces/"+s.ns+"/pods", "--as", user)
		return err
	})
	return "--as=" + user
}

// deploymentOf returns a Deployment with the name of a pod, and that pod as its template.
func deploymentOf(pod *corev1.Pod, replicas int32) *appsv1.Deployment {
	return &appsv1.Deployment{
		ObjectMeta: metav1.ObjectMeta{Namespace: pod.Namespace, Name: pod.Name},
		Spec: appsv1.DeploymentSpec{
			Replicas: &replicas,
			Selector: &metav1.LabelSelector{MatchLabels: map[string]string{"app": pod.Name}},
			Template: corev1.PodTemplateSpec{ObjectMeta: metav1.ObjectMeta{Labels: pod.Labels}, Spec: pod.Spec},
		},
	}
}

// envPod returns a pod that takes one key of a Secret through env, and mounts nothing.
func (s sandbox) envPod(name, secret, key string) *corev1.Pod {
	pod := s.pod(name, corev1.VolumeSource{EmptyDir: &corev1.EmptyDirVolumeSource{}})
	from := &corev1.SecretKeySelector{LocalObjectReference: corev1.LocalObjectReference{Name: secret}, Key: key}
	pod.Spec.Containers[0].Env = []corev1.EnvVar{{Name: "SOTT", ValueFrom: &corev1.EnvVarSource{SecretKeyRef: from}}}
	return pod
}
