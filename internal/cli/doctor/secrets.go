package doctor

import (
	"context"
	"fmt"
	"time"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/cli/inventory"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
)

// checkSecret looks at a token whose resource is not among those that were asked about.
func (e *examination) checkSecret(ctx context.Context, secret inventory.Secret) {
	_, isStray := e.strays[secret.NamespacedName]
	switch {
	case secret.Origin == inventory.Received:
		e.checkReceived(secret)
	case isStray && secret.Origin == inventory.Orphaned:
		e.checkOrphan(secret)
	case isStray:
		e.checkCopy(ctx, secret)
	}
}

func secretName(secret inventory.Secret) string { return "Secret " + secret.String() }

// checkReceived judges by the Secret, since the resource may be not Ready over another namespace's target.
func (e *examination) checkReceived(secret inventory.Secret) {
	level := problemIf(e.mayBeInUse(secret.NamespacedName))
	fix := fmt.Sprintf("ask the team of namespace %q to run `sott doctor %s`",
		secret.Owner.Namespace, secret.Owner.Name)
	resource := secret.Resource
	if !secret.ExpiresAt.IsZero() && !e.now.Before(secret.ExpiresAt) {
		cause := fmt.Sprintf("The token from %s expired %v ago", secret.Owner, e.since(secret.ExpiresAt))
		e.add(level, Finding{v1alpha1.ReasonExpired, secretName(secret), cause, fix})
	} else if resource != nil && !resource.Common().Suspend {
		due := secret.ExpiresAt.Add(-rotation.Margin(resource.Resource))
		if e.now.Sub(due) > overdue {
			cause := fmt.Sprintf("The renewal by %s has been due for %v", secret.Owner, e.since(due))
			e.add(level, Finding{"RenewalOverdue", secretName(secret), cause, fix})
		}
	}
	if resource == nil {
		return
	}
	if ready := resource.Condition(v1alpha1.ConditionReady); ready != nil && !isReady(*resource) {
		e.warn(conditionFinding(*resource, ready))
	}
	e.checkSpec(*resource, level)
	e.checkTemplatesOf(*resource, secret.Entry, "the target "+secret.String())
}

func (e *examination) checkOrphan(secret inventory.Secret) {
	cause := "It was a target, but no resource names it now, so its token is not renewed"
	fix := "name it in the spec.targets of a resource and hand it over with the annotation " + v1alpha1.OwnerAnnotation
	if secret.Owner.Name != "" {
		cause = fmt.Sprintf("%s is gone or no longer names this target, so its token is not renewed", secret.Owner)
		fix = "restore that resource or its entry in spec.targets"
	}
	fix += ", or delete the Secret once no pod takes it"
	e.add(problemIf(e.mayBeInUse(secret.NamespacedName)), Finding{"OrphanedTarget", secretName(secret), cause, fix})
}

// checkCopy is a problem only once the copy has expired, since a tool that copies Secrets may keep it current.
func (e *examination) checkCopy(ctx context.Context, secret inventory.Secret) {
	level, cause := asWarning, "It is a copy of a target, and the operator does not renew it"
	if e.mayBeInUse(secret.NamespacedName) {
		end, err := inventory.ReadExpiry(ctx, e.api, secret)
		if err != nil {
			e.skip("when the token in Secret %q ends: %v", secret.NamespacedName, err)
		} else if !e.now.Before(end) {
			level, cause = asProblem, fmt.Sprintf("%s. Its token expired %v ago", cause, e.since(end))
		}
	}
	const fix = "delete it, and add a target of this name and namespace to the resource's spec.targets"
	e.add(level, Finding{"CopiedTarget", secretName(secret), cause, fix})
}

func (e *examination) since(t time.Time) time.Duration { return e.now.Sub(t).Round(time.Second) }
