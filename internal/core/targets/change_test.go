package targets

import (
	"cmp"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	jsonpatch "github.com/evanphx/json-patch/v5"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/utils/ptr"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/token"
	"github.com/sott-operator/sott-operator/pkg/reserve"
)

var (
	targetName = types.NamespacedName{Namespace: "identity", Name: "signup"}
	testOwner  = Owner{Kind: "SottToken", NamespacedName: targetName, UID: "owner"}
)

// apply does to a Secret what the API server would do for a change. Nil is a Secret that does not exist.
func apply(t *testing.T, secret *corev1.Secret, change *Change) *corev1.Secret {
	t.Helper()
	switch {
	case change == nil:
		return secret
	case change.create:
		return change.newSecret()
	case change.delete && len(secret.Finalizers) == 0:
		return nil
	case change.delete:
		secret.DeletionTimestamp = new(metav1.Now())
		return secret
	case ptr.Deref(secret.Immutable, false):
		t.Fatal("an immutable Secret is patched")
	}
	before, beforeErr := json.Marshal(secret)
	patch, patchErr := json.Marshal(change)
	after, mergeErr := jsonpatch.MergePatch(before, patch)
	patched := &corev1.Secret{}
	if err := errors.Join(beforeErr, patchErr, mergeErr, json.Unmarshal(after, patched)); err != nil {
		t.Fatal(err)
	}
	return patched
}

func summaryOf(secret *corev1.Secret) *Secret {
	if secret == nil {
		return nil
	}
	return Summarize(secret)
}

// written returns a Secret after the operator has written a token and a reserve to it. It also checks that a second
// write of the same content would change nothing.
func written(t *testing.T, secret *corev1.Secret, value string, spec v1alpha1.Target) *corev1.Secret {
	t.Helper()
	spec.Key = cmp.Or(spec.Key, v1alpha1.DefaultTokenKey)
	minted := token.New(value, time.Unix(1e9, 0), time.Unix(1e9, 0), time.Unix(1e9+600, 0), 0)
	tokens := []reserve.Entry{
		{From: minted.NotBefore, NotBefore: minted.NotBefore, ExpiresAt: minted.ExpiresAt, Token: value},
	}
	content := Target{NamespacedName: targetName, Spec: &spec}.Content(summaryOf(secret), minted, nil, tokens)
	secret = apply(t, secret, Update(summaryOf(secret), testOwner, content))
	if again := Update(Summarize(secret), testOwner, content); again != nil {
		t.Errorf("a second write is needed: %+v", again)
	}
	return secret
}

// handedOver returns a Secret that someone else has created for the owner, with the key "theirs".
func handedOver() *corev1.Secret {
	return &corev1.Secret{
		ObjectMeta: metav1.ObjectMeta{
			Namespace:   targetName.Namespace,
			Name:        targetName.Name,
			Labels:      map[string]string{"theirs": "label"},
			Annotations: map[string]string{v1alpha1.OwnerAnnotation: testOwner.String()},
		},
		Type: corev1.SecretTypeOpaque,
		Data: map[string][]byte{"theirs": []byte("data")},
	}
}

func keysOf(secret *corev1.Secret) string {
	if secret == nil {
		return "gone"
	}
	return strings.Join(slices.Sorted(maps.Keys(secret.Data)), " ")
}

func TestWhatASecondSpecDoesToATarget(t *testing.T) {
	const window = "expiresAt notBefore reserve.json"
	first := v1alpha1.Target{Templates: map[string]string{"a": "{{ .Token }}", "b": "{{ .Token }}"}}
	for name, c := range map[string]struct {
		second      v1alpha1.Target
		keys, stale string
	}{
		"the same":           {first, "a b " + window + " token", ""},
		"another key":        {v1alpha1.Target{Key: "sott"}, window + " sott", ""},
		"a template dropped": {v1alpha1.Target{Templates: map[string]string{"a": "x"}}, "a " + window + " token", ""},
		"a template breaks": {
			v1alpha1.Target{Templates: map[string]string{"a": "{{ .Token }}", "b": "{{ .Typo }}"}},
			"a b " + window + " token", "b",
		},
		"a broken template replaces the others": {
			v1alpha1.Target{Templates: map[string]string{"c": "{{"}}, "a b " + window + " token", "a b",
		},
	} {
		secret := written(t, written(t, nil, "first", first), "second", c.second)
		stale := RecordOf(secret).StaleTemplates
		if keysOf(secret) != c.keys || strings.Join(stale, " ") != c.stale {
			t.Errorf("%s: the keys are %q, and %q are stale", name, keysOf(secret), stale)
		}
		for key, value := range secret.Data {
			if (string(value) == "first") != slices.Contains(stale, key) {
				t.Errorf("%s: key %s has %q", name, key, value)
			}
		}
		if mended := written(t, secret, "third", first); RecordOf(mended).StaleTemplates != nil {
			t.Errorf("%s: a template is stale after the spec was put back", name)
		}
	}
}

