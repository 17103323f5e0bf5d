package suite

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	appsv1 "k8s.io/api/apps/v1"
	batchv1 "k8s.io/api/batch/v1"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/cli/doctor"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// command prepares a client program with a minimal environment. Its kubeconfig is the test cluster's, and its PATH
// is the cluster's folder, where kubectl can find sott as a plugin.
func (s sandbox) command(program string, args ...string) *exec.Cmd {
	command := exec.CommandContext(s.Context(), program, args...)
	command.Env = []string{
		"KUBECONFIG=" + cluster.Kubeconfig,
		"PATH=" + cluster.Dir,
		"HOME=" + s.TempDir(),
		"GORACE=atexit_sleep_ms=0",
	}
	return command
}

// sott runs the sott command in this namespace, checks its exit status, and returns its standard output and error.
func (s sandbox) sott(wantStatus int, args ...string) (stdout, stderr string) {
	s.Helper()
	var out, diagnostics strings.Builder
	command := s.command(sottBinary, append(args, "--namespace", s.ns)...)
	command.Stdout = &out
	command.Stderr = &diagnostics
	err := command.Run()
	if command.ProcessState.ExitCode() != wantStatus {
		s.Fatalf("sott %q: %v, not status %d:\n%s%s", args, err, wantStatus, &out, &diagnostics)
	}
	return out.String(), diagnostics.String()
}

// wantText checks that the text matches each regular expression.
func (s sandbox) wantText(text string, patterns ...string) {
	s.Helper()
	for _, pattern := range patterns {
		if !regexp.MustCompile(pattern).MatchString(text) {
			s.Errorf("no match for %s in:\n%s", pattern, text)
		}
	}
}

// wantFindings runs sott doctor, and checks that its findings are exactly those in want, in any order.
// Each is written as "<check> <kind> <name>".
func (s sandbox) wantFindings(want []string, args ...string) doctor.Report {
	s.Helper()
	out, _ := s.sott(min(len(want), 1), append(args, "doctor", "-o", "json")...)
	var report doctor.Report
	s.must(json.Unmarshal([]byte(out), &report))
	var got []string
	for _, finding := range report.Findings {
		got = append(got, finding.Check+" "+regexp.MustCompile(` .*/`).ReplaceAllString(finding.Object, " "))
		if len(finding.Problem) < 10 || len(finding.Fix) < 10 {
			s.Errorf("%+v lacks its problem or its fix", finding)
		}
	}
	slices.Sort(got)
	if !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		s.Errorf("want %q, got %s", want, out)
	}
	return report
}

func TestStatusListsTheTimeLeftAndTheTargets(t *testing.T) {
	s := parallelTest(t)
	if out, diagnostics := s.sott(0, "status"); out != "" || !strings.Contains(diagnostics, "No tokens") {
		t.Errorf("got %q, %q", out, diagnostics)
	}
	s.applyOpenTokSample()
	team := &metav1.LabelSelector{MatchLabels: map[string]string{"team": s.ns}}
	resource := s.issue(0, v1alpha1.Target{Name: "a"}, v1alpha1.Target{NamespaceSelector: team})
	out, _ := s.sott(0, "status")
	s.wantText(out,
		`SottToken +signup +yes +Issued +(9m\S*|10m) +[45]m\S* +`+s.ns+`/a,\[team=`+s.ns+`\]/signup\n`,
		`OpenTokToken +lobby +yes +Issued +2[34]h`,
	)

	out, _ = s.sott(0, "status", "sott/signup", "-o", "json")
	var listed []struct{ ExpiresAt time.Time }
	s.must(json.Unmarshal([]byte(out), &listed))
	if len(listed) != 1 || !listed[0].ExpiresAt.Equal(resource.Status.ExpiresAt.Time) {
		t.Error(out)
	}
	_, diagnostics := s.sott(1, "status", "opentok/signup")
	s.wantText(diagnostics, `no token "opentok/signup"`)

	s.must(os.Symlink(sottBinary, filepath.Join(cluster.Dir, "kubectl-sott")))
	plugin, err := s.command(testbed.Tool("kubectl"), "sott", "status", "-A").Output()
	help, helpErr := s.command(testbed.Tool("kubectl"), "sott", "status", "--help").Output()
	s.must(errors.Join(err, helpErr))
	s.wantText(string(plugin)+string(help), s.ns+` +SottToken +signup`, `kubectl sott status`)
}

