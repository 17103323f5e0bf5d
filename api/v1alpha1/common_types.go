package v1alpha1

import (
	"encoding/json"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
)

// Resource is what every kind of token has in common.
//
// +kubebuilder:object:generate=false
type Resource interface {
	metav1.Object
	runtime.Object
	// Common returns the part of the spec that all kinds share.
	Common() *CommonSpec
	// Validity returns how long a token lasts.
	Validity() time.Duration
	// TokenStatus returns the status, for reading and writing.
	TokenStatus() *TokenStatus
}

// One duration that Go cannot decode would stop the informer for all resources,
// and "format: duration" admits some. So each duration has a pattern that bounds
// its digits below overflow. The schema lets integers through to that rule only
// so that "validity: 10" gets the rule's message rather than a type error.

// CommonSpec is the part of the spec that all kinds of token share.
type CommonSpec struct {
	// credentialsRef names the Secret, in this resource's namespace, that holds the API key and the API secret.
	// +required
	CredentialsRef CredentialsRef `json:"credentialsRef"`

	// renewBefore is how long before its end a token is replaced, such as 5m. The default is half of validity.
	// It must leave at least 5s between renewals.
	// +kubebuilder:validation:Schemaless
	// +kubebuilder:validation:XIntOrString
	// +kubebuilder:validation:XValidation:rule="type(self) == string && self != '' && self.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?([0-9]{1,12}ms)?$') && duration(self) >= duration('1s')",message="must be a duration of at least 1s, in the units h, m and s: write 5m, 90s or 24h, not 5 or 1d"
	// +optional
	RenewBefore *metav1.Duration `json:"renewBefore,omitempty"`

	// suspend stops renewals and repairs. The targets keep their tokens until these expire.
	// +optional
	Suspend bool `json:"suspend,omitempty"`

	// refreshPods makes mounted files follow a renewal at once, rather than up to 90s later, by annotating the pods
	// that mount a target. It restarts nothing, and needs the operator's flag --refresh-pods.
	// +optional
	RefreshPods bool `json:"refreshPods,omitempty"`

	// targets are the Secrets that get the token, in at most 64 entries. The default is one Secret named like this resource.
	// +kubebuilder:validation:MaxItems=64
	// +listType=atomic
	// +optional
	Targets []Target `json:"targets,omitempty"`
}

// CredentialsRef points to the vendor's credentials.
type CredentialsRef struct {
	// name is the name of the Secret.
	// +kubebuilder:validation:MaxLength=253
	// +kubebuilder:validation:XValidation:rule="self.matches('^[a-z0-9]([-a-z0-9]*[a-z0-9])?([.][a-z0-9]([-a-z0-9]*[a-z0-9])?)*$')",message="must be the name of a Secret in this namespace: lower-case letters, digits, '-' and '.', such as loginradius"
	// +required
	Name string `json:"name"`

	// keys says where in the Secret the two values are.
	// +kubebuilder:default={apiKey: apiKey, apiSecret: apiSecret}
	// +optional
	Keys CredentialsKeys `json:"keys,omitzero"`
}

// CredentialsKeys names the keys of a credentials Secret.
//
// +kubebuilder:validation:XValidation:rule="self.apiKey != self.apiSecret && self.apiKey != 'apiSecret'",message="apiKey must not name the key that holds the API secret, since the API key is shown to pods: name two different keys"
type CredentialsKeys struct {
	// apiKey is the key that holds the API key, which is public.
	// +kubebuilder:default=apiKey
	// +kubebuilder:validation:MaxLength=253
	// +kubebuilder:validation:XValidation:rule="self.matches('^[-._a-zA-Z0-9]+$')",message="must be a key of the Secret, not its value: letters, digits, '-', '_' and '.', such as apiKey"
	// +optional
	APIKey string `json:"apiKey,omitempty"`

	// apiSecret is the key that holds the API secret.
	// +kubebuilder:default=apiSecret
	// +kubebuilder:validation:MaxLength=253
	// +kubebuilder:validation:XValidation:rule="self.matches('^[-._a-zA-Z0-9]+$')",message="must be a key of the Secret, not its value: letters, digits, '-', '_' and '.', such as apiSecret"
	// +optional
	APISecret string `json:"apiSecret,omitempty"`
}

