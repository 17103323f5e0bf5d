package doctor

import (
	"cmp"
	"fmt"
	"sync/atomic"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/cli/inventory"
	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/permission"
	"github.com/sott-operator/sott-operator/internal/core/problem"
)

// A fault of a credentials Secret in a [Set] is only a warning, because a pipeline may fill the Secret in later.

// A storedKey identifies credentials: a Secret, and the keys that are read from it.
type storedKey struct {
	secret types.NamespacedName
	keys   v1alpha1.CredentialsKeys
}

func storedKeyOf(namespace string, ref v1alpha1.CredentialsRef) storedKey {
	secret := types.NamespacedName{Namespace: namespace, Name: ref.Name}
	return storedKey{secret: secret, keys: credentials.WithDefault(ref.Keys)}
}

// A vendorCheck identifies credentials that the operator asks the vendor about, and the region in which it does.
type vendorCheck struct {
	storedKey
	region string
}

// vendorChecksOf returns the checks that the objects of a set ask for with verifyCredentials.
func vendorChecksOf(set *Set) sets.Set[vendorCheck] {
	checks := sets.New[vendorCheck]()
	add := func(namespace string, ref v1alpha1.CredentialsRef, settings issuer.Settings) {
		if settings.VerifyCredentials {
			checks.Insert(vendorCheck{storedKeyOf(namespace, ref), settings.Region})
		}
	}
	for _, source := range set.sources {
		add(source.Namespace, source.Spec.CredentialsRef, issuer.SettingsOfSource(source.TokenSource))
	}
	for _, resource := range set.resources {
		add(resource.GetNamespace(), resource.Common().CredentialsRef, issuer.SettingsOf(resource.Resource))
	}
	return checks
}

// checkForHalfDoneReset warns if an object's credentials have a SOTT key and an API secret that differ, and nothing
// sends that secret to the vendor.
func (p *preview) checkForHalfDoneReset(
	object subject, namespace string, ref v1alpha1.CredentialsRef, settings issuer.Settings,
) {
	key := p.storedCredentials(namespace, ref)
	isChecked := p.vendorChecks.Has(vendorCheck{storedKeyOf(namespace, ref), settings.Region})
	if key == nil || isChecked || !settings.ForLoginRadius() || !settings.NeedsPrimarySecret() {
		return
	}
	creds := issuer.Credentials{MintingKey: key, Origin: fmt.Sprintf("Secret %q", ref.Name)}
	if failure := creds.CheckForHalfDoneReset(); failure != nil {
		p.addWarning(problemFinding(object, failure))
	}
}

// storedCredentials returns the credentials in a Secret of the set. It returns nil if the set has no such Secret, or
// if the operator would refuse it, which it warns about.
func (p *preview) storedCredentials(namespace string, ref v1alpha1.CredentialsRef) *issuer.MintingKey {
	id := storedKeyOf(namespace, ref)
	if key, wasRead := p.keys[id]; wasRead {
		return key
	}
	p.keys[id] = nil
	secret, err := lookUp[*corev1.Secret](p.set, "Secret", id.secret)
	if err != nil || len(secret.Data) == 0 {
		return nil
	}
	stored := credentials.FromSecret(secret, ref.Keys)
	if failure := cmp.Or(stored.Problem, stored.CheckForSwap(ref, &credentials.History{}, nil)); failure != nil {
		field := "data"
		if secret.StringData != nil {
			field = "stringData"
		}
		p.addWarning(problemFinding(described{"Secret", secret}, failure.At(field)))
		return nil
	}
	p.keys[id] = issuer.NewMintingKey(0, stored.Pair, &atomic.Int64{})
	return p.keys[id]
}

// checkAgainstCredentials reports what the operator would say about a resource together with its credentials.
// It returns false if the spec is at fault. That may be because it holds the secret, so nothing of it is shown then.
func (p *preview) checkAgainstCredentials(resource inventory.Resource) (mayBeShown bool) {
	namespace := resource.GetNamespace()
	ref := resource.Common().CredentialsRef
	name, _ := permission.SourceOf(resource)
	if source, err := p.set.source(name); err == nil {
		namespace = source.Namespace
		ref = source.Spec.CredentialsRef
	}
	key := p.storedCredentials(namespace, ref)
	if key == nil {
		return true
	}
	creds := issuer.Credentials{MintingKey: key, Origin: fmt.Sprintf("Secret %q", ref.Name)}
	_, failure := issuer.New(resource.Kind, resource.Resource, creds)
	failure = cmp.Or(issuer.FindSecretInTargets(resource.Resource, key.Pair), failure)
	if failure != nil && failure.Remedy == problem.Spec {
		p.addProblem(problemFinding(resource, failure))
		return false
	}
	if failure != nil {
		p.addWarning(problemFinding(resource, failure))
	} else if resource.Common().SourceRef == nil {
		p.checkForHalfDoneReset(resource, namespace, ref, issuer.SettingsOf(resource.Resource))
	}
	return true
}
