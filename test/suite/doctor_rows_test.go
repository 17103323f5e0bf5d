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

// A row states what sott doctor must report about the object with one name.
type row struct {
	name string
	// problems and warnings are the names of checks, in alphabetical order and separated by spaces.
	problems, warnings string
	// says is a regular expression that the text of those findings must match.
	says string
}

// runDoctor runs sott doctor and returns its report. It checks that the exit status is 1 if there are problems and
// 0 otherwise, whatever the warnings, and that the report holds no secret or token.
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

// wantRows compares the report with each row, in a subtest for each.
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

// checksOf returns the sorted check names, and the whole text, of the findings about the object with that name.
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
func (s sandbox) proxyFlag(intercept func(http.ResponseWriter, *http.Request, http.Handler)) string {
	s.Helper()
	config, stop, err := testbed.Proxy(cluster.Config, intercept)
	s.must(err)
	s.Cleanup(stop)
	kubeconfig, err := cluster.WriteKubeconfig(config)
	s.must(err)
	return "--kubeconfig=" + kubeconfig
}

// readerFlag creates a user who may read pods and these resources in this namespace, and nothing elsewhere.
// It returns the flag that acts as that user.
func (s sandbox) readerFlag(name string, resources ...string) string {
	s.Helper()
	rule := rbacv1.PolicyRule{
		Verbs: []string{"get", "list"}, APIGroups: []string{"*"}, Resources: append(resources, "pods"),
	}
	user := s.ns + "-" + name
	objectMeta := metav1.ObjectMeta{Namespace: s.ns, Name: name}
	s.create(&rbacv1.Role{ObjectMeta: objectMeta, Rules: []rbacv1.PolicyRule{rule}}, &rbacv1.RoleBinding{
		ObjectMeta: objectMeta,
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
