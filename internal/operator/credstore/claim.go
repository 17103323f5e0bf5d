package credstore

import (
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
)

// A User identifies an object that names a credentials Secret.
type User struct {
	Kind string
	types.NamespacedName
}

// A Claim says which credentials a user needs, and how it uses them.
type Claim struct {
	// UID tells the user from an earlier object of the same name, from which it inherits nothing.
	UID types.UID
	// Ref names a Secret in the user's namespace.
	Ref v1alpha1.CredentialsRef
	Use
}

// A Use is how a user mints, and what its status says about the credentials.
type Use struct {
	issuer.Settings
	// IsSource is true for a source, which mints nothing itself.
	IsSource bool
	Status   StatusNotes
}

// StatusNotes are what the operator has noted about the credentials in a user's status, so that it survives a restart.
type StatusNotes struct {
	APIKeyDigest             string
	RefusedCredentialsDigest string
	// RefusalReason and RefusalMessage are those of the condition CredentialsVerified, if that is False.
	RefusalReason, RefusalMessage string
}

// ClaimOf returns the claim of a resource that has spec.credentialsRef.
func ClaimOf(resource v1alpha1.Resource) Claim {
	status := resource.TokenStatus()
	notes := notesOf(status.APIKeyDigest, status.RefusedCredentialsDigest, status.Conditions)
	return Claim{
		UID: resource.GetUID(),
		Ref: resource.Common().CredentialsRef,
		Use: Use{Settings: issuer.SettingsOf(resource), Status: notes},
	}
}

// ClaimOfSource returns the claim of a source. The resources that name the source have no claim of their own, so they
// cannot take its hold elsewhere.
func ClaimOfSource(source *v1alpha1.TokenSource) Claim {
	status := source.Status
	notes := notesOf(status.APIKeyDigest, status.RefusedCredentialsDigest, status.Conditions)
	return Claim{
		UID: source.UID,
		Ref: source.Spec.CredentialsRef,
		Use: Use{Settings: issuer.SettingsOfSource(source), IsSource: true, Status: notes},
	}
}

func notesOf(apiKeyDigest, refusedCredentialsDigest string, conditions []metav1.Condition) StatusNotes {
	notes := StatusNotes{APIKeyDigest: apiKeyDigest, RefusedCredentialsDigest: refusedCredentialsDigest}
	verified := meta.FindStatusCondition(conditions, v1alpha1.ConditionCredentialsVerified)
	if verified != nil && verified.Status == metav1.ConditionFalse {
		notes.RefusalReason = verified.Reason
		notes.RefusalMessage = verified.Message
	}
	return notes
}

// refusal returns the vendor's refusal that the notes record, or the zero answer. It leaves out a clock that was too
// far off, which is no refusal of the credentials.
func (n StatusNotes) refusal() answer {
	switch n.RefusalReason {
	case "", v1alpha1.ReasonClockSkew:
		return answer{}
	case v1alpha1.ReasonAwaitingVendor:
		// The message is about a hold, whose previous key was only in the memory of the leader that wrote it.
		return answer{reason: v1alpha1.ReasonWrongSecret, message: "LoginRadius did not take this secret when it " +
			"last answered; if you have just reset it, wait up to 20 minutes, " +
			"and otherwise copy it again from the tenant's console"}
	}
	return answer{reason: n.RefusalReason, message: n.RefusalMessage}
}
