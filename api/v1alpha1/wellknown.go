package v1alpha1

// The labels and annotations that the operator reads or writes.
const (
	// Prefix begins the name of every annotation and label that this project defines.
	Prefix = "tokens.sott.dev/"

	// RenewRequestedAnnotation is set on a resource to request a renewal. Each new value causes one renewal.
	RenewRequestedAnnotation = Prefix + "renew-requested-at"
	// OwnerAnnotation, on a Secret, names the one resource that may write to it, as <Kind>/<namespace>/<name>. A user
	// sets it to let the resource adopt an existing Secret.
	OwnerAnnotation = Prefix + "owner"
	// RecordAnnotation, on a target, holds the record: JSON in which the operator lists the keys, labels and
	// annotations that it wrote there, and how the token was minted.
	RecordAnnotation = Prefix + "record"
	// ExportToAnnotation, on a credentials Secret, lists the other namespaces that may receive tokens minted from it.
	// The value "*" allows all namespaces.
	ExportToAnnotation = Prefix + "export-to"
	// APIKeyAnnotation, on a credentials Secret, optionally repeats the API key. The operator mints nothing while it
	// differs from the stored API key, which catches an API key and an API secret that were swapped.
	APIKeyAnnotation = Prefix + "api-key"
	// EndHoldAnnotation, on a credentials Secret and with any value, makes the operator mint with what the Secret holds
	// now and forget what it held before, even if the vendor does not accept the new value yet.
	EndHoldAnnotation = Prefix + "end-hold"
	// AcceptFromAnnotation, on a Namespace, lists the other namespaces whose resources may write targets in it. The
	// value "*" allows all namespaces.
	AcceptFromAnnotation = Prefix + "accept-from"
	// RefreshedAnnotation is the annotation that the operator changes on a pod for spec.refreshPods. The change makes
	// kubelet update the pod's mounted Secrets at once.
	RefreshedAnnotation = Prefix + "refreshed-at"

	// AgentLabel, on a pod, asks the admission policy to add a sott-agent sidecar. Its value names the volumes that
	// need one, separated by dots.
	AgentLabel = Prefix + "agent"
	// ManagedByLabel is the label that the operator sets to [ManagedBy] on every target, unless the target already has
	// a value for it.
	ManagedByLabel = "app.kubernetes.io/managed-by"
	// ManagedBy is the operator's value for [ManagedByLabel].
	ManagedBy = "sott-operator"
)

// The keys of a target Secret.
const (
	// DefaultTokenKey holds the token, unless [Target.Key] names another key.
	DefaultTokenKey = "token"
	// NotBeforeKey holds the time at which the token becomes valid, in RFC 3339 and UTC.
	NotBeforeKey = "notBefore"
	// ExpiresAtKey holds the time at which the token expires, in RFC 3339 and UTC.
	ExpiresAtKey = "expiresAt"
)

// Condition types.
const (
	// ConditionReady is True when every target holds a valid token and the next renewal can be made.
	ConditionReady = "Ready"
	// ConditionStalled is present, and True, when a problem cannot be solved without changing the spec.
	ConditionStalled = "Stalled"
	// ConditionSafeToMount is False when the file that a pod mounts may at times hold an expired token. It does not
	// affect Ready.
	ConditionSafeToMount = "SafeToMount"
	// ConditionCredentialsVerified is present only with spec.verifyCredentials. It is True when the vendor accepts the
	// credentials that are in the credentials Secret.
	ConditionCredentialsVerified = "CredentialsVerified"
)

