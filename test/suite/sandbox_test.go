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
	// waitTimeout is generous for a watch, and out of reach for the operator's 45s
	// look at the clock and for the next renewal of a ten-minute token.
	waitTimeout = 20 * time.Second
	// calm is how long "nothing happens" is watched for.
	calm = 2500 * time.Millisecond
)

// A sandbox is one test's view of one namespace.
type sandbox struct {
	*testing.T
	ns string
}

// parallelTest starts a test that shares the operator.
func parallelTest(t *testing.T) sandbox {
	t.Helper()
	t.Parallel()
	return serialTest(t)
}

// serialTest starts a test that has the operator to itself.
func serialTest(t *testing.T) sandbox {
	t.Helper()
	s := sandbox{T: t}
	s.must(operator.start())
	return s.newNamespace(nil, "")
}

// newNamespace makes another namespace, which accepts tokens from those listed.
func (s sandbox) newNamespace(labels map[string]string, acceptFrom string) sandbox {
	s.Helper()
	namespace := &corev1.Namespace{ObjectMeta: metav1.ObjectMeta{GenerateName: "test-", Labels: labels}}
	if acceptFrom != "" {
		namespace.Annotations = map[string]string{v1alpha1.AcceptFromAnnotation: acceptFrom}
	}
	s.create(namespace)
	return sandbox{s.T, namespace.Name}
}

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

// edit fetches the object, changes it and writes it back.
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
	s.must(cluster.Client.Patch(s.Context(), object, client.RawPatch(types.MergePatchType, fmt.Appendf(nil, `{"metadata":{"annotations":{%q:%s}}}`, key, encoded))))
}

func (s sandbox) kubectl(stdin string, args ...string) (string, error) {
	return cluster.Kubectl(s.Context(), stdin, append([]string{"--namespace", s.ns}, args...)...)
}

func (s sandbox) eventually(check func() error) {
	s.Helper()
	s.must(testbed.Until(s.Context(), waitTimeout, check))
}

func (s sandbox) namespaceRef() *corev1.Namespace {
	return &corev1.Namespace{ObjectMeta: metav1.ObjectMeta{Name: s.ns}}
}

// secretRef is a Secret with nothing but its name.
func (s sandbox) secretRef(name string) *corev1.Secret {
	return &corev1.Secret{ObjectMeta: metav1.ObjectMeta{Namespace: s.ns, Name: name}}
}

func (s sandbox) getSecret(name string) *corev1.Secret {
	s.Helper()
	secret := s.secretRef(name)
	s.must(reload(s, secret))
	return secret
}

// foreignSecret is someone else's Secret, handed over to an owner if there is one.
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

// issue creates credentials that are exported everywhere, and the resource "signup", and waits until it is Ready.
func (s sandbox) issue(validity time.Duration, targets ...v1alpha1.Target) *v1alpha1.SottToken {
	s.Helper()
	resource := testbed.SottToken(s.ns, "signup", validity, targets...)
	s.create(s.exportedCredentials("*"), resource)
	s.wantReady(resource)
	return resource
}

func (s sandbox) exportedCredentials(to string) *corev1.Secret {
	secret := testbed.Credentials(s.ns)
	secret.Annotations = map[string]string{v1alpha1.ExportToAnnotation: to}
	return secret
}

// reload replaces the object with what is stored. Decoding alone would merge the two.
func reload(s sandbox, object client.Object) error {
	key := client.ObjectKeyFromObject(object)
	reflect.ValueOf(object).Elem().SetZero()
	object.SetNamespace(key.Namespace)
	object.SetName(key.Name)
	return cluster.Client.Get(s.Context(), key, object)
}

func expect(ok bool, format string, args ...any) error {
	if ok {
		return nil
	}
	return fmt.Errorf(format, args...)
}
