package main

import (
	"fmt"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// resourcesPerTeam is how many resources each team's namespace has.
const resourcesPerTeam = 10

// teams are namespaces that each have a credentials Secret of their own, and also a grant from one source.
type teams struct {
	*bench
	source *v1alpha1.TokenSource
	// created counts the namespaces so far.
	created int
}

func (b *bench) newTeams() *teams {
	selector := &metav1.LabelSelector{MatchLabels: map[string]string{"team": "true"}}
	source := testbed.Source(namespace, v1alpha1.Grant{NamespaceSelector: selector})
	must(b.cluster().Client.Create(b.ctx, source))
	return &teams{bench: b, source: source}
}

func teamName(i int) string { return fmt.Sprint("team-", i) }

// reset deletes all SottTokens and their targets, and creates count new ones. They name either the source or their
// namespace's own Secret.
func (t *teams) reset(count int, validity time.Duration, fromSource bool) {
	api := t.cluster().Client
	for i := range t.created {
		in := client.InNamespace(teamName(i))
		must(api.DeleteAllOf(t.ctx, &v1alpha1.SottToken{}, in))
		must(api.DeleteAllOf(t.ctx, &corev1.Secret{}, in, client.HasLabels{v1alpha1.ManagedByLabel}))
	}
	labels := t.source.Spec.Grants[0].NamespaceSelector.MatchLabels
	for ; t.created < count/resourcesPerTeam; t.created++ {
		name := teamName(t.created)
		must(api.Create(t.ctx, &corev1.Namespace{ObjectMeta: metav1.ObjectMeta{Name: name, Labels: labels}}))
		must(api.Create(t.ctx, testbed.Credentials(name)))
	}
	t.create(count, func(i int) client.Object {
		resource := testbed.SottToken(teamName(i/resourcesPerTeam), fmt.Sprint("token-", i), validity)
		if fromSource {
			return testbed.Consumer(resource, t.source)
		}
		return resource
	})
}

// issue returns the seconds and the peak memory that the operator needs to issue count tokens.
func (t *teams) issue(count int, fromSource bool) (seconds, peakMiB float64) {
	t.reset(count, 0, fromSource)
	issued := t.operator().awaitIssued(count)
	defer issued.Kill()
	return issued.sinceStart, issued.peakMiB()
}

// measureSource compares 1,000 resources that name one source with the same resources on their own Secrets. The two
// alternate, and the first round only warms up the API server. It then counts the requests of routine renewals.
func measureSource(b *bench) {
	t := b.newTeams()
	var direct, viaSource, timeRatios, memory, memoryRatios []float64
	for round := range rounds + 1 {
		directSeconds, directMiB := t.issue(thousand, false)
		seconds, peakMiB := t.issue(thousand, true)
		if round > 0 {
			direct = append(direct, directSeconds)
			viaSource = append(viaSource, seconds)
			timeRatios = append(timeRatios, seconds/directSeconds)
			memory = append(memory, peakMiB)
			memoryRatios = append(memoryRatios, peakMiB/directMiB)
		}
	}
	note("credentialsRef, seconds", "%.2f", direct)
	note("sourceRef, seconds", "%.2f", viaSource)
	note("sourceRef, peak memory, MiB", "%.1f", memory)
	b.atMost("time: sourceRef / credentialsRef, median", median(timeRatios), 1.15)
	b.atMost("memory: the same", median(memoryRatios), 1.15)

	t.reset(thousand, 80*time.Second, true)
	operator := b.operator()
	defer operator.Kill()
	operator.await(thousand, "create events")
	operator.mark()
	operator.await(thousand, statusWrite)
	time.Sleep(2 * time.Second)
	kinds, _ := operator.count()
	note("requests", "%v", kinds)
	b.atMost("requests a renewal", float64(len(operator.requests()))/float64(kinds["patch secrets"]), 2)
}

// measureSourceGrowth issues 1,000 and then 10,000 tokens from one source, and 10,000 from the namespaces' own Secrets.
func measureSourceGrowth(b *bench) {
	t := b.newTeams()
	t.issue(thousand, true)
	smallSeconds, smallMiB := t.issue(thousand, true)
	seconds, peakMiB := t.issue(tenThousand, true)
	directSeconds, directMiB := t.issue(tenThousand, false)
	note("sourceRef, 1,000", "%.1f s, %.0f MiB", smallSeconds, smallMiB)
	note("sourceRef, 10,000", "%.1f s, %.0f MiB", seconds, peakMiB)
	note("credentialsRef, 10,000", "%.1f s, %.0f MiB", directSeconds, directMiB)
	note("time, 10,000 / 1,000", "%.1f", seconds/smallSeconds)
	b.atMost("peak memory, 10,000 / 1,000", peakMiB/smallMiB, 10)
}