// Target is a Secret that gets the token, with the keys notBefore and expiresAt beside it.
//
// +kubebuilder:validation:XValidation:rule="!has(self.__namespace__) || !has(self.namespaceSelector)",message="set namespace or namespaceSelector, not both: use two targets"
// +kubebuilder:validation:XValidation:rule="!has(self.templates) || !((has(self.key) ? self.key : 'token') in self.templates || 'notBefore' in self.templates || 'expiresAt' in self.templates)",message="a template collides with the token's key, notBefore or expiresAt: rename the template"
type Target struct {
	// name is the name of the Secret. The default is this resource's name.
	// +kubebuilder:validation:MaxLength=253
	// +kubebuilder:validation:XValidation:rule="self.matches('^[a-z0-9]([-a-z0-9]*[a-z0-9])?([.][a-z0-9]([-a-z0-9]*[a-z0-9])?)*$')",message="must be a Secret name: lower-case letters, digits, '-' and '.', such as signup-sott"
	// +optional
	Name string `json:"name,omitempty"`

	// namespace is where the Secret is. The default is this resource's namespace. Any other must be listed in the
	// annotation tokens.sott.dev/export-to of the credentials Secret, and must list this resource's namespace in its
	// own annotation tokens.sott.dev/accept-from.
	// +kubebuilder:validation:MaxLength=63
	// +kubebuilder:validation:XValidation:rule="self.matches('^[a-z0-9]([-a-z0-9]*[a-z0-9])?$')",message="must be one namespace's name: lower-case letters, digits and '-', such as web; for several, use namespaceSelector"
	// +optional
	Namespace string `json:"namespace,omitempty"`

	// namespaceSelector puts the Secret in every namespace with these labels. A namespace is skipped unless both
	// sides agree, as for namespace. An empty selector matches all namespaces.
	// +optional
	NamespaceSelector *metav1.LabelSelector `json:"namespaceSelector,omitempty"`

	// key is the key that holds the token. The default is token.
	// +kubebuilder:validation:MaxLength=253
	// +kubebuilder:validation:XValidation:rule="self.matches('^[-._a-zA-Z0-9]+$') && self != '.' && !self.startsWith('..')",message="must be a Secret key: letters, digits, '-', '_' and '.', not starting with '..', such as token"
	// +kubebuilder:validation:XValidation:rule="self != 'notBefore' && self != 'expiresAt'",message="collides with notBefore or expiresAt, which every target holds: choose another key"
	// +optional
	Key string `json:"key,omitempty"`

	// labels are set on the Secret.
	// +kubebuilder:validation:MaxProperties=64
	// +kubebuilder:validation:XValidation:rule="self.all(k, !k.startsWith('tokens.sott.dev/') && k != 'app.kubernetes.io/managed-by')",message="the prefix tokens.sott.dev/ and app.kubernetes.io/managed-by are the operator's: use other labels"
	// +optional
	Labels map[string]string `json:"labels,omitempty"`

	// annotations are set on the Secret.
	// +kubebuilder:validation:MaxProperties=64
	// +kubebuilder:validation:XValidation:rule="self.all(k, !k.startsWith('tokens.sott.dev/'))",message="the prefix tokens.sott.dev/ is the operator's: use other annotations"
	// +optional
	Annotations map[string]string `json:"annotations,omitempty"`

	// templates are further keys of the Secret, each a Go template of at most 8 KiB over .Token, .APIKey,
	// .NotBefore and .ExpiresAt (and .SessionID for OpenTok), with the functions toJSON and shellQuote, and Helm's toJson,
	// quote, squote, trim, toString, default, js, html, urlquery and b64enc.
	// +kubebuilder:validation:MaxProperties=16
	// +kubebuilder:validation:XValidation:rule="self.all(k, size(k) <= 253 && k.matches('^[-._a-zA-Z0-9]+$') && k != '.' && !k.startsWith('..'))",message="each name must be a Secret key: letters, digits, '-', '_' and '.', not starting with '..', such as config.json"
	// +optional
	Templates map[string]string `json:"templates,omitempty"`
}

// TokenStatus reports what the targets hold. The operator never decides from it whether a token is fresh.
type TokenStatus struct {
	// observedGeneration is the generation that this status describes, or -1 before the operator has seen any.
	// +optional
	ObservedGeneration int64 `json:"observedGeneration,omitempty"`

	// notBefore is the start of the token that ends first.
	// +optional
	NotBefore *metav1.Time `json:"notBefore,omitempty"`

	// expiresAt is the earliest end among the targets' tokens. Like notBefore, it is on the clock that minted the token.
	// +optional
	ExpiresAt *metav1.Time `json:"expiresAt,omitempty"`

	// renewsAt is when the next renewal is due. It is absent while the resource is suspended.
	// +optional
	RenewsAt *metav1.Time `json:"renewsAt,omitempty"`

	// reserveEndsAt is the earliest end among the targets' reserves, on the clock that minted them. It is absent without one.
	// +optional
	ReserveEndsAt *metav1.Time `json:"reserveEndsAt,omitempty"`

	// lastHandledRenewRequest is the value of the annotation tokens.sott.dev/renew-requested-at, cut to 128 bytes, that
	// the conditions take into account.
	// +optional
	LastHandledRenewRequest string `json:"lastHandledRenewRequest,omitempty"`

	// apiKeyDigest is a hash of the API key that the targets' tokens were last minted with. With it the operator
	// notices, also after a restart, that the API key and the API secret have changed places.
	// +optional
	APIKeyDigest string `json:"apiKeyDigest,omitempty"`

	// refusedCredentialsDigest is a hash of the credentials that the vendor refused, for as long as that stands.
	// With it the refusal outlasts a restart of the operator, even if the vendor cannot be asked again.
	// +optional
	RefusedCredentialsDigest string `json:"refusedCredentialsDigest,omitempty"`

	// conditions follow kstatus. Ready says whether every target holds a valid token and the next renewal can be
	// made. Stalled is present when only a change of the spec can help. SafeToMount says whether a new token
	// reaches a pod before the old one ends. CredentialsVerified, with verifyCredentials, gives the vendor's word.
	// +listType=map
	// +listMapKey=type
	// +optional
	Conditions []metav1.Condition `json:"conditions,omitempty"`
}

// UnmarshalJSON takes a status that it cannot decode for one that was never written. The API server admits
// times that Go refuses, and one such status would otherwise fail every list that it is in.
func (s *TokenStatus) UnmarshalJSON(data []byte) error {
	type plain TokenStatus
	if json.Unmarshal(data, (*plain)(s)) != nil {
		*s = TokenStatus{ObservedGeneration: -1}
	}
	return nil
}

func durationOr(d *metav1.Duration, fallback time.Duration) time.Duration {
	if d == nil {
		return fallback
	}
	return d.Duration
}
