package doctor

import (
	"fmt"
	"slices"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime/schema"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
)

// genericCategory is a kubectl category that SottToken and OpenTokToken belong to. The word is common enough that
// another project may use it as the name of an API resource.
const genericCategory = "tokens"

// checkCategory warns about each API resource of another group that has the same name as the generic category. kubectl
// tries a word as a category first, so that name then selects SottTokens and OpenTokTokens instead. The check uses API
// discovery instead of listing CRDs, because every user may read discovery.
func (e *examination) checkCategory() {
	if e.scope.IsFiltered() {
		return
	}
	lists, err := e.live.apiResources()
	if err != nil {
		e.noteUnreadable(err, "whether the category %q hides another resource", genericCategory)
		return
	}
	inCategory := false
	var shadowed []string
	for _, list := range lists {
		group := schema.FromAPIVersionAndKind(list.GroupVersion, "").Group
		for _, resource := range list.APIResources {
			if group == v1alpha1.GroupVersion.Group {
				inCategory = inCategory || slices.Contains(resource.Categories, genericCategory)
			} else if isNamed(resource, genericCategory) {
				shadowed = append(shadowed, resource.Name+"."+group)
			}
		}
	}
	if !inCategory {
		return
	}
	const cause = "kubectl takes %q for the category of SottTokens and OpenTokTokens rather than for this resource, " +
		"so `kubectl delete %[1]s --all` deletes those"
	const fix = "set the chart's crds.tokensCategory to false, or add the component no-tokens-category; " +
		"`kubectl get sott-tokens` lists both kinds either way"
	slices.Sort(shadowed)
	for _, name := range shadowed {
		e.addWarning(newFinding("ShadowedResource", "API resource "+name, fmt.Sprintf(cause, genericCategory), fix))
	}
}

// isNamed reports whether a word is an API resource's plural name, its singular name or one of its short names.
func isNamed(resource metav1.APIResource, word string) bool {
	return resource.Name == word || resource.SingularName == word || slices.Contains(resource.ShortNames, word)
}
