package v1alpha1

import (
	"encoding/json"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
)

// Resource is implemented by every kind of token: [SottToken] and [OpenTokToken].
//
// +kubebuilder:object:generate=false
type Resource interface {
	metav1.Object
	runtime.Object
	// Common returns the part of the spec that all kinds share.
	Common() *CommonSpec
	// Validity returns how long a token is valid after it is minted: spec.validity, or else the kind's default.
	Validity() time.Duration
	// TokenStatus returns a pointer to the status, through which the caller may also change it.
	TokenStatus() *TokenStatus
}

// A note on the validation of every duration field in this package.
//
// OpenAPI's "format: duration" admits some values that Go cannot decode, and one such value would stop an informer for
// all resources. So each duration has a CEL rule instead, whose pattern limits the digits so that the value cannot
// overflow. The fields are declared as int-or-string only so that "validity: 10" reaches that rule and gets its
// message, rather than a bare type error.

// CommonSpec is the part of the spec that all kinds of token share.
//
// +kubebuilder:validation:XValidation:rule="has(self.credentialsRef) != has(self.sourceRef)",message="set exactly one of credentialsRef and sourceRef: write credentialsRef to name a Secret in this namespace, or sourceRef to name a TokenSource"
// +kubebuilder:validation:XValidation:rule="!has(self.sourceRef) || !has(self.targets) || self.targets.all(t, !has(t.__namespace__) && !has(t.namespaceSelector))",message="a token from a source stays in this namespace: remove namespace and namespaceSelector, and create a resource in each namespace that needs a token",fieldPath=".targets"
type CommonSpec struct {
	// credentialsRef names the Secret that holds the vendor's API key and API secret, from which the operator mints
	// (creates) tokens. The Secret must be in this resource's namespace. It may be created after the resource. Set
	// either this or sourceRef.
	// +optional
	CredentialsRef CredentialsRef `json:"credentialsRef,omitzero"`

	// sourceRef names a TokenSource, whose credentials the operator mints tokens from. The source must grant this
	// resource's namespace a token, unless it is in the same namespace. Set either this or credentialsRef.
	// +optional
	SourceRef *SourceRef `json:"sourceRef,omitempty"`

	// renewBefore is how long before a token expires the operator replaces it with a new one, such as 5m. The default
	// is half of validity. It must be at least 1s, and at least 5s less than validity. Use the units h, m and s.
	// +kubebuilder:validation:Schemaless
	// +kubebuilder:validation:XIntOrString
	// +kubebuilder:validation:XValidation:rule="type(self) == string && self != '' && self.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?([0-9]{1,12}ms)?$') && duration(self) >= duration('1s')",message="must be a duration of at least 1s, in the units h, m and s: write 5m, 90s or 24h, not 5 or 1d"
	// +optional
	RenewBefore *metav1.Duration `json:"renewBefore,omitempty"`

	// suspend, if true, stops the operator from renewing the token and from repairing target Secrets that were changed
	// or deleted. The Secrets keep their current tokens, which then expire. The default is false.
	// +optional
	Suspend bool `json:"suspend,omitempty"`

	// refreshPods, if true, makes a renewed token appear at once in the pods that mount a target Secret. Otherwise
	// kubelet takes up to 90s to update the mounted files. The operator does this by changing an annotation on each
	// pod, which restarts nothing. The operator must run with the flag --refresh-pods. The default is false.
	// +optional
	RefreshPods bool `json:"refreshPods,omitempty"`

	// targets lists the Secrets that the operator writes the token to, in at most 64 entries. The default is one Secret
	// with this resource's name, in this resource's namespace.
	// +kubebuilder:validation:MaxItems=64
	// +listType=atomic
	// +optional
	Targets []Target `json:"targets,omitempty"`
}

// CredentialsRef names the Secret that holds the vendor's API key, and its API secret or SOTT key.
type CredentialsRef struct {
	// name is the name of the credentials Secret, which must be in the same namespace as the object that names it.
	// +kubebuilder:validation:MaxLength=253
	// +kubebuilder:validation:XValidation:rule="self.matches('^[a-z0-9]([-a-z0-9]*[a-z0-9])?([.][a-z0-9]([-a-z0-9]*[a-z0-9])?)*$')",message="must be the name of a Secret in this namespace: lower-case letters, digits, '-' and '.', such as loginradius"
	// +required
	Name string `json:"name"`

	// keys says which keys of the credentials Secret hold the credentials. By default they are apiKey, apiSecret and
	// sottKey.
	// +kubebuilder:default={apiKey: apiKey, apiSecret: apiSecret}
	// +optional
	Keys CredentialsKeys `json:"keys,omitzero"`
}

