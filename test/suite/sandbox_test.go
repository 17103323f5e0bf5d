package suite

import (
	"fmt"
	"reflect"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/client-go/util/retry"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/testbed"
)

const (
	// waitTimeout is how long a test waits for the operator to react to a change. It is ample for a watch event, and
	// covers the 15s between two polls of the vendor. It is below the 45s after which the operator wakes anyway, and
	// below the time until a ten-minute token is renewed, so that neither can hide a missed event.
	waitTimeout = 30 * time.Second
	// eventTimeout is how long a test waits for a Kubernetes Event. The Events of all tests share one rate limit.
	eventTimeout = 2 * time.Minute
	// quietPeriod is how long the operator must send no request for a test to conclude that it is idle.
	quietPeriod = 2500 * time.Millisecond
)

// A sandbox is a test together with a namespace that it works in. Its helper methods fail the test on an error,
// unless they return one.
type sandbox struct {
	*testing.T
	ns string
}

// parallelTest marks the test as parallel, and returns a new sandbox. The test must not stop the shared operator.
func parallelTest(t *testing.T) sandbox {
	t.Helper()
	t.Parallel()
	return serialTest(t)
}

// serialTest makes sure that the shared operator runs, and returns a new sandbox. A test that is not parallel has
// the operator to itself, and may stop and start it.
func serialTest(t *testing.T) sandbox {
	t.Helper()
	s := sandbox{T: t}
	s.must(operator.start())
	return s.newNamespace(nil, "")
}

// newNamespace creates a namespace with these labels, and returns a sandbox for it. Unless acceptFrom is empty, it
// becomes the accept-from annotation, which lists the namespaces that may send tokens to the new one.
func (s sandbox) newNamespace(labels map[string]string, acceptFrom string) sandbox {
	s.Helper()
	namespace := &corev1.Namespace{ObjectMeta: metav1.ObjectMeta{GenerateName: "test-", Labels: labels}}
	if acceptFrom != "" {
		namespace.Annotations = map[string]string{v1alpha1.AcceptFromAnnotation: acceptFrom}
	}
	s.create(namespace)
	return sandbox{s.T, namespace.Name}
}

// must ends the test if err is not nil.
func (s sandbox) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s sandbox) create(objects ...client.Object) {
	s.Helper()
	for _, object := range objects {
		s.must(cluster.Client.Create(s.Context(), object))
	}
}

func (s sandbox) delete(object client.Object, options ...client.DeleteOption) {
	s.Helper()
	s.must(cluster.Client.Delete(s.Context(), object, options...))
}

// edit reloads the object, calls change to modify it, and writes it back. It starts again after a conflict.
func (s sandbox) edit(object client.Object, change func()) {
	s.Helper()
	s.must(retry.RetryOnConflict(wait.Backoff{Steps: 50, Duration: 10 * time.Millisecond}, func() error {
		if err := reload(s, object); err != nil {
			return err
		}
		change()
		return cluster.Client.Update(s.Context(), object)
	}))
}

// annotate sets an annotation, or removes it if the value is empty.
func (s sandbox) annotate(object client.Object, key, value string) {
	s.Helper()
	encoded := "null"
	if value != "" {
		encoded = fmt.Sprintf("%q", value)
	}
	patch := fmt.Appendf(nil, `{"metadata":{"annotations":{%q:%s}}}`, key, encoded)
	s.must(cluster.Client.Patch(s.Context(), object, client.RawPatch(types.MergePatchType, patch)))
}

// kubectl runs kubectl in this namespace as the administrator, and returns all that it printed.
func (s sandbox) kubectl(stdin string, args ...string) (string, error) {
	return cluster.Kubectl(s.Context(), stdin, append([]string{"--namespace", s.ns}, args...)...)
}

// eventually calls check until it returns nil, and fails the test after waitTimeout.
func (s sandbox) eventually(check func() error) {
	s.Helper()
	s.must(testbed.Until(s.Context(), waitTimeout, check))
}

// namespaceRef returns a Namespace object with only the name of this namespace set.
func (s sandbox) namespaceRef() *corev1.Namespace {
	return &corev1.Namespace{ObjectMeta: metav1.ObjectMeta{Name: s.ns}}
}

// secretRef returns a Secret object with only its namespace and name set.
func (s sandbox) secretRef(name string) *corev1.Secret {
	return &corev1.Secret{ObjectMeta: metav1.ObjectMeta{Namespace: s.ns, Name: name}}
}

// getSecret reads a Secret of this namespace, which must exist.
func (s sandbox) getSecret(name string) *corev1.Secret {
	s.Helper()
	secret := s.secretRef(name)
	s.must(reload(s, secret))
	return secret
}

// foreignSecret returns a Secret as another tool would write it, with a key, a label and an annotation named
// "theirs". If owner is not nil, the Secret also has the annotation that lets that resource adopt it.
func (s sandbox) foreignSecret(name string, owner *v1alpha1.SottToken) *corev1.Secret {
	secret := s.secretRef(name)
	secret.Data = map[string][]byte{"theirs": []byte("data")}
	secret.Labels = map[string]string{"theirs": "label", v1alpha1.ManagedByLabel: "Helm"}
	secret.Annotations = map[string]string{"theirs": "annotation"}
	if owner != nil {
		secret.Annotations[v1alpha1.OwnerAnnotation] = "SottToken/" + owner.Namespace + "/" + owner.Name
	}
	return secret
}

// issue creates a credentials Secret that is exported to all namespaces and the SottToken "signup", and waits until
// the SottToken is Ready. A zero validity means the default.
func (s sandbox) issue(validity time.Duration, targets ...v1alpha1.Target) *v1alpha1.SottToken {
	s.Helper()
	resource := testbed.SottToken(s.ns, "signup", validity, targets...)
	s.create(s.exportedCredentials("*"), resource)
	s.wantReady(resource)
	return resource
}

// exportedCredentials returns the credentials Secret, with the export-to annotation set to the given namespaces.
func (s sandbox) exportedCredentials(to string) *corev1.Secret {
	secret := testbed.Credentials(s.ns)
	secret.Annotations = map[string]string{v1alpha1.ExportToAnnotation: to}
	return secret
}

// reload replaces the object with the stored one. It clears the object first, because decoding would merge the two.
func reload(s sandbox, object client.Object) error {
	key := client.ObjectKeyFromObject(object)
	reflect.ValueOf(object).Elem().SetZero()
	object.SetNamespace(key.Namespace)
	object.SetName(key.Name)
	return cluster.Client.Get(s.Context(), key, object)
}

// expect returns nil if ok is true, and otherwise an error with the formatted message.
func expect(ok bool, format string, args ...any) error {
	if ok {
		return nil
	}
	return fmt.Errorf(format, args...)
}
