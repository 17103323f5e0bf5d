package faults

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	rbacv1 "k8s.io/api/rbac/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// A fallibleOperator is an operator for one group, whose rights a test can take away.
type fallibleOperator struct {
	*group
	process *testbed.Process
	shipped []rbacv1.PolicyRule

	mu sync.Mutex
	// endWatches has a function for each watch that was opened, which ends it.
	endWatches []context.CancelFunc
}

// startFallibleOperator runs an operator under an account of its own, with a copy of the shipped ClusterRole.
func (g *group) startFallibleOperator() *fallibleOperator {
	var shipped rbacv1.ClusterRole
	g.must(g.cluster.Client.Get(g.Context(), client.ObjectKey{Name: "sott-operator"}, &shipped))
	o := &fallibleOperator{group: g, shipped: shipped.Rules}
	name := metav1.ObjectMeta{Name: g.name}
	g.create(&rbacv1.ClusterRole{ObjectMeta: name, Rules: shipped.Rules}, &rbacv1.ClusterRoleBinding{
		ObjectMeta: name,
		RoleRef:    rbacv1.RoleRef{Kind: "ClusterRole", Name: g.name},
		Subjects:   []rbacv1.Subject{{Kind: rbacv1.UserKind, Name: g.name}},
	})
	account := *g.cluster.Config
	account.Impersonate.UserName = g.name
	config, stop, err := testbed.Proxy(&account, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		ctx, cancel := context.WithCancel(r.Context())
		defer cancel()
		if isWatch(r) {
			o.mu.Lock()
			o.endWatches = append(o.endWatches, cancel)
			o.mu.Unlock()
		}
		next.ServeHTTP(w, r.WithContext(ctx))
	})
	g.must(err)
	g.Cleanup(stop)
	o.process = g.startOperator(config, "--watch-label-selector=group="+g.name)
	return o
}

// takeAway takes away some verbs on one resource, and gives back all other rights.
func (o *fallibleOperator) takeAway(resource string, verbs ...string) {
	role := &rbacv1.ClusterRole{ObjectMeta: metav1.ObjectMeta{Name: o.name}}
	for _, rule := range o.shipped {
		for _, name := range rule.Resources {
			for _, verb := range rule.Verbs {
				if name != resource || !slices.Contains(verbs, verb) {
					role.Rules = append(role.Rules,
						rbacv1.PolicyRule{APIGroups: rule.APIGroups, Resources: []string{name}, Verbs: []string{verb}})
				}
			}
		}
	}
	o.must(o.cluster.Client.Update(o.Context(), role))
}

// forbidWatching takes away the right to list and watch one resource. It then ends the operator's watches, which would
// outlive their right.
func (o *fallibleOperator) forbidWatching(resource string) {
	o.takeAway(resource, "list", "watch")
	o.promptly(func() error {
		answer, _ := o.cluster.Kubectl(o.Context(), "", "auth", "can-i", "list", resource, "-A", "--as", o.name)
		if !strings.HasSuffix(answer, "no\n") {
			return errors.New("the right has not been lost yet")
		}
		return nil
	})
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, end := range o.endWatches {
		end()
	}
}

// restoreRights gives the operator all its rights back.
func (o *fallibleOperator) restoreRights() { o.takeAway("") }

// wantNoRenewal checks that a target in one namespace stays as it is while one in another is renewed twice.
func (g *group) wantNoRenewal(frozen, renewed client.ObjectKey) {
	g.Helper()
	g.wantRenewals(renewed.Namespace, renewed.Name, 1) // A write that had already begun can end meanwhile.
	var before, after corev1.Secret
	g.must(g.cluster.Client.Get(g.Context(), frozen, &before))
	g.wantRenewals(renewed.Namespace, renewed.Name, 2)
	g.must(g.cluster.Client.Get(g.Context(), frozen, &after))
	if before.ResourceVersion != after.ResourceVersion {
		g.Errorf("%s was written", frozen)
	}
}

// An operator that cannot watch one side's consent could miss its withdrawal.
func TestNoTokenLeavesItsNamespaceWhileConsentCannotBeWatched(t *testing.T) {
	t.Parallel()
	for _, lost := range []string{"namespaces", "secrets"} {
		t.Run(lost, func(t *testing.T) {
			t.Parallel()
			g := newGroup(t, 2)
			web := g.namespaces[1]
			g.kubectl("", "annotate", "namespace", web, v1alpha1.AcceptFromAnnotation+"="+g.namespace)
			g.kubectl("", "annotate", "secret", "loginradius", "-n", g.namespace, v1alpha1.ExportToAnnotation+"="+web)
			resource := g.tokens(1, everyFiveSeconds)[0]
			resource.Spec.Targets = append(resource.Spec.Targets, v1alpha1.Target{Namespace: web})
			g.create(resource)
			operator := g.startFallibleOperator()
			g.awaitReady(1)
			g.wantRenewals(web, resource.Name, 1)

			operator.forbidWatching(lost)
			g.promptly(func() error { return g.checkReason(g.namespace, resource.Name, "TargetNotPermitted") })
			g.wantNoRenewal(client.ObjectKey{Namespace: web, Name: resource.Name}, client.ObjectKeyFromObject(resource))

			operator.restoreRights()
			g.eventually(func() error { return g.checkReason(g.namespace, resource.Name, "Issued") })
		})
	}
}

func TestALostRightToWriteSecretsIsOneErrorAndDoctorSaysWhenTheTokenHasExpired(t *testing.T) {
	t.Parallel()
	g := newGroup(t, 1)
	resource := g.tokens(1, timing{validity: 10 * time.Second})[0]
	g.create(resource)
	operator := g.startFallibleOperator()
	g.awaitReady(1)

	operator.takeAway("secrets", "patch")
	sott, err := g.cluster.Build(t.Context(), "sott")
	g.must(err)
	g.eventually(func() error {
		time.Sleep(time.Second)
		report, _ := g.cluster.Run(t.Context(), "", sott, "doctor", "-n", g.namespace)
		if !strings.Contains(report, "TargetWriteFailed") || !strings.Contains(report, "The token expired") {
			return fmt.Errorf("doctor says %s", report)
		}
		return nil
	})
	errs := regexp.MustCompile(`"level":"error".*cannot patch.*`).FindAllString(operator.process.Log(), -1)
	if len(errs) != 1 {
		t.Errorf("after several attempts, the errors are %q", errs)
	}
}
