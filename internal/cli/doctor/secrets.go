package doctor

import (
	"fmt"
	"time"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/cli/inventory"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
)

// checkSecret checks a Secret that holds a token and is not a target of a resource in the scope.
func (e *examination) checkSecret(secret inventory.Secret) {
	_, isUnrenewed := e.unrenewed[secret.NamespacedName]
	switch {
	case secret.Origin == inventory.OriginReceived:
		e.checkReceived(secret)
	case isUnrenewed && secret.Origin == inventory.OriginOrphaned:
		e.checkOrphan(secret)
	case isUnrenewed:
		e.checkCopy(secret)
	}
}

func describeSecret(secret inventory.Secret) string { return "Secret " + secret.String() }

// checkReceived checks a token that another namespace shares. Whether it is renewed is judged from the Secret. A
// resource that is not Ready is only a warning, because the cause may be its target in some other namespace.
func (e *examination) checkReceived(secret inventory.Secret) {
	level := problemIf(e.mayBeInUse(secret.NamespacedName))
	fix := fmt.Sprintf("ask the team of namespace %q to run `sott doctor %s`",
		secret.Owner.Namespace, secret.Owner.Name)
	resource := secret.Resource
	hasExpired := !secret.ExpiresAt.IsZero() && !e.now.Before(secret.ExpiresAt)
	if hasExpired {
		cause := fmt.Sprintf("The token from %s expired %v ago", secret.Owner, e.since(secret.ExpiresAt))
		e.addFinding(level, newFinding(v1alpha1.ReasonExpired, describeSecret(secret), cause, fix))
	} else if resource != nil && !resource.Common().Suspend {
		due := secret.ExpiresAt.Add(-rotation.Margin(resource.Resource))
		if e.now.Sub(due) > overdueTolerance {
			cause := fmt.Sprintf("The renewal by %s has been due for %v", secret.Owner, e.since(due))
			e.addFinding(level, newFinding("RenewalOverdue", describeSecret(secret), cause, fix))
		}
	}
	if stale := secret.DescribeStaleTemplates(); stale != "" {
		e.addFinding(level, newFinding("StaleTemplate", describeSecret(secret), stale, fix))
	}
	if resource == nil {
		return
	}
	if ready := resource.Condition(v1alpha1.ConditionReady); ready != nil && !isReady(*resource) {
		e.addWarning(conditionFinding(*resource, ready))
	}
	e.checkRenewalSettings(*resource, level)
	e.checkTemplatesOf(*resource, secret.Entry, "the target "+secret.String())
}

// checkOrphan reports a former target that no resource names any more.
func (e *examination) checkOrphan(secret inventory.Secret) {
	cause := "It was a target, but no resource names it now, so its token is not renewed"
	fix := "name it in the spec.targets of a resource and hand it over with the annotation " + v1alpha1.OwnerAnnotation
	if secret.Owner.Name != "" {
		cause = fmt.Sprintf("%s is gone or no longer names this target, so its token is not renewed", secret.Owner)
		fix = "restore that resource or its entry in spec.targets"
	}
	fix += ", or delete the Secret once no pod takes it"
	level := problemIf(e.mayBeInUse(secret.NamespacedName))
	e.addFinding(level, newFinding("OrphanedTarget", describeSecret(secret), cause, fix))
}

// checkCopy reports a copy of a target. That is a problem only if the copy is in use and has expired, because a tool
// that copies Secrets may be keeping it up to date.
func (e *examination) checkCopy(secret inventory.Secret) {
	level := severityWarning
	cause := "It is a copy of a target, and the operator does not renew it"
	if e.mayBeInUse(secret.NamespacedName) {
		if err := e.live.readToken(&secret); err != nil {
			e.noteUnreadable(err, "when the token in Secret %q ends", secret.NamespacedName)
		} else if !e.now.Before(secret.ExpiresAt) {
			level = severityProblem
			cause = fmt.Sprintf("%s. Its token expired %v ago", cause, e.since(secret.ExpiresAt))
		}
	}
	const fix = "delete it, and add a target of this name and namespace to the resource's spec.targets"
	e.addFinding(level, newFinding("CopiedTarget", describeSecret(secret), cause, fix))
}

// since returns how long before the examination a time was, in whole seconds.
func (e *examination) since(t time.Time) time.Duration { return e.now.Sub(t).Round(time.Second) }
