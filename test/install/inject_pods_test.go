package install

import (
	"cmp"
	"os"
	"path/filepath"
	"slices"
	"strings"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/yaml"

	"github.com/sott-operator/sott-operator/test/testbed"
)

const (
	agentLabel       = "tokens.sott.dev/agent"
	tokenPath        = "/var/run/secrets/kubernetes.io/serviceaccount"
	defaultResources = "{requests: {cpu: 10m, memory: 16Mi}, limits: {cpu: 100m, memory: 32Mi}}"
)

// labelledPod returns a pod that has label as the value of the agent's label, and a spec that is given in YAML.
// By default it has the Secret volume "sott", and an app that mounts its first volume.
func (b testBed) labelledPod(label, spec string) *corev1.Pod {
	b.Helper()
	pod := &corev1.Pod{ObjectMeta: metav1.ObjectMeta{Name: "app", Labels: map[string]string{agentLabel: label}}}
	b.must(yaml.UnmarshalStrict([]byte(spec), &pod.Spec))
	if pod.Spec.Volumes == nil {
		source := corev1.VolumeSource{Secret: &corev1.SecretVolumeSource{SecretName: "signup"}}
		pod.Spec.Volumes = []corev1.Volume{{Name: "sott", VolumeSource: source}}
	}
	if pod.Spec.Containers == nil {
		mounts := []corev1.VolumeMount{{Name: pod.Spec.Volumes[0].Name, MountPath: "/sott"}}
		pod.Spec.Containers = []corev1.Container{{Name: "app", Image: "app", VolumeMounts: mounts}}
	}
	return pod
}

// samplePod returns the pod of a Deployment in config/samples.
func (b testBed) samplePod(file string) *corev1.Pod {
	b.Helper()
	text, err := os.ReadFile(filepath.Join(testbed.Root(), "config/samples", file))
	b.must(err)
	var sample appsv1.Deployment
	b.must(yaml.UnmarshalStrict(text, &sample))
	pod := &corev1.Pod{ObjectMeta: sample.Spec.Template.ObjectMeta, Spec: sample.Spec.Template.Spec}
	pod.Name = "app"
	return pod
}

// admit creates a pod in a dry run, and returns it as the API server would store it.
func (b testBed) admit(namespace string, pod *corev1.Pod) (*corev1.Pod, error) {
	pod = pod.DeepCopy()
	pod.Namespace = namespace
	err := b.Client.Create(b.Context(), pod, client.DryRunAll)
	return pod, err
}

// wantSame compares a value with one given in YAML.
func (b testBed) wantSame(got any, want string) {
	b.Helper()
	var parsed any
	b.must(yaml.Unmarshal([]byte(want), &parsed))
	wantText, err := yaml.Marshal(parsed)
	b.must(err)
	gotText, err := yaml.Marshal(got)
	b.must(err)
	if string(gotText) != string(wantText) {
		b.Errorf("got\n%s\nwant\n%s", gotText, wantText)
	}
}

func initNames(pod *corev1.Pod) []string {
	names := []string{}
	for _, container := range pod.Spec.InitContainers {
		names = append(names, container.Name)
	}
	return names
}

func volumeNamed(pod *corev1.Pod, name string) corev1.VolumeSource {
	for _, volume := range pod.Spec.Volumes {
		if volume.Name == name {
			return volume.VolumeSource
		}
	}
	return corev1.VolumeSource{}
}

// wantEveryPodCase checks the installed policies, which must have the default settings.
func (b testBed) wantEveryPodCase() {
	b.step("the sidecar", theSidecar)
	b.step("serves", servedVolumes)
	b.step("refuses", refusals)
	b.step("runs as", agentUsers)
	b.step("leaves alone", podsLeftAlone)
	b.step("fits pod-level resources", podLevelResources)
	b.step("fits LimitRanges", limitRanges)
	b.step("lets an app start without an optional Secret", optionalSecret)
	b.step("lets a pod be applied again", appliedAgain)
	b.step("beside webhooks", besideWebhooks)
}

func theSidecar(b testBed) {
	pod, err := b.admit("strict", b.samplePod("workload-label.yaml"))
	b.must(err)
	b.wantSame(pod.Spec.InitContainers, `
- name: sott-agent-sott
  image: `+defaultImage+`
  imagePullPolicy: IfNotPresent
  command: [/sott-agent, --from=/target, --to=/sott]
  restartPolicy: Always
  startupProbe:
    exec: {command: [/sott-agent, --check, --to=/sott]}
    periodSeconds: 1
    timeoutSeconds: 5
    failureThreshold: 120
    successThreshold: 1
  resources: `+defaultResources+`
  volumeMounts:
  - {name: sott-from-sott, mountPath: /target, readOnly: true}
  - {name: sott, mountPath: /sott}
  - {name: sott-empty-sott, mountPath: `+tokenPath+`, readOnly: true}
  securityContext:
    allowPrivilegeEscalation: false
    readOnlyRootFilesystem: true
    runAsNonRoot: true
    capabilities: {drop: [ALL]}
    seccompProfile: {type: RuntimeDefault}
  terminationMessagePath: /dev/termination-log
  terminationMessagePolicy: File`)
}