func TestCredentialsComeFromASecret(t *testing.T) {
	s := parallelTest(t)
	s.issue(0)
	s.sott(0, "inspect", string(s.getSecret("signup").Data["token"]), "--from-secret", "loginradius")

	other := s.newNamespace(nil, "")
	renamed := other.secretRef("renamed")
	renamed.StringData = map[string]string{"LOGINRADIUS_API_KEY": testbed.APIKey + "\r\n", "secret": testbed.APISecret}
	s.create(renamed)
	_, diagnostics := s.sott(1, "generate", "--from-secret", other.ns+"/renamed")
	s.wantText(diagnostics, `it has: LOGINRADIUS_API_KEY, secret.*--secret-keys apiSecret=`)
	token, _ := s.sott(0, "generate", "--from-secret", other.ns+"/renamed", "--secret-keys", "apiSecret=secret")
	_, err := testbed.Minter().Verify(strings.TrimSuffix(token, "\n"), time.Now())
	s.must(err)
}

// editorFlag creates a user who may only edit tokens in this namespace, and returns the flag that acts as that user.
func (s sandbox) editorFlag() string {
	s.Helper()
	_, err := s.kubectl("", "create", "rolebinding", "editor",
		"--clusterrole", "sott-operator-editor", "--user", "editor")
	s.must(err)
	s.eventually(func() error {
		_, err := s.kubectl("", "get", "sott", "--as=editor")
		return err
	})
	return "--as=editor"
}

func TestRenewWaitsForTheNewToken(t *testing.T) {
	s := parallelTest(t)
	resource := s.issue(0)
	asEditor := s.editorFlag()
	s.applyOpenTokSample()
	s.waitForQuiet() // Within one second, equal windows would give an equal token.
	signup := s.getSecret("signup")
	lobby := s.getSecret("lobby")
	out, _ := s.sott(0, "renew", "signup", asEditor)
	s.must(renewedSince(signup)(s.getSecret("signup")))
	s.wantText(out, `signup +yes`)
	s.wantUnchanged(lobby)

	s.sott(2, "renew")
	s.edit(resource, func() { resource.Spec.Suspend = true })
	_, diagnostics := s.sott(1, "renew", "--all")
	s.must(renewedSince(lobby)(s.getSecret("lobby")))
	s.wantText(diagnostics, `signup: renewal is suspended; set`)

	s.edit(resource, func() { resource.Spec.Suspend = false })
	s.delete(s.secretRef("loginradius"))
	s.wantFailure(resource, "CredentialsNotFound")
	s.eventually(func() error { // On a busy machine the operator may take up the request only after the time-out.
		_, diagnostics := s.sott(1, "renew", "signup", "--timeout", "5s")
		return expect(strings.Contains(diagnostics, `CredentialsNotFound: Secret "loginradius"`), "%s", diagnostics)
	})
}

func TestTheCommandsNoticeThatNoOperatorRuns(t *testing.T) {
	s := serialTest(t)
	resource := s.issue(0)
	s.wantFindings(nil)

	s.must(operator.stop())
	s.wantFindings([]string{"OperatorNotRunning Lease sott-operator"})
	_, diagnostics := s.sott(1, "renew", "signup", "--timeout", "1s")
	s.wantText(diagnostics, "has not taken up the request")

	// For a user who may not read the lease, doctor infers from the resources' statuses that no operator runs.
	s.must(reload(s, resource))
	resource.Status.RenewsAt.Time = time.Now().Add(-time.Hour)
	resource.Status.ExpiresAt.Time = time.Now().Add(-time.Minute)
	s.must(cluster.Client.Status().Update(t.Context(), resource))
	s.create(testbed.SottToken(s.ns, "unseen", time.Minute))
	report := s.wantFindings([]string{
		"OperatorNotRunning SottToken signup", "OperatorNotRunning SottToken unseen", "MarginTooSmall SottToken unseen",
	}, s.editorFlag())
	s.wantText(fmt.Sprint(report.Unchecked), "lease", "Pods in namespace")
	out, _ := s.sott(0, "status")
	s.wantText(out, `signup +no +Expired +expired +due`, `unseen +no +Pending`)
	s.delete(testbed.SottToken(s.ns, "unseen", 0))

	// For a user who may read the target, doctor sees that the token is valid and only the status is stale.
	s.wantRows(s.runDoctor(), row{name: "signup", warnings: "StaleStatus"})
}