func TestWhatIsLeftOfAReleasedTarget(t *testing.T) {
	const everything = "expiresAt notBefore reserve.json token"
	finalizer := func(s *corev1.Secret) { s.Finalizers = []string{"example.com/keep"} }
	for name, c := range map[string]struct {
		adopted, ownerGone bool
		change             func(*corev1.Secret)
		want               string
	}{
		"created":               {want: "gone"},
		"adopted":               {adopted: true, want: "theirs"},
		"someone added a key":   {change: func(s *corev1.Secret) { s.Data["added"] = []byte("x") }, want: "added"},
		"it has a finalizer":    {change: finalizer, want: ""},
		"adopted, a finalizer":  {adopted: true, change: finalizer, want: "theirs"},
		"left to the collector": {ownerGone: true, want: everything},
		"the collector waits for a finalizer": {ownerGone: true, want: "", change: func(s *corev1.Secret) {
			finalizer(s)
			s.DeletionTimestamp = new(metav1.Now())
		}},
		"immutable": {change: func(s *corev1.Secret) { s.Immutable = new(true) }, want: "gone"},
		"adopted and immutable": {
			adopted: true, change: func(s *corev1.Secret) { s.Immutable = new(true) },
			want: "expiresAt notBefore reserve.json theirs token",
		},
		"a copy": {change: func(s *corev1.Secret) { s.Name = "copy" }, want: everything},
		"handed to another resource": {
			change: func(s *corev1.Secret) { s.Annotations[v1alpha1.OwnerAnnotation] += "-2" }, want: everything,
		},
	} {
		var secret *corev1.Secret
		if c.adopted {
			secret = handedOver()
		}
		secret = written(t, secret, "value", v1alpha1.Target{Labels: map[string]string{"ours": "label"}})
		if c.change != nil {
			c.change(secret)
		}
		for range 2 {
			secret = apply(t, secret, Removal(summaryOf(secret), testOwner, c.ownerGone))
		}
		if keysOf(secret) != c.want || Removal(summaryOf(secret), testOwner, c.ownerGone) != nil {
			t.Errorf("%s: got the keys %q, want %q and no further change", name, keysOf(secret), c.want)
		}
		if c.adopted && c.want == "theirs" && !maps.Equal(secret.Labels, handedOver().Labels) {
			t.Errorf("%s: the labels are %v", name, secret.Labels)
		}
	}
}

func TestWhichSecretsAreAConflict(t *testing.T) {
	for says, change := range map[string]func(*corev1.Secret){
		"":                      func(*corev1.Secret) {},
		"is not the operator's": func(s *corev1.Secret) { s.Annotations, s.OwnerReferences = nil, nil },
		"belongs to":            func(s *corev1.Secret) { s.Annotations[v1alpha1.OwnerAnnotation] += "-2" },
		"is a copy":             func(s *corev1.Secret) { s.Name = "copy" },
		"not Opaque":            func(s *corev1.Secret) { s.Type = corev1.SecretTypeTLS },
		"is immutable":          func(s *corev1.Secret) { s.Immutable = new(true) },
	} {
		secret := written(t, nil, "value", v1alpha1.Target{})
		change(secret)
		conflict := Summarize(secret).Conflict(testOwner)
		if (conflict == nil) != (says == "") || conflict != nil && !strings.Contains(conflict.Message, says) {
			t.Errorf("want %q, got %v", says, conflict)
		}
	}
}

func TestARecordThatWasTamperedWithGivesNoToken(t *testing.T) {
	for _, annotation := range []string{"", "{", "null", `{"key": 1}`, `{"v": 2, "key": "other"}`} {
		secret := written(t, nil, "value", v1alpha1.Target{})
		secret.Annotations[v1alpha1.RecordAnnotation] = annotation
		if got := Summarize(secret).Token; got != nil {
			t.Errorf("with the record %q, the token is %+v", annotation, got)
		}
	}
}

func TestTheSizeOfAWriteIncludesItsAnnotations(t *testing.T) {
	sizeWith := func(annotations map[string]string) int {
		target := Target{NamespacedName: targetName, Spec: &v1alpha1.Target{Key: "token", Annotations: annotations}}
		return target.Content(nil, token.Token{}, nil, nil).Size()
	}
	if added := sizeWith(map[string]string{"a": strings.Repeat("x", 100_000)}) - sizeWith(nil); added != 100_001 {
		t.Errorf("the annotation adds %d bytes", added)
	}
}