func servedVolumes(b testBed) {
	long := strings.Repeat("a", 51) + "-" + strings.Repeat("b", 11)
	const several = `volumes:
- {name: sott, secret: {secretName: signup, defaultMode: 0440, optional: true}}
- {name: other, secret: {secretName: other}}
- {name: video, projected: {defaultMode: 0444, sources: [{configMap: {name: page}}, {secret: {name: video}}]}}`
	for _, c := range []struct{ name, label, spec, initContainers string }{
		{"a pod with no init container", "sott", "", "[sott-agent-sott]"},
		{"ahead of init containers", "sott", "initContainers: [{name: own, image: app}]", "[sott-agent-sott, own]"},
		{"several volumes", "sott.video", several, "[sott-agent-sott, sott-agent-video]"},
		{"a projected volume alone", "video", several, "[sott-agent-video]"},
		{"a name given twice", "sott.sott", "", "[sott-agent-sott]"},
		{"the longest name", long, "volumes: [{name: " + long + ", secret: {secretName: signup}}]",
			"[sott-agent-" + long[:51] + "]"},
	} {
		b.step(c.name, func(b testBed) {
			pod := b.labelledPod(c.label, c.spec)
			after, err := b.admit("web", pod)
			b.must(err)
			pod.Labels = nil
			before, err := b.admit("web", pod)
			b.must(err)
			b.wantSame(initNames(after), c.initContainers)
			b.wantVolumesMoved(before, after)
			b.wantAppUnchanged(before, after)
		})
	}
}

// wantVolumesMoved checks each agent's mounts: the app's original volume at /target, the emptyDir that replaces it at
// /sott, and another emptyDir in place of the service account token.
func (b testBed) wantVolumesMoved(before, after *corev1.Pod) {
	b.Helper()
	added := len(after.Spec.InitContainers) - len(before.Spec.InitContainers)
	for _, agent := range after.Spec.InitContainers[:added] {
		mounted := map[string]string{}
		for _, mount := range agent.VolumeMounts {
			mounted[mount.MountPath] = mount.Name
		}
		former, err := yaml.Marshal(volumeNamed(before, mounted["/sott"]))
		b.must(err)
		b.wantSame(volumeNamed(after, mounted["/target"]), string(former))
		b.wantSame(volumeNamed(after, mounted["/sott"]), "emptyDir: {medium: Memory, sizeLimit: 8Mi}")
		b.wantSame(volumeNamed(after, mounted[tokenPath]), "emptyDir: {medium: Memory, sizeLimit: 4Ki}")
	}
}

// wantAppUnchanged checks that the policy has not changed the app's containers, and that the app still has its service
// account token. That token's volume has a random name, which is left out of the comparison.
func (b testBed) wantAppUnchanged(before, after *corev1.Pod) {
	b.Helper()
	for _, pod := range []*corev1.Pod{before, after} {
		mounts := pod.Spec.Containers[0].VolumeMounts
		token := slices.IndexFunc(mounts, func(mount corev1.VolumeMount) bool { return mount.MountPath == tokenPath })
		if token < 0 || volumeNamed(pod, mounts[token].Name).Projected == nil {
			b.Fatalf("the app has no service account token: %v", mounts)
		}
		mounts[token].Name = "token"
	}
	want, err := yaml.Marshal(before.Spec.Containers)
	b.must(err)
	b.wantSame(after.Spec.Containers, string(want))
}

func refusals(b testBed) {
	const secret = "{name: sott, secret: {secretName: signup}}"
	for _, c := range []struct{ name, label, spec, says string }{
		{"an empty label", "", "", "tokens.sott.dev/agent is empty"},
		{"the Secret's name", "signup", "", `"signup", which is no volume`},
		{"one wrong name of two", "sott.video", "", `"video", which is no volume`},
		{"two dots", "sott..sott", "", `"", which is no volume`},
		{"a pod with no volumes", "sott",
			"{automountServiceAccountToken: false, volumes: [], containers: [{name: app, image: app}]}",
			`"sott", which is no volume`},
		{"a Windows pod", "sott", "os: {name: windows}", "on a Windows pod"},
		{"a pod for Windows nodes", "sott", "nodeSelector: {kubernetes.io/os: windows}", "on a Windows pod"},
		{"an emptyDir", "sott", "volumes: [{name: sott, emptyDir: {}}]", `"sott", which has no Secret`},
		{"a projected volume with no Secret", "sott",
			"volumes: [{name: sott, projected: {sources: [{configMap: {name: page}}]}}]",
			`"sott", which has no Secret`},
		{"a container with the agent's name", "sott", "initContainers: [{name: sott-agent-sott, image: app}]",
			`"sott", whose agent needs the name of the container "sott-agent-sott"`},
		{"a volume with the Secret's new name", "sott", "volumes: [" + secret + ", {name: sott-from-sott}]",
			`"sott", whose agent needs the name of the volume "sott-from-sott"`},
		{"a volume with the empty one's name", "sott", "volumes: [" + secret + ", {name: sott-empty-sott}]",
			`"sott", whose agent needs the name of the volume "sott-empty-sott"`},
	} {
		b.step(c.name, func(b testBed) {
			_, err := b.admit("web", b.labelledPod(c.label, c.spec))
			if err == nil || !strings.Contains(err.Error(), c.says) {
				b.Errorf("got %v", err)
			}
		})
	}
}