// Reasons of the Ready and Stalled conditions.
const (
	// ReasonIssued means that every target holds a valid token.
	ReasonIssued = "Issued"
	// ReasonCredentialsNotFound means that the credentials Secret does not exist, or cannot be read.
	ReasonCredentialsNotFound = "CredentialsNotFound"
	// ReasonCredentialsInvalid means that the credentials Secret lacks a key, or has a value that cannot be right.
	ReasonCredentialsInvalid = "CredentialsInvalid"
	// ReasonCredentialsRejected means that the vendor has refused the credentials.
	ReasonCredentialsRejected = "CredentialsRejected"
	// ReasonTargetConflict means that a Secret with a target's name exists, and the operator may not overwrite it.
	ReasonTargetConflict = "TargetConflict"
	// ReasonTargetNotPermitted means that a target's namespace does not exist, or either side's consent is missing.
	ReasonTargetNotPermitted = "TargetNotPermitted"
	// ReasonTargetWriteFailed means that the API server refused or failed a request for a target.
	ReasonTargetWriteFailed = "TargetWriteFailed"
	// ReasonTemplateInvalid means that a target's template cannot be parsed or rendered.
	ReasonTemplateInvalid = "TemplateInvalid"
	// ReasonIssuerFailed means that a token could not be minted, usually because a call to the vendor failed.
	ReasonIssuerFailed = "IssuerFailed"
	// ReasonSpecUnreadable means that the stored spec has a value that this release's CRDs would have refused.
	ReasonSpecUnreadable = "SpecUnreadable"
	// ReasonWaiting means that the resource's first token has been waiting for its turn for a long time.
	ReasonWaiting = "Waiting"
	// ReasonInternalError means that the operator's work on the object has panicked, which is a bug.
	ReasonInternalError = "InternalError"
	// ReasonExpired means that a target holds no valid token.
	ReasonExpired = "Expired"
	// ReasonSourceUnavailable means that the source does not exist, or grants the resource's namespace nothing.
	// The two cases look the same, so that a resource does not reveal which sources exist.
	ReasonSourceUnavailable = "SourceUnavailable"
	// ReasonExceedsGrant means that the resource asks for something that its source does not grant.
	ReasonExceedsGrant = "ExceedsGrant"
	// ReasonSourceNotReady means that the source's credentials are missing, invalid or refused.
	ReasonSourceNotReady = "SourceNotReady"
)

// Reasons of a TokenSource's Ready and Stalled conditions. It also has those above that concern the credentials, and
// SpecUnreadable.
const (
	// ReasonAvailable means that the source can serve tokens to every namespace that it grants them.
	ReasonAvailable = "Available"
	// ReasonGrantInvalid means that a grant's selector is malformed.
	ReasonGrantInvalid = "GrantInvalid"
	// ReasonNamespacesUnreadable means that a grant has a selector, and the operator may not watch Namespaces.
	ReasonNamespacesUnreadable = "NamespacesUnreadable"
)

// Reasons of the SafeToMount condition.
const (
	// ReasonMarginSufficient means that a token is renewed early enough for kubelet to update mounted files in time.
	ReasonMarginSufficient = "MarginSufficient"
	// ReasonPodsRefreshed means that the operator makes kubelet update mounted files at each renewal.
	ReasonPodsRefreshed = "PodsRefreshed"
	// ReasonReserveHeld means that renewBefore is too short for kubelet's delay, but pods that read the reserve are
	// safe.
	ReasonReserveHeld = "ReserveHeld"
	// ReasonRefreshFailed means that the operator could not annotate a pod for spec.refreshPods.
	ReasonRefreshFailed = "RefreshFailed"
	// ReasonMarginTooSmall means that renewBefore is too short for kubelet's delay, so a pod may read an expired token.
	ReasonMarginTooSmall = "MarginTooSmall"
	// ReasonRefreshNotEnabled means that renewBefore is too short for kubelet's delay, and spec.refreshPods has no
	// effect because the operator runs without --refresh-pods.
	ReasonRefreshNotEnabled = "RefreshNotEnabled"
	// ReasonNoValidToken means that there is no target, or that one is missing or holds no valid token.
	ReasonNoValidToken = "NoValidToken"
	// ReasonNotRenewed means that a target, or one of its files, gets no new tokens. The condition Ready has the cause.
	ReasonNotRenewed = "NotRenewed"
	// ReasonRenewalSuspended means that spec.suspend is true, so the mounted token will expire.
	ReasonRenewalSuspended = "RenewalSuspended"
)

// Reasons of the CredentialsVerified condition. `sott check` reports the same reasons, except for AwaitingVendor.
const (
	// ReasonValid means that the vendor accepts the credentials.
	ReasonValid = "Valid"
	// ReasonAwaitingVendor means that the vendor does not accept the new API secret yet, so the previous one stays in
	// use.
	ReasonAwaitingVendor = "AwaitingVendor"
	// ReasonWrongKey means that the vendor does not accept the API key.
	ReasonWrongKey = "WrongKey"
	// ReasonWrongSecret means that the vendor does not accept the API secret.
	ReasonWrongSecret = "WrongSecret"
	// ReasonAdditionalSecret means that the API secret is not the account's primary one, and so works only with the
	// issuer API.
	ReasonAdditionalSecret = "AdditionalSecret"
	// ReasonWrongSottKey means that the SOTT key was not derived from the account's primary secret.
	ReasonWrongSottKey = "WrongSottKey"
	// ReasonClockSkew means that the vendor's clock is so far from the local one that it would refuse the tokens.
	ReasonClockSkew = "ClockSkew"
	// ReasonUnverified means that the vendor could not be reached, or gave no clear answer.
	ReasonUnverified = "Unverified"
)
