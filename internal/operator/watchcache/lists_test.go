package watchcache

import (
	"io"
	"net/http"
	"net/http/httptest"
	"testing"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/client-go/metadata"
	"k8s.io/client-go/rest"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
)

const reply = `{"kind": "PartialObjectMetadataList", "apiVersion": "meta.k8s.io/v1", "metadata": {"resourceVersion": "9", "continue": "more"}, "items": [
{"metadata": {"namespace": "web", "name": "theirs", "resourceVersion": "7", "annotations": {"large": "x"}}},
{"metadata": {"namespace": "web", "name": "ours", "annotations": {"large": "x", "tokens.sott.dev/owner": "SottToken/web/ours"}}}]}`

// listOf has client-go list Secrets through the stripper, from a server that gives this reply.
func listOf(t *testing.T, code int, body string) (*metav1.PartialObjectMetadataList, error) {
	t.Helper()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		w.WriteHeader(code)
		_, _ = io.WriteString(w, body)
	}))
	defer server.Close()
	api, err := metadata.NewForConfigAndClient(&rest.Config{Host: server.URL}, &http.Client{Transport: listStripper{server.Client().Transport}})
	if err != nil {
		t.Fatal(err)
	}
	return api.Resource(corev1.SchemeGroupVersion.WithResource("secrets")).List(t.Context(), metav1.ListOptions{})
}

func TestAListIsStrippedBeforeClientGoSeesIt(t *testing.T) {
	list, err := listOf(t, http.StatusOK, reply)
	if err != nil || len(list.Items) != 2 || list.ResourceVersion != "9" || list.Continue != "more" {
		t.Fatalf("got %+v, %v", list, err)
	}
	theirs, ours := list.Items[0], list.Items[1]
	if theirs.Name != "theirs" || theirs.ResourceVersion != "7" || len(theirs.Annotations) != 0 ||
		len(ours.Annotations) != 1 || ours.Annotations[v1alpha1.OwnerAnnotation] != "SottToken/web/ours" {
		t.Errorf("got %+v", list.Items)
	}
}

func TestAnEmptyListMayHaveNullItems(t *testing.T) {
	for _, items := range []string{"null", "[]"} {
		list, err := listOf(t, http.StatusOK, `{"items": `+items+`, "metadata": {"resourceVersion": "9"}}`)
		if err != nil || len(list.Items) != 0 || list.ResourceVersion != "9" {
			t.Errorf("%s: got %+v, %v", items, list, err)
		}
	}
}

func TestAListThatIsCutShortIsNeverTakenAsWhole(t *testing.T) {
	for length := range len(reply) {
		if list, err := listOf(t, http.StatusOK, reply[:length]); err == nil {
			t.Errorf("the first %d bytes gave %+v", length, list)
		}
	}
}

func TestARefusalKeepsItsReason(t *testing.T) {
	_, err := listOf(t, http.StatusGone, `{"kind": "Status", "apiVersion": "v1", "status": "Failure", "reason": "Expired", "code": 410}`)
	if !apierrors.IsResourceExpired(err) {
		t.Errorf("got %v", err)
	}
}