func agentUsers(b testBed) {
	const (
		nonRoot   = "{runAsNonRoot: true}"
		rootGroup = "{runAsNonRoot: true, runAsGroup: 0}"
		root      = "{runAsNonRoot: false, runAsUser: 0, runAsGroup: 0}"
		mode0400  = "secret: {secretName: signup, defaultMode: 0400}"
		mode0440  = "secret: {secretName: signup, defaultMode: 0440}"
		item0400  = "projected: {sources: [{secret: {name: signup, items: [{key: token, path: token, mode: 0400}]}}]}"
	)
	for _, c := range []struct{ name, podContext, volume, want string }{
		{"its image's user", "{}", "", nonRoot},
		{"the pod's user", "{runAsUser: 1000}", "", nonRoot},
		{"root in a pod that says so", "{runAsUser: 0}", "", "{runAsNonRoot: false}"},
		{"a member of the fsGroup", "{fsGroup: 7}", mode0400, nonRoot},
		{"a member of root's group for 0440", "{}", mode0440, rootGroup},
		{"root for 0400", "{}", mode0400, root},
		{"root for an item with 0400", "{}", item0400, root},
		{"not root under runAsNonRoot", "{runAsNonRoot: true}", mode0400, rootGroup},
		{"not root under another user", "{runAsUser: 1000}", mode0400, rootGroup},
	} {
		b.step(c.name, func(b testBed) {
			volume := cmp.Or(c.volume, "secret: {secretName: signup}")
			spec := "{securityContext: " + c.podContext + ", volumes: [{name: sott, " + volume + "}]}"
			pod, err := b.admit("web", b.labelledPod("sott", spec))
			b.must(err)
			got := pod.Spec.InitContainers[0].SecurityContext
			user := corev1.SecurityContext{
				RunAsNonRoot: got.RunAsNonRoot,
				RunAsUser:    got.RunAsUser,
				RunAsGroup:   got.RunAsGroup,
			}
			b.wantSame(user, c.want)
		})
	}
}

func podsLeftAlone(b testBed) {
	for _, label := range []string{"sott", "target"} {
		writtenOut := b.samplePod("workload-agent.yaml")
		writtenOut.Labels[agentLabel] = label
		pod, err := b.admit("strict", writtenOut)
		b.must(err)
		b.wantSame(initNames(pod), "[sott-agent]")
	}

	unlabelled, err := b.admit("strict", b.samplePod("workload.yaml"))
	b.must(err)
	b.wantSame(initNames(unlabelled), "[]")

	// A restore from a backup submits a pod that already has the agent, and so does a second run of the policy.
	// The policy must not change such a pod.
	first, err := b.admit("web", b.labelledPod("sott", ""))
	b.must(err)
	second, err := b.admit("web", &corev1.Pod{
		ObjectMeta: metav1.ObjectMeta{Name: "copy", Labels: first.Labels},
		Spec:       first.Spec,
	})
	b.must(err)
	want, err := yaml.Marshal(first.Spec)
	b.must(err)
	b.wantSame(second.Spec, string(want))
}

func podLevelResources(b testBed) {
	const app = "containers: [{name: app, image: app, resources: {requests: {cpu: 50m, memory: 64Mi}}}]"
	for _, resources := range []string{"{limits: {cpu: 50m, memory: 64Mi}}", "{requests: {cpu: 50m, memory: 64Mi}}"} {
		pod, err := b.admit("web", b.labelledPod("sott", "{resources: "+resources+", "+app+"}"))
		b.must(err)
		b.wantSame(pod.Spec.InitContainers[0].Resources.Requests, `{cpu: "0", memory: "0"}`)
	}

	const withRoom = "{requests: {cpu: 50m, memory: 64Mi}, limits: {cpu: 1, memory: 1Gi}}"
	pod, err := b.admit("web", b.labelledPod("sott", "{resources: "+withRoom+", "+app+"}"))
	b.must(err)
	b.wantSame(pod.Spec.InitContainers[0].Resources, defaultResources)
	b.wantSame(pod.Spec.Resources.Requests, `{cpu: 60m, memory: "83886080"}`)
}