// SourceRef names a TokenSource.
type SourceRef struct {
	// name is the name of the TokenSource.
	// +kubebuilder:validation:MaxLength=253
	// +kubebuilder:validation:XValidation:rule="self.matches('^[a-z0-9]([-a-z0-9]*[a-z0-9])?([.][a-z0-9]([-a-z0-9]*[a-z0-9])?)*$')",message="must be the name of a TokenSource: lower-case letters, digits, '-' and '.', such as loginradius; give its namespace in sourceRef.namespace"
	// +required
	Name string `json:"name"`

	// namespace is the namespace of the TokenSource. The default is this resource's namespace.
	// +kubebuilder:validation:MaxLength=63
	// +kubebuilder:validation:XValidation:rule="self.matches('^[a-z0-9]([-a-z0-9]*[a-z0-9])?$')",message="must be one namespace's name: lower-case letters, digits and '-', such as identity"
	// +optional
	Namespace string `json:"namespace,omitempty"`
}

// CredentialsKeys says which keys of the credentials Secret hold the credentials.
//
// +kubebuilder:validation:XValidation:rule="self.apiKey != self.apiSecret && self.apiKey != 'apiSecret'",message="apiKey must not name the key that holds the API secret, since the API key is shown to pods: name two different keys"
// +kubebuilder:validation:XValidation:rule="self.apiKey != 'sottKey' && (!has(self.sottKey) || self.apiKey != self.sottKey)",message="apiKey must not name the key that holds the SOTT key, since the API key is shown to pods: name two different keys"
// +kubebuilder:validation:XValidation:rule="!has(self.sottKey) || self.sottKey != self.apiSecret",message="sottKey must not name the key that holds the API secret: name two different keys"
// +kubebuilder:validation:XValidation:rule="![self.apiKey, self.apiSecret, has(self.sottKey) ? self.sottKey : self.apiKey].exists(name, name.matches('^(?i)sottkey1_[0-9a-f]{32}'))",message="a SOTT key is written out here, where the name of a key of the Secret belongs: write a name, such as sottKey"
type CredentialsKeys struct {
	// apiKey is the name of the key in the credentials Secret that holds the API key, or a Vonage application's ID.
	// That value is public: it goes into every token, and templates can show it to pods. The default is apiKey.
	// +kubebuilder:default=apiKey
	// +kubebuilder:validation:MaxLength=253
	// +kubebuilder:validation:XValidation:rule="self.matches('^[-._a-zA-Z0-9]+$')",message="must be a key of the Secret, not its value: letters, digits, '-', '_' and '.', such as apiKey"
	// +optional
	APIKey string `json:"apiKey,omitempty"`

	// apiSecret is the name of the key in the credentials Secret that holds the API secret, or a Vonage application's
	// private key. That value is never written to a target Secret. The default is apiSecret.
	// +kubebuilder:default=apiSecret
	// +kubebuilder:validation:MaxLength=253
	// +kubebuilder:validation:XValidation:rule="self.matches('^[-._a-zA-Z0-9]+$')",message="must be a key of the Secret, not its value: letters, digits, '-', '_' and '.', such as apiSecret"
	// +optional
	APISecret string `json:"apiSecret,omitempty"`

	// sottKey is the name of the key in the credentials Secret that holds the SOTT key, which `sott derive-key` prints.
	// It mints SOTTs in place of the API secret, and is never written to a target Secret. The default is sottKey.
	// +kubebuilder:validation:MaxLength=253
	// +kubebuilder:validation:XValidation:rule="self.matches('^[-._a-zA-Z0-9]+$')",message="must be a key of the Secret, not its value: letters, digits, '-', '_' and '.', such as sottKey"
	// +optional
	SottKey string `json:"sottKey,omitempty"`
}

