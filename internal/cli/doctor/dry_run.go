package doctor

import (
	"fmt"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/sott-operator/sott-operator/internal/cli/inventory"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/targets"
	"github.com/sott-operator/sott-operator/pkg/reserve"
)

// A RenderedTarget is what one entry of spec.targets would hold.
type RenderedTarget struct {
	Resource string `json:"resource"`
	// Secret is NAMESPACE/NAME. A namespace selector stands in brackets.
	Secret string `json:"secret"`
	// Note says that the tokens are made up.
	Note  string            `json:"note"`
	Files map[string]string `json:"files"`
}

// mintOnce mints a resource's token from made-up credentials, and reports the targets that cannot be rendered from it.
func (p *preview) mintOnce(resource inventory.Resource) {
	tokenIssuer, minted, failure := issuer.DryRun(resource.Kind, resource.Resource, p.now)
	if failure != nil {
		p.addProblem(problemFinding(resource, failure))
		return
	}
	var reserveTokens []reserve.Entry
	if tokenIssuer.Reserve != nil {
		reserveTokens = tokenIssuer.Reserve(minted)
	}
	for i, entry := range targets.Entries(resource) {
		name := types.NamespacedName{Namespace: entry.Namespace, Name: entry.Name}
		if entry.NamespaceSelector != nil {
			name.Namespace = "[" + metav1.FormatLabelSelector(entry.NamespaceSelector) + "]"
		}
		target := targets.Target{NamespacedName: name, Spec: &entry, Index: i}
		content := target.Content(nil, minted, tokenIssuer.Fields, reserveTokens)
		for _, failure := range content.TemplateProblems {
			p.addProblem(problemFinding(resource, failure))
		}
		if content.ReserveProblem != nil {
			p.addProblem(problemFinding(resource, content.ReserveProblem))
		}
		if !p.render {
			continue
		}
		files := content.Files()
		if _, hasReserve := files[reserve.FileName]; hasReserve && len(reserveTokens) > 0 {
			files[reserve.FileName] = fmt.Sprintf("(%d tokens, which are not shown)", len(reserveTokens))
		}
		p.rendered = append(p.rendered, RenderedTarget{
			Resource: resource.String(),
			Secret:   name.String(),
			Note:     "Minted from made-up credentials, so no vendor accepts it.",
			Files:    files,
		})
	}
}
