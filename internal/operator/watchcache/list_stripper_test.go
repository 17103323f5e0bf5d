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

const listResponse = `{"kind": "PartialObjectMetadataList", "apiVersion": "meta.k8s.io/v1",
"metadata": {"resourceVersion": "9", "continue": "more"}, "items": [
{"metadata": {"namespace": "web", "name": "theirs", "resourceVersion": "7", "annotations": {"large": "x"}}},
{"metadata": {"namespace": "web", "name": "ours",
  "annotations": {"large": "x", "tokens.sott.dev/owner": "SottToken/web/ours"}}}]}`

// listSecrets lists Secrets with client-go, through a listStripper, from a server that gives this response.
func listSecrets(t *testing.T, code int, body string) (*metav1.PartialObjectMetadataList, error) {
	t.Helper()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		w.WriteHeader(code)
		_, _ = io.WriteString(w, body)
	}))
	defer server.Close()
	httpClient := &http.Client{Transport: listStripper{next: server.Client().Transport}}
	api, err := metadata.NewForConfigAndClient(&rest.Config{Host: server.URL}, httpClient)
	if err != nil {
		t.Fatal(err)
	}
	return api.Resource(corev1.SchemeGroupVersion.WithResource("secrets")).List(t.Context(), metav1.ListOptions{})
}

func TestAListIsStrippedBeforeClientGoSeesIt(t *testing.T) {
	list, err := listSecrets(t, http.StatusOK, listResponse)
	if err != nil || len(list.Items) != 2 || list.ResourceVersion != "9" || list.Continue != "more" {
		t.Fatalf("got %+v, %v", list, err)
	}
	theirs := list.Items[0]
	ours := list.Items[1]
	theirsStripped := theirs.Name == "theirs" && theirs.ResourceVersion == "7" && len(theirs.Annotations) == 0
	oursKeepsOnlyOwner := len(ours.Annotations) == 1 &&
		ours.Annotations[v1alpha1.OwnerAnnotation] == "SottToken/web/ours"
	if !theirsStripped || !oursKeepsOnlyOwner {
		t.Errorf("got %+v", list.Items)
	}
}

func TestAnEmptyListMayHaveNullItems(t *testing.T) {
	for _, items := range []string{"null", "[]"} {
		list, err := listSecrets(t, http.StatusOK, `{"items": `+items+`, "metadata": {"resourceVersion": "9"}}`)
		if err != nil || len(list.Items) != 0 || list.ResourceVersion != "9" {
			t.Errorf("%s: got %+v, %v", items, list, err)
		}
	}
}

func TestAListThatIsCutShortIsNeverTakenAsWhole(t *testing.T) {
	for length := range len(listResponse) {
		if list, err := listSecrets(t, http.StatusOK, listResponse[:length]); err == nil {
			t.Errorf("the first %d bytes gave %+v", length, list)
		}
	}
}

// An error response must pass through the stripper unchanged, because the reflector acts on its reason.
func TestARefusalKeepsItsReason(t *testing.T) {
	const status = `{"kind": "Status", "apiVersion": "v1", "status": "Failure", "reason": "Expired", "code": 410}`
	_, err := listSecrets(t, http.StatusGone, status)
	if !apierrors.IsResourceExpired(err) {
		t.Errorf("got %v", err)
	}
}