// Target describes a Secret that the operator writes the token to. The Secret also gets the keys notBefore and
// expiresAt, which hold the times at which the token becomes valid and expires, in RFC 3339 and UTC.
//
// +kubebuilder:validation:XValidation:rule="!has(self.__namespace__) || !has(self.namespaceSelector)",message="set namespace or namespaceSelector, not both: to use both, write two targets"
// +kubebuilder:validation:XValidation:rule="!has(self.templates) || !((has(self.key) ? self.key : 'token') in self.templates || 'notBefore' in self.templates || 'expiresAt' in self.templates)",message="a template's name collides with the key that holds the token, or with notBefore or expiresAt: rename the template"
type Target struct {
	// name is the name of the target Secret. The default is this resource's name.
	// +kubebuilder:validation:MaxLength=253
	// +kubebuilder:validation:XValidation:rule="self.matches('^[a-z0-9]([-a-z0-9]*[a-z0-9])?([.][a-z0-9]([-a-z0-9]*[a-z0-9])?)*$')",message="must be a Secret name: lower-case letters, digits, '-' and '.', such as signup-sott"
	// +optional
	Name string `json:"name,omitempty"`

	// namespace is the namespace of the target Secret. The default is this resource's namespace. Any other namespace
	// needs consent from both sides: the credentials Secret must list that namespace in its annotation
	// tokens.sott.dev/export-to, and that Namespace must list this resource's namespace in its annotation
	// tokens.sott.dev/accept-from. It cannot be set together with namespaceSelector.
	// +kubebuilder:validation:MaxLength=63
	// +kubebuilder:validation:XValidation:rule="self.matches('^[a-z0-9]([-a-z0-9]*[a-z0-9])?$')",message="must be one namespace's name: lower-case letters, digits and '-', such as web; for several, use namespaceSelector"
	// +optional
	Namespace string `json:"namespace,omitempty"`

	// namespaceSelector puts the target Secret in every namespace whose labels match. An empty selector matches all
	// namespaces. A namespace other than this resource's is skipped unless the credentials Secret lists it in the
	// annotation tokens.sott.dev/export-to, and its own annotation tokens.sott.dev/accept-from lists this resource's
	// namespace. It cannot be set together with namespace. By default no selector is used.
	// +optional
	NamespaceSelector *metav1.LabelSelector `json:"namespaceSelector,omitempty"`

	// key is the key of the target Secret that holds the token, and so the file's name where the Secret is mounted. The
	// default is token. It cannot be notBefore or expiresAt, which every target Secret already has.
	// +kubebuilder:validation:MaxLength=253
	// +kubebuilder:validation:XValidation:rule="self.matches('^[-._a-zA-Z0-9]+$') && self != '.' && !self.startsWith('..')",message="must be a Secret key: letters, digits, '-', '_' and '.', not starting with '..', such as token"
	// +kubebuilder:validation:XValidation:rule="self != 'notBefore' && self != 'expiresAt'",message="collides with notBefore or expiresAt, which every target holds: choose another key"
	// +optional
	Key string `json:"key,omitempty"`

	// labels are set on the target Secret, at most 64 of them. The resource's own labels are not copied. The prefix
	// tokens.sott.dev/ and the label app.kubernetes.io/managed-by are reserved for the operator.
	// +kubebuilder:validation:MaxProperties=64
	// +kubebuilder:validation:XValidation:rule="self.all(k, !k.startsWith('tokens.sott.dev/') && k != 'app.kubernetes.io/managed-by')",message="labels with the prefix tokens.sott.dev/ and the label app.kubernetes.io/managed-by are reserved for the operator's own use: choose other labels"
	// +optional
	Labels map[string]string `json:"labels,omitempty"`

	// annotations are set on the target Secret, at most 64 of them. The resource's own annotations are not copied. The
	// prefix tokens.sott.dev/ is reserved for the operator.
	// +kubebuilder:validation:MaxProperties=64
	// +kubebuilder:validation:XValidation:rule="self.all(k, !k.startsWith('tokens.sott.dev/'))",message="annotations with the prefix tokens.sott.dev/ are reserved for the operator's own use: choose other annotations"
	// +optional
	Annotations map[string]string `json:"annotations,omitempty"`

	// templates adds up to 16 keys to the target Secret, such as a configuration file that contains the token. Each
	// entry maps a key's name to a Go template of at most 8 KiB, which is rendered again for every new token. A
	// template can use the fields .Token, .APIKey, .NotBefore and .ExpiresAt, and in an OpenTokToken also .SessionID.
	// It can call the functions toJSON and shellQuote, and Helm's toJson, quote, squote, trim, toString, default, js,
	// html, urlquery and b64enc.
	// +kubebuilder:validation:MaxProperties=16
	// +kubebuilder:validation:XValidation:rule="self.all(k, size(k) <= 253 && k.matches('^[-._a-zA-Z0-9]+$') && k != '.' && !k.startsWith('..'))",message="each name must be a Secret key: letters, digits, '-', '_' and '.', not starting with '..', such as config.json"
	// +optional
	Templates map[string]string `json:"templates,omitempty"`
}

