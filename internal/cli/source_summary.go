package cli

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/cli/inventory"
)

// A sourceSummary describes one TokenSource in the result of "sott status".
type sourceSummary struct {
	Kind      string `json:"kind"`
	Namespace string `json:"namespace"`
	Name      string `json:"name"`
	Ready     bool   `json:"ready"`
	Reason    string `json:"reason"`
	Message   string `json:"message"`
	// CredentialsVerified is the reason of that condition, if the source has it.
	CredentialsVerified string `json:"credentialsVerified,omitempty"`
	// Resources and Consumers are those of the source's status.
	Resources int32               `json:"resources"`
	Consumers []v1alpha1.Consumer `json:"consumers"`
}

// sourceHeadings are the headings of the cells that [sourceSummary.tableRow] returns.
var sourceHeadings = []string{"NAMESPACE", "KIND", "NAME", "READY", "REASON", "VERIFIED", "RESOURCES", "CONSUMERS"}

func summarizeSource(source inventory.Source) sourceSummary {
	s := sourceSummary{
		Kind:      v1alpha1.TokenSourceKind,
		Namespace: source.Namespace,
		Name:      source.Name,
		Reason:    pendingReason,
		Message:   pendingMessage,
		Resources: source.Status.Resources,
		Consumers: append([]v1alpha1.Consumer{}, source.Status.Consumers...),
	}
	if ready := source.Condition(v1alpha1.ConditionReady); ready != nil {
		s.Ready = ready.Status == metav1.ConditionTrue
		s.Reason = ready.Reason
		s.Message = ready.Message
	}
	if verified := source.Condition(v1alpha1.ConditionCredentialsVerified); verified != nil {
		s.CredentialsVerified = verified.Reason
	}
	return s
}

// tableRow names every consumer, because the owner reads it to learn whom a reset or a withdrawal affects.
func (s sourceSummary) tableRow(time.Time) []string {
	var consumers []string
	unlisted := s.Resources
	for _, consumer := range s.Consumers {
		consumers = append(consumers, fmt.Sprintf("%s (%d)", consumer.Namespace, consumer.Resources))
		unlisted -= consumer.Resources
	}
	if unlisted > 0 {
		consumers = append(consumers, fmt.Sprintf("and %d in further namespaces", unlisted))
	}
	return []string{
		s.Namespace,
		s.Kind,
		s.Name,
		formatYesNo(&s.Ready),
		s.Reason,
		cmp.Or(s.CredentialsVerified, "-"),
		fmt.Sprint(s.Resources),
		cmp.Or(strings.Join(consumers, ", "), "-"),
	}
}
