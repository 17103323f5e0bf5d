package suite

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	corev1 "k8s.io/api/core/v1"
	rbacv1 "k8s.io/api/rbac/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// A team is a namespace, and a user whose only right is the role edit in it. Its methods act as that user, except for
// those that it has from the sandbox.
type team struct {
	sandbox
	// as is the flag with which kubectl and sott act as the user.
	as string
}

func (s sandbox) asTeam() team {
	s.Helper()
	s.create(&rbacv1.RoleBinding{
		ObjectMeta: metav1.ObjectMeta{Namespace: s.ns, Name: "team"},
		RoleRef:    rbacv1.RoleRef{Kind: "ClusterRole", Name: "edit"},
		Subjects:   []rbacv1.Subject{{Kind: "User", Name: s.ns}},
	})
	t := team{sandbox: s, as: "--as=" + s.ns}
	s.eventually(func() error {
		_, err := s.kubectl("", "get", "secrets", t.as)
		return err
	})
	return t
}

// newTeams returns the teams identity and web. The first has the credentials Secret.
func newTeams(s sandbox) (identity, web team) {
	s.create(testbed.Credentials(s.ns))
	return s.asTeam(), s.newNamespace(nil, "").asTeam()
}

// apply applies an object of the project, whose spec is given as fields in YAML's flow style.
func (t team) apply(kind, name, fields string) {
	t.Helper()
	const format = "apiVersion: tokens.sott.dev/v1alpha1\nkind: %s\nmetadata: {name: %s}\nspec: {%s}"
	_, err := t.kubectl(fmt.Sprintf(format, kind, name, fields), "apply", "-f", "-", t.as)
	t.must(err)
}

// offer applies the source "loginradius" with these fields beside credentialsRef, and returns a reference to it.
func (t team) offer(format string, args ...any) *v1alpha1.TokenSource {
	t.Helper()
	t.apply("TokenSource", "loginradius", "credentialsRef: {name: loginradius}, "+fmt.Sprintf(format, args...))
	return testbed.Source(t.ns)
}

// ask applies a SottToken that names the source of another team, and returns a reference to it.
func (t team) ask(name string, owner team, fields string) *v1alpha1.SottToken {
	t.Helper()
	t.apply("SottToken", name, owner.sourceRef()+fields)
	return testbed.SottToken(t.ns, name, 0)
}

// askForVideo is like ask, for an OpenTokToken.
func (t team) askForVideo(name string, owner team, session, fields string) *v1alpha1.OpenTokToken {
	t.Helper()
	t.apply("OpenTokToken", name, owner.sourceRef()+"sessionId: "+session+", "+fields)
	return &v1alpha1.OpenTokToken{ObjectMeta: metav1.ObjectMeta{Namespace: t.ns, Name: name}}
}

func (t team) sourceRef() string { return "sourceRef: {name: loginradius, namespace: " + t.ns + "}, " }

// everythingVisible returns all resources, Secrets and Events of the namespace, as the user can read them.
func (t team) everythingVisible() string {
	t.Helper()
	out, err := t.kubectl("", "get", "sott-tokens,secrets,events", "-o", "json", t.as)
	t.must(err)
	return out
}

func grantTo(namespaces ...sandbox) (grant v1alpha1.Grant) {
	for _, namespace := range namespaces {
		grant.Namespaces = append(grant.Namespaces, namespace.ns)
	}
	return grant
}

// wantSource waits until a source's status is for its spec, and has this condition with all the words in its message.
func (s sandbox) wantSource(source *v1alpha1.TokenSource, conditionType, status, reason string, words ...string) {
	s.Helper()
	s.eventually(func() error {
		s.must(reload(s, source))
		got := meta.FindStatusCondition(source.Status.Conditions, conditionType)
		isMissing := func(word string) bool { return !strings.Contains(got.Message, word) }
		matches := got != nil && string(got.Status) == status && got.Reason == reason &&
			!slices.ContainsFunc(words, isMissing)
		return expect(matches && source.Status.ObservedGeneration == source.Generation, "%s is %+v", conditionType, got)
	})
}

// wantConsumers waits until a source's status counts exactly these resources, by namespace.
func (s sandbox) wantConsumers(source *v1alpha1.TokenSource, want map[string]int32) {
	s.Helper()
	s.eventually(func() error {
		s.must(reload(s, source))
		got := map[string]int32{}
		var total int32
		for _, consumer := range source.Status.Consumers {
			got[consumer.Namespace] = consumer.Resources
			total += consumer.Resources
		}
		return expect(maps.Equal(got, want) && total == source.Status.Resources, "the status is %+v", source.Status)
	})
}

// lastsAtMost returns a check that a Secret's token ends within a time from now.
func lastsAtMost(limit time.Duration) func(*corev1.Secret) error {
	return func(secret *corev1.Secret) error {
		end, err := time.Parse(time.RFC3339, string(secret.Data["expiresAt"]))
		return expect(err == nil && time.Until(end) <= limit, "the token ends in %v (%v)", time.Until(end), err)
	}
}
