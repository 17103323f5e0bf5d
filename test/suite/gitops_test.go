package suite

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	lua "github.com/yuin/gopher-lua"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	kstatus "sigs.k8s.io/cli-utils/pkg/kstatus/status"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/yaml"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// wantHealth checks the health that Flux (through kstatus) and Argo CD compute for the stored resource.
// It reads the resource as an unstructured object, as they do.
func (s sandbox) wantHealth(resource client.Object, flux kstatus.Status, argo string) {
	s.Helper()
	kind, err := cluster.Client.GroupVersionKindFor(resource)
	s.must(err)
	object := &unstructured.Unstructured{}
	object.SetGroupVersionKind(kind)
	s.must(cluster.Client.Get(s.Context(), client.ObjectKeyFromObject(resource), object))
	result, err := kstatus.Compute(object)
	s.must(err)
	if health := s.argoHealth(object); result.Status != flux || health != argo {
		s.Errorf("kstatus says %s and Argo CD %s, not %s and %s, of %v",
			result.Status, health, flux, argo, object.Object["status"])
	}
}

// argoHealth runs the health script of config/argocd on the object, and returns the status that the script reports.
func (s sandbox) argoHealth(object *unstructured.Unstructured) string {
	s.Helper()
	text, err := os.ReadFile(filepath.Join(testbed.Root(), "config/argocd/argocd-cm.yaml"))
	s.must(err)
	var patch corev1.ConfigMap
	s.must(yaml.UnmarshalStrict(text, &patch))

	// Argo CD gives a script Lua's base library. The script can get os.date only through require.
	interpreter := lua.NewState(lua.Options{SkipOpenLibs: true})
	defer interpreter.Close()
	pushed := lua.OpenPackage(interpreter)
	pushed += lua.OpenBase(interpreter)
	interpreter.Pop(pushed)
	interpreter.PreloadModule("os", func(l *lua.LState) int {
		full := lua.NewState()
		defer full.Close()
		library := l.NewTable()
		library.RawSetString("date", full.GetField(full.GetGlobal("os"), "date"))
		l.Push(library)
		return 1
	})
	interpreter.SetGlobal("obj", toLua(interpreter, object.Object))
	s.must(interpreter.DoString(patch.Data["resource.customizations.health.tokens.sott.dev_"+object.GetKind()]))
	health := interpreter.CheckTable(-1)
	if health.RawGetString("message").Type() != lua.LTString {
		s.Error("the health has no message")
	}
	return health.RawGetString("status").String()
}

func toLua(interpreter *lua.LState, value any) lua.LValue {
	table := interpreter.NewTable()
	switch v := value.(type) {
	case string:
		return lua.LString(v)
	case int64:
		return lua.LNumber(v)
	case bool:
		return lua.LBool(v)
	case []any:
		for _, item := range v {
			table.Append(toLua(interpreter, item))
		}
	case map[string]any:
		for key, item := range v {
			table.RawSetString(key, toLua(interpreter, item))
		}
	}
	return table
}

func TestFluxAndArgoCDReadEachState(t *testing.T) {
	s := serialTest(t)
	s.must(operator.stop())
	resource := testbed.SottToken(s.ns, "signup", 0)
	s.create(resource)
	s.wantHealth(resource, kstatus.InProgressStatus, "Progressing")

	s.must(operator.start())
	s.wantFailure(resource, "CredentialsNotFound")
	s.wantHealth(resource, kstatus.InProgressStatus, "Progressing")

	s.create(testbed.Credentials(s.ns))
	s.wantReady(resource)
	s.wantHealth(resource, kstatus.CurrentStatus, "Healthy")

	s.must(operator.stop())
	// expiresAt may be in the past only because it is on the vendor's clock. In that case renewsAt is in the future.
	for _, c := range []struct {
		renewsIn time.Duration
		argo     string
	}{{time.Minute, "Healthy"}, {-time.Hour, "Degraded"}} {
		resource.Status.ExpiresAt.Time = time.Now().Add(-time.Minute)
		resource.Status.RenewsAt.Time = time.Now().Add(c.renewsIn)
		s.must(cluster.Client.Status().Update(t.Context(), resource))
		s.wantHealth(resource, kstatus.CurrentStatus, c.argo)
	}
	s.edit(resource, func() { resource.Spec.Suspend = true })
	s.wantHealth(resource, kstatus.InProgressStatus, "Progressing")
	s.must(operator.start())
	s.wantReady(resource)
	s.wantHealth(resource, kstatus.CurrentStatus, "Suspended")

	s.edit(resource, func() {
		resource.Spec.Suspend = false
		resource.Spec.Targets = []v1alpha1.Target{{Templates: map[string]string{"x": "{{"}}}
	})
	s.wantStalled(resource, "TemplateInvalid")
	s.wantHealth(resource, kstatus.FailedStatus, "Degraded")

	s.edit(resource, func() { resource.Spec.Targets = nil })
	s.delete(s.secretRef("loginradius"))
	s.wantFailure(resource, "CredentialsNotFound")
	s.wantHealth(resource, kstatus.InProgressStatus, "Degraded")
}

func TestRenewalsNeverLeaveCurrentAndShowNoDiff(t *testing.T) {
	t.Parallel()
	const manifest = `
apiVersion: tokens.sott.dev/v1alpha1
kind: SottToken
metadata: {name: signup}
spec:
  credentialsRef: {name: loginradius}
  validity: 0m10s
  suspend: false
  targets:
  - {name: signup, labels: {}, templates: {url: "{{ .Token | urlquery }}"}}
`
	for _, serverSide := range []bool{false, true} {
		side := fmt.Sprint("--server-side=", serverSide)
		t.Run(side, func(t *testing.T) {
			s := parallelTest(t)
			s.create(testbed.Credentials(s.ns))
			_, err := s.kubectl(manifest, "apply", side, "-f", "-")
			s.must(err)
			resource := testbed.SottToken(s.ns, "signup", 0)
			s.wantReady(resource)

			versions, err := cluster.Client.Watch(t.Context(), &v1alpha1.SottTokenList{}, client.InNamespace(s.ns))
			s.must(err)
			defer versions.Stop()
			for range 4 {
				select {
				case event := <-versions.ResultChan():
					var object unstructured.Unstructured
					s.must(cluster.Client.Scheme().Convert(event.Object, &object, nil))
					if result, err := kstatus.Compute(&object); err != nil || result.Status != kstatus.CurrentStatus {
						t.Fatalf("%v, %v: %v", result, err, object)
					}
				case <-time.After(time.Minute):
					t.Fatal("no renewal")
				}
			}

			// kubectl diff reads and then tries a write, and a renewal may fall between the two.
			s.eventually(func() error {
				_, err := s.kubectl(manifest, "diff", side, "-f", "-")
				return err
			})
			out, err := s.kubectl(manifest, "apply", side, "-f", "-")
			s.must(err)
			s.wantReady(resource)
			if resource.Generation != 1 || !serverSide && !strings.Contains(out, "unchanged") {
				t.Errorf("generation %d after: %s", resource.Generation, out)
			}
			s.delete(resource)
		})
	}
}
