package v1alpha1

// Labels and annotations.
const (
	// Prefix starts every annotation of the operator's.
	Prefix = "tokens.sott.dev/"

	// RenewRequestedAnnotation, on a resource, renews its token once for each new value.
	RenewRequestedAnnotation = Prefix + "renew-requested-at"
	// OwnerAnnotation, on a Secret, names the one resource that may write it: <Kind>/<namespace>/<name>.
	OwnerAnnotation = Prefix + "owner"
	// RecordAnnotation, on a target, is the operator's note of what it wrote there.
	RecordAnnotation = Prefix + "record"
	// ExportToAnnotation, on a credentials Secret, lists the namespaces that may get its tokens, or is "*".
	ExportToAnnotation = Prefix + "export-to"
	// APIKeyAnnotation, on a credentials Secret, repeats the API key, so that the operator can tell it from the API secret.
	APIKeyAnnotation = Prefix + "api-key"
	// AcceptFromAnnotation, on a Namespace, lists the namespaces that it takes tokens from, or is "*".
	AcceptFromAnnotation = Prefix + "accept-from"
	// RefreshedAnnotation, on a pod, is what the operator changes to make kubelet rewrite the pod's volumes.
	RefreshedAnnotation = Prefix + "refreshed-at"

	// AgentLabel, on a pod, names the volumes that sott-agent is to serve, separated by dots.
	AgentLabel = Prefix + "agent"
	// ManagedByLabel is set to ManagedBy on every target that does not have it already.
	ManagedByLabel = "app.kubernetes.io/managed-by"
	// ManagedBy is the operator's name.
	ManagedBy = "sott-operator"
)

// The keys of a target Secret.
const (
	DefaultTokenKey = "token"
	NotBeforeKey    = "notBefore"
	ExpiresAtKey    = "expiresAt"
)

// Condition types.
const (
	// ConditionReady is True when every target holds a valid token and the next renewal can be made.
	ConditionReady = "Ready"
	// ConditionStalled is present, and True, when nothing but a change of the spec can help.
	ConditionStalled = "Stalled"
	// ConditionSafeToMount is False when a pod's file may hold an expired token. It does not affect Ready.
	ConditionSafeToMount = "SafeToMount"
	// ConditionCredentialsVerified is present with spec.verifyCredentials, and True when the vendor takes the stored credentials.
	ConditionCredentialsVerified = "CredentialsVerified"
)

// Reasons of the Ready and Stalled conditions.
const (
	ReasonIssued              = "Issued"
	ReasonCredentialsNotFound = "CredentialsNotFound"
	ReasonCredentialsInvalid  = "CredentialsInvalid"
	ReasonCredentialsRejected = "CredentialsRejected"
	ReasonTargetConflict      = "TargetConflict"
	ReasonTargetNotPermitted  = "TargetNotPermitted"
	ReasonTargetWriteFailed   = "TargetWriteFailed"
	ReasonTemplateInvalid     = "TemplateInvalid"
	ReasonIssuerFailed        = "IssuerFailed"
	ReasonSpecUnreadable      = "SpecUnreadable"
	ReasonExpired             = "Expired"
)

// Reasons of the SafeToMount condition.
const (
	ReasonMarginSufficient  = "MarginSufficient"
	ReasonPodsRefreshed     = "PodsRefreshed"
	ReasonReserveHeld       = "ReserveHeld"
	ReasonRefreshFailed     = "RefreshFailed"
	ReasonMarginTooSmall    = "MarginTooSmall"
	ReasonRefreshNotEnabled = "RefreshNotEnabled"
	ReasonNoValidToken      = "NoValidToken"
	ReasonRenewalSuspended  = "RenewalSuspended"
)

// Reasons of the CredentialsVerified condition. All but AwaitingVendor are also those of `sott check`.
const (
	ReasonValid            = "Valid"
	ReasonAwaitingVendor   = "AwaitingVendor"
	ReasonWrongKey         = "WrongKey"
	ReasonWrongSecret      = "WrongSecret"
	ReasonAdditionalSecret = "AdditionalSecret"
	ReasonClockSkew        = "ClockSkew"
	ReasonUnverified       = "Unverified"
)
