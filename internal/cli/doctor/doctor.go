// Package doctor finds what in a cluster will make a pod read a bad token. It
// only reads, and of Secrets only their metadata.
package doctor

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/decode"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/kubelet"
)

// A Patient is a resource to examine.
type Patient struct {
	v1alpha1.Resource
	Kind issuer.Kind
}

func (p Patient) String() string { return describe(p.Kind.Name(), p) }

func describe(kind string, object metav1.Object) string {
	return kind + " " + object.GetNamespace() + "/" + object.GetName()
}

// A Finding is one thing to fix.
type Finding struct {
	// Check is one word for scripts.
	Check   string `json:"check"`
	Object  string `json:"object"`
	Problem string `json:"problem"`
	Fix     string `json:"fix"`
}

// A Report is the result of an examination.
type Report struct {
	Findings []Finding `json:"findings"`
	// Unchecked says what could not be looked at, mostly for lack of rights.
	Unchecked []string `json:"unchecked"`
}

type examination struct {
	Report
	api        client.Reader
	namespaces func() (namespaceList, error)
	// targets are the Secrets that hold tokens.
	targets map[types.NamespacedName]*target
}

// Examine looks at the resources, the workloads in their targets' namespaces, and the operator.
func Examine(ctx context.Context, api client.Reader, patients []Patient) Report {
	e := &examination{Report: Report{[]Finding{}, []string{}}, api: api, targets: map[types.NamespacedName]*target{}}
	e.namespaces = sync.OnceValues(func() (namespaceList, error) { return listNamespaces(ctx, api) })
	e.checkOperator(ctx, patients)
	for _, patient := range patients {
		if why, unreadable := decode.Explain(patient); unreadable {
			e.find(v1alpha1.ReasonSpecUnreadable, patient.String(), why.Cause, why.Fix)
			continue
		}
		consentChecked := e.checkTargets(ctx, patient)
		e.checkReady(patient, consentChecked)
		e.checkMargin(patient)
		e.checkTemplates(patient)
	}
	e.checkWorkloads(ctx)
	return e.Report
}

func (e *examination) find(check, object, problem, fix string) {
	if finding := (Finding{check, object, problem, fix}); !slices.Contains(e.Findings, finding) {
		e.Findings = append(e.Findings, finding)
	}
}

// findCondition reports a condition that the operator wrote. Its message is one text, which may hold several
// causes, each with its fix, and may quote a server. So it is passed on whole.
func (e *examination) findCondition(patient Patient, condition *metav1.Condition) {
	fix := fmt.Sprintf("do as the message says, or see %s on the troubleshooting page", condition.Reason)
	e.find(condition.Reason, patient.String(), condition.Message, fix)
}

func (e *examination) skip(format string, args ...any) {
	if gap := fmt.Sprintf(format, args...); !slices.Contains(e.Unchecked, gap) {
		e.Unchecked = append(e.Unchecked, gap)
	}
}

// condition returns nil unless the condition is about the present spec.
func (p Patient) condition(kind string) *metav1.Condition {
	if !p.observed() {
		return nil
	}
	return meta.FindStatusCondition(p.TokenStatus().Conditions, kind)
}

func (p Patient) observed() bool { return p.TokenStatus().ObservedGeneration == p.GetGeneration() }

func (e *examination) checkReady(patient Patient, consentChecked bool) {
	ready := patient.condition(v1alpha1.ConditionReady)
	switch {
	case ready != nil && ready.Status != metav1.ConditionTrue:
		if !consentChecked || ready.Reason != v1alpha1.ReasonTargetNotPermitted {
			e.findCondition(patient, ready)
		}
	case patient.Common().Suspend:
		e.find("Suspended", patient.String(), "Renewal is suspended, so the token will expire", "set spec.suspend to false")
	}
}

func (p Patient) safeToMount() metav1.Condition {
	if safe := p.condition(v1alpha1.ConditionSafeToMount); safe != nil {
		return *safe
	}
	// Only the operator knows whether it may refresh pods, so give the spec the benefit of the doubt.
	return kubelet.SafeToMount(p.Resource, kubelet.Refresh{Enabled: p.Common().RefreshPods})
}

func (e *examination) checkMargin(patient Patient) {
	safe := patient.safeToMount()
	if safe.Status != metav1.ConditionFalse && safe.Reason != v1alpha1.ReasonRefreshFailed {
		return
	}
	// The cause and the fix are worked out from the spec, with and without --refresh-pods, which only the operator
	// knows. If neither gives the condition's message, the operator knows more, such as why a refresh failed.
	for _, enabled := range []bool{false, true} {
		why := kubelet.Assess(patient.Resource, kubelet.Refresh{Enabled: enabled}).Explanation
		if why.String() == safe.Message {
			e.find(safe.Reason, patient.String(), why.Cause, why.Fix)
			return
		}
	}
	e.findCondition(patient, &safe)
}