// TokenStatus reports on the tokens that the target Secrets hold. The operator decides whether a token needs renewal
// from the Secret itself, never from this status.
type TokenStatus struct {
	// observedGeneration is the metadata.generation that this status describes. It is -1 until the operator first
	// writes the status.
	// +optional
	ObservedGeneration int64 `json:"observedGeneration,omitempty"`

	// notBefore is when the token in the target Secrets became valid. If they hold different tokens, it describes the
	// one that expires first. With the issuer ServerTime or API this time is on the vendor's clock.
	// +optional
	NotBefore *metav1.Time `json:"notBefore,omitempty"`

	// expiresAt is when the token in the target Secrets expires. If they hold different tokens, it is the earliest
	// expiry. With the issuer ServerTime or API this time is on the vendor's clock.
	// +optional
	ExpiresAt *metav1.Time `json:"expiresAt,omitempty"`

	// renewsAt is when the operator will next replace a token, on the operator's clock. It is absent while spec.suspend
	// is true.
	// +optional
	RenewsAt *metav1.Time `json:"renewsAt,omitempty"`

	// reserveEndsAt is when the reserve runs out. The reserve is the list of future tokens that a SottToken's
	// spec.reserve adds to each target Secret. If the Secrets differ, this is the earliest such time. With the issuer
	// ServerTime it is on the vendor's clock. It is absent if there is no reserve.
	// +optional
	ReserveEndsAt *metav1.Time `json:"reserveEndsAt,omitempty"`

	// limits are the limits that the resource's source sets for this namespace. They are present only while the spec
	// asks for more, and the tokens are cut to them.
	// +optional
	Limits *Limits `json:"limits,omitempty"`

	// lastHandledRenewRequest is the last value of this resource's annotation tokens.sott.dev/renew-requested-at that
	// the operator has handled, cut to 128 bytes. Giving that annotation a new value requests a renewal. Once the value
	// appears here, the conditions take that request into account.
	// +optional
	LastHandledRenewRequest string `json:"lastHandledRenewRequest,omitempty"`

	// fingerprint is a short hash of the token that expires at expiresAt. The operator's log has it in the line for
	// that token, and `sott inspect` prints it.
	// +optional
	Fingerprint string `json:"fingerprint,omitempty"`

	// apiKeyDigest is a hash of the API key that the tokens were last minted with. The operator uses it to notice, even
	// after a restart, that the API key and the API secret were swapped in the credentials Secret.
	// +optional
	APIKeyDigest string `json:"apiKeyDigest,omitempty"`

	// refusedCredentialsDigest is a hash of the credentials that the vendor refused when the operator verified them
	// (see a SottToken's spec.verifyCredentials). It is present until the credentials change or the vendor accepts
	// them. It lets the operator remember the refusal after a restart, even if the vendor cannot be reached.
	// +optional
	RefusedCredentialsDigest string `json:"refusedCredentialsDigest,omitempty"`

	// apiSecretUnused is true if the credentials Secret holds the API secret beside its SOTT key, and this object needs
	// only the key.
	// +optional
	APISecretUnused bool `json:"apiSecretUnused,omitempty"`

	// conditions describe the resource's state, following the kstatus conventions. Ready is True when every target
	// Secret holds a valid token and the next renewal can be made. Stalled is present only when a problem cannot be
	// solved without changing the spec. SafeToMount is True when a renewed token reaches a pod's mounted file before
	// the old token expires. CredentialsVerified is present with spec.verifyCredentials, and is True when the vendor
	// accepts the credentials.
	// +listType=map
	// +listMapKey=type
	// +optional
	Conditions []metav1.Condition `json:"conditions,omitempty"`
}

// Limits are the most that a TokenSource grants one resource.
type Limits struct {
	// maxValidity is the longest validity.
	// +required
	MaxValidity metav1.Duration `json:"maxValidity"`

	// maxReserve is the longest reserve. 0s means that no reserve is granted.
	// +required
	MaxReserve metav1.Duration `json:"maxReserve"`
}

// UnmarshalJSON decodes a status. If that fails, it leaves the status as if it had never been written, and returns no
// error. The API server admits some timestamps that Go cannot parse, and one such status would otherwise make every
// list that contains its resource fail to decode.
func (s *TokenStatus) UnmarshalJSON(data []byte) error {
	type withoutMethods TokenStatus // Decoding into this type does not call UnmarshalJSON again.
	if err := json.Unmarshal(data, (*withoutMethods)(s)); err != nil {
		*s = TokenStatus{ObservedGeneration: -1}
	}
	return nil
}

// durationOr returns the duration in d, or fallback if d is nil.
func durationOr(d *metav1.Duration, fallback time.Duration) time.Duration {
	if d == nil {
		return fallback
	}
	return d.Duration
}
