package doctor

import (
	"maps"
	"slices"
)

// checkUnusedAPISecrets warns about each credentials Secret that holds an API secret beside its SOTT key, although
// none of the objects that name the Secret needs it.
func (e *examination) checkUnusedAPISecrets() {
	if e.scope.IsFiltered() {
		return // An object that was left out may need it.
	}
	isUnused := map[string]bool{}
	note := func(namespace, name string, unused bool) {
		secret := "Secret " + namespace + "/" + name
		before, seen := isUnused[secret]
		isUnused[secret] = unused && (before || !seen)
	}
	for _, resource := range e.tokens.Resources {
		note(resource.GetNamespace(), resource.Common().CredentialsRef.Name, resource.TokenStatus().APISecretUnused)
	}
	for _, source := range e.tokens.Sources {
		note(source.Namespace, source.Spec.CredentialsRef.Name, source.Status.APISecretUnused)
	}
	for _, secret := range slices.Sorted(maps.Keys(isUnused)) {
		if isUnused[secret] {
			const cause = "It holds the API secret beside its SOTT key, and nothing sends that secret to the vendor"
			e.addWarning(newFinding("UnusedAPISecret", secret, cause, "remove the API secret, which renews no token"))
		}
	}
}