func TestDoctorFindsWhatWillFailLater(t *testing.T) {
	s := parallelTest(t)
	team := map[string]string{"team": s.ns}
	web := s.newNamespace(team, s.ns)
	unwilling := s.newNamespace(team, "")
	named := s.newNamespace(nil, "")
	templates := map[string]string{"config.json": "{{ .Token }}", "key": "{{ .APIKey }}"}
	s.issue(0,
		v1alpha1.Target{Templates: templates},
		v1alpha1.Target{Name: "shared", NamespaceSelector: &metav1.LabelSelector{MatchLabels: team}},
	)
	short := testbed.SottToken(s.ns, "short", time.Minute)
	refused := testbed.SottToken(s.ns, "refused", 0, v1alpha1.Target{Namespace: named.ns})
	s.create(short, refused)
	s.wantReady(short)
	s.wantFailure(refused, "TargetNotPermitted")
	defer s.delete(short)

	ref := func(name string) corev1.LocalObjectReference { return corev1.LocalObjectReference{Name: name} }
	pod := func(in sandbox, name string, volume corev1.VolumeSource, subPath, envKey string) *corev1.Pod {
		pod := in.pod(name, volume)
		container := &pod.Spec.Containers[0]
		container.VolumeMounts[0].SubPath = subPath
		if envKey != "" {
			key := &corev1.SecretKeySelector{LocalObjectReference: ref("signup"), Key: envKey}
			container.Env = []corev1.EnvVar{{Name: "SOTT", ValueFrom: &corev1.EnvVarSource{SecretKeyRef: key}}}
		}
		return pod
	}
	renamed := projectedVolume("signup")
	renamed.Projected.Sources[0].Secret.Items = []corev1.KeyToPath{{Key: "config.json", Path: "app/settings"}}
	s.create(
		pod(s, "whole-volume", secretVolume("signup"), "", ""),
		pod(s, "constant-keys", secretVolume("signup"), "key", "key"),
		pod(web, "no-target-here", secretVolume("signup"), "token", "token"),
		pod(s, "env", secretVolume("signup"), "", "token"),
		pod(s, "renamed", renamed, "app", ""),
		pod(s, "short", secretVolume("short"), "", ""),
		pod(unwilling, "waiting", secretVolume("shared"), "", ""),
		pod(web, "selected", secretVolume("shared"), "token", ""),
	)
	owned := pod(s, "owned", secretVolume("other"), "", "")
	owned.Spec.InitContainers = []corev1.Container{{
		Name:          "sidecar",
		Image:         "app",
		RestartPolicy: new(corev1.ContainerRestartPolicyAlways),
		EnvFrom: []corev1.EnvFromSource{
			{SecretRef: &corev1.SecretEnvSource{LocalObjectReference: ref("signup")}},
		},
	}}
	template := corev1.PodTemplateSpec{ObjectMeta: metav1.ObjectMeta{Labels: owned.Labels}, Spec: owned.Spec}
	deployment := &appsv1.Deployment{
		ObjectMeta: s.secretRef("app").ObjectMeta,
		Spec: appsv1.DeploymentSpec{
			Selector: &metav1.LabelSelector{MatchLabels: owned.Labels},
			Template: template,
		},
	}
	template.Spec.RestartPolicy = corev1.RestartPolicyNever
	s.create(deployment, &batchv1.CronJob{ObjectMeta: s.secretRef("nightly").ObjectMeta, Spec: batchv1.CronJobSpec{
		Schedule: "@daily",
		JobTemplate: batchv1.JobTemplateSpec{
			Spec: batchv1.JobSpec{Template: template, ActiveDeadlineSeconds: new(int64(3600))},
		},
	}})
	controller := metav1.NewControllerRef(deployment, appsv1.SchemeGroupVersion.WithKind("Deployment"))
	owned.OwnerReferences = []metav1.OwnerReference{*controller}
	s.create(owned)

	s.wantFindings([]string{
		"Env Pod env", "SubPath Pod renamed", "SubPath Pod selected",
		"EnvFrom Deployment app", "EnvFrom CronJob nightly",
		"MarginTooSmall SottToken short", "MissingConsent Pod waiting", "MissingConsent SottToken refused",
	})
	out, _ := s.sott(1, "doctor")
	s.wantText(out,
		`Fix: add "`+s.ns+`" to the annotation tokens.sott.dev/accept-from of Namespace "`+unwilling.ns,
		`Fix: raise spec.validity`,
		`Problems found: 8`,
	)
}
