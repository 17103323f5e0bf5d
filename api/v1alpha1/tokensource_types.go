package v1alpha1

import (
	"encoding/json"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
)

// TokenSourceKind is the name of the kind [TokenSource].
const TokenSourceKind = "TokenSource"

// AnySession stands for every session in [Grant.SessionIDs].
const AnySession = "*"

// TokenSourceSpec says which credentials mint the tokens, and which namespaces may have them.
//
// +kubebuilder:validation:XValidation:rule="has(self.loginRadius) != has(self.openTok)",message="set exactly one of loginRadius and openTok: write 'loginRadius: {}' for SottTokens, or 'openTok: {}' for OpenTokTokens"
// +kubebuilder:validation:XValidation:rule="!has(self.openTok) || !has(self.grants) || self.grants.all(g, has(g.sessionIds))",message="with openTok, each grant needs sessionIds: list the sessions that it allows, or write [\"*\"] for any",fieldPath=".grants"
// +kubebuilder:validation:XValidation:rule="!has(self.openTok) || !has(self.grants) || self.grants.all(g, !has(g.maxReserve))",message="an OpenTokToken has no reserve: remove maxReserve",fieldPath=".grants"
// +kubebuilder:validation:XValidation:rule="!has(self.loginRadius) || !has(self.grants) || self.grants.all(g, !has(g.sessionIds) && !has(g.roles))",message="sessionIds and roles are only for openTok: remove them",fieldPath=".grants"
type TokenSourceSpec struct {
	// credentialsRef names the Secret that holds the vendor's credentials. The Secret must be in this source's
	// namespace. It may be created after the source.
	// +required
	CredentialsRef CredentialsRef `json:"credentialsRef"`

	// loginRadius makes this a source of SottTokens. It may be empty. Set either this or openTok.
	// +optional
	LoginRadius *LoginRadiusSource `json:"loginRadius,omitempty"`

	// openTok makes this a source of OpenTokTokens. It is always empty. Set either this or loginRadius.
	// +optional
	OpenTok *OpenTokSource `json:"openTok,omitempty"`

	// grants say which other namespaces may have tokens, and within which limits, in at most 64 entries. Grants add up:
	// of those that apply to a resource, the largest of each limit counts. A resource in this source's own namespace
	// needs no grant, and has no limits.
	// +kubebuilder:validation:MaxItems=64
	// +listType=atomic
	// +optional
	Grants []Grant `json:"grants,omitempty"`
}

// LoginRadiusSource has the settings that apply to every SottToken of a source. Each means the same as the SottToken's
// field of that name.
type LoginRadiusSource struct {
	// issuer is Local, which is the default, or ServerTime. It cannot be API.
	// +kubebuilder:default=Local
	// +kubebuilder:validation:XValidation:rule="self != 'API'",message="cannot be API on a source, since one namespace could use up the vendor's rate limit for all: write Local or ServerTime"
	// +optional
	Issuer Issuer `json:"issuer,omitempty"`

	// verifyCredentials, if true, makes the operator ask LoginRadius whether it accepts the credentials, and keep using
	// the previous API secret during a reset. The default is false.
	// +optional
	VerifyCredentials bool `json:"verifyCredentials,omitempty"`

	// signRequests, if true, makes the operator sign its requests to LoginRadius with the API secret instead of sending
	// the secret in them. The default is false.
	// +optional
	SignRequests bool `json:"signRequests,omitempty"`

	// region is the region of your LoginRadius account, as the vendor names it. By default no region is sent.
	// +kubebuilder:validation:MaxLength=64
	// +kubebuilder:validation:XValidation:rule="self.matches('^[-._a-zA-Z0-9]*$')",message="must be the tenant's region as the vendor names it, in letters, digits, '-', '_' and '.', and not an address"
	// +optional
	Region string `json:"region,omitempty"`
}

// OpenTokSource marks a source of OpenTok or Vonage Video tokens. It has no settings.
type OpenTokSource struct{}

// The durations of a Grant are strings with a maximum length, and not int-or-string as other durations are. Inside a
// list, a rule on a value of unlimited length would exceed the CRD's cost budget.

// Grant allows the resources in some namespaces to have tokens from a source, within limits.
//
// +kubebuilder:validation:XValidation:rule="has(self.namespaces) != has(self.namespaceSelector)",message="set exactly one of namespaces and namespaceSelector: to use both, write two grants"
type Grant struct {
	// namespaces lists up to 512 namespaces by their full names. Set either this or namespaceSelector.
	// +kubebuilder:validation:MinItems=1
	// +kubebuilder:validation:MaxItems=512
	// +kubebuilder:validation:items:MaxLength=63
	// +kubebuilder:validation:items:XValidation:rule="self.matches('^[a-z0-9]+(-+[a-z0-9]+)*$')",message="must be one namespace's full name, such as web, with no pattern or '*': for many namespaces, label them and write namespaceSelector"
	// +listType=atomic
	// +optional
	Namespaces []string `json:"namespaces,omitempty"`

	// namespaceSelector selects namespaces by their labels. It cannot be empty. Whoever may label a Namespace can give
	// it this grant. Set either this or namespaces.
	// +kubebuilder:validation:XValidation:rule="(has(self.matchLabels) && size(self.matchLabels) > 0) || (has(self.matchExpressions) && size(self.matchExpressions) > 0)",message="must not be empty, which would grant every namespace: write matchLabels, and label the namespaces that may have tokens"
	// +optional
	NamespaceSelector *metav1.LabelSelector `json:"namespaceSelector,omitempty"`

	// maxValidity is the longest validity that a resource gets, from 10s to 87600h. The default is the kind's default
	// validity: 10m for a SottToken, and 24h for an OpenTokToken.
	// +kubebuilder:validation:Type=string
	// +kubebuilder:validation:MaxLength=32
	// +kubebuilder:validation:XValidation:rule="self != '' && self.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?([0-9]{1,12}ms)?$') && duration(self) >= duration('10s') && duration(self) <= duration('87600h')",message="must be a duration from 10s to 87600h, in the units h, m and s: write 30m or 24h, not 30 or 1d"
	// +optional
	MaxValidity *metav1.Duration `json:"maxValidity,omitempty"`

	// maxReserve is the longest reserve that a SottToken gets, up to 87600h. By default it gets no reserve.
	// +kubebuilder:validation:Type=string
	// +kubebuilder:validation:MaxLength=32
	// +kubebuilder:validation:XValidation:rule="self != '' && self.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?([0-9]{1,12}ms)?$') && duration(self) <= duration('87600h')",message="must be a duration of at most 87600h, in the units h, m and s: write 4h or 24h, not 24 or 1d, or leave it out for no reserve"
	// +optional
	MaxReserve *metav1.Duration `json:"maxReserve,omitempty"`

	// sessionIds lists up to 64 video sessions that an OpenTokToken may name. The entry "*" allows any session. It is
	// required with openTok, and not allowed with loginRadius.
	// +kubebuilder:validation:MinItems=1
	// +kubebuilder:validation:MaxItems=64
	// +kubebuilder:validation:items:MaxLength=512
	// +kubebuilder:validation:items:XValidation:rule="self == '*' || self.matches('^[-_a-zA-Z0-9]{8,}=*$')",message="must be a whole session ID, such as 1_MX4xMjM0..., or '*' alone for any session"
	// +listType=atomic
	// +optional
	SessionIDs []string `json:"sessionIds,omitempty"`

	// roles lists the roles that an OpenTokToken may have. The default is subscriber and publisher. It is not allowed
	// with loginRadius.
	// +kubebuilder:validation:MinItems=1
	// +kubebuilder:validation:MaxItems=8
	// +listType=atomic
	// +optional
	Roles []OpenTokRole `json:"roles,omitempty"`
}

// TokenSourceStatus reports whether a source can serve tokens, and who uses it. A routine renewal does not change it.
type TokenSourceStatus struct {
	// observedGeneration is the metadata.generation that this status describes. It is -1 until the operator first
	// writes the status.
	// +optional
	ObservedGeneration int64 `json:"observedGeneration,omitempty"`

	// resources is the number of resources that name this source and are granted a token. While a grant cannot be
	// evaluated, it includes those that keep their last token.
	// +optional
	Resources int32 `json:"resources"`

	// consumers lists the namespaces of those resources in alphabetical order, up to the first 100.
	// +listType=map
	// +listMapKey=namespace
	// +optional
	Consumers []Consumer `json:"consumers,omitempty"`

	// apiKeyDigest is a hash of the API key that tokens were last minted with. The operator uses it to notice, even
	// after a restart, that the API key and the API secret were swapped in the credentials Secret.
	// +optional
	APIKeyDigest string `json:"apiKeyDigest,omitempty"`

	// refusedCredentialsDigest is a hash of the credentials that the vendor refused. It lets the operator remember the
	// refusal after a restart, even if the vendor cannot be reached.
	// +optional
	RefusedCredentialsDigest string `json:"refusedCredentialsDigest,omitempty"`

	// apiSecretUnused is true if the credentials Secret holds the API secret beside its SOTT key, and this object needs
	// only the key.
	// +optional
	APISecretUnused bool `json:"apiSecretUnused,omitempty"`

	// conditions describe the source's state, following the kstatus conventions. Ready is True when the credentials can
	// mint tokens and every grant can be evaluated. Stalled is present only when a problem cannot be solved without
	// changing the spec. CredentialsVerified is present with spec.loginRadius.verifyCredentials, and is True when the
	// vendor accepts the credentials.
	// +listType=map
	// +listMapKey=type
	// +optional
	Conditions []metav1.Condition `json:"conditions,omitempty"`
}

// Consumer is a namespace that has tokens from a source.
type Consumer struct {
	// namespace is the namespace's name.
	// +required
	Namespace string `json:"namespace"`

	// resources is the number of its resources that use the source.
	// +required
	Resources int32 `json:"resources"`
}

// UnmarshalJSON decodes a status, and tolerates a malformed one as [TokenStatus.UnmarshalJSON] does.
func (s *TokenSourceStatus) UnmarshalJSON(data []byte) error {
	type withoutMethods TokenSourceStatus // Decoding into this type does not call UnmarshalJSON again.
	if err := json.Unmarshal(data, (*withoutMethods)(s)); err != nil {
		*s = TokenSourceStatus{ObservedGeneration: -1}
	}
	return nil
}

// TokenSource lets other namespaces have tokens from credentials that they cannot read. Its owner says once who may
// have tokens, and within which limits. Each team then writes a SottToken or an OpenTokToken that names the source in
// spec.sourceRef.
//
// +kubebuilder:object:root=true
// +kubebuilder:subresource:status
// +kubebuilder:metadata:annotations="kustomize.toolkit.fluxcd.io/prune=disabled"
// +kubebuilder:metadata:annotations="argocd.argoproj.io/sync-options=Prune=false,Delete=false"
// +kubebuilder:resource:shortName=toksrc
// +kubebuilder:printcolumn:name="Ready",type=string,JSONPath=`.status.conditions[?(@.type=="Ready")].status`
// +kubebuilder:printcolumn:name="Reason",type=string,JSONPath=`.status.conditions[?(@.type=="Ready")].reason`
// +kubebuilder:printcolumn:name="Resources",type=integer,JSONPath=`.status.resources`
// +kubebuilder:printcolumn:name="Age",type=date,JSONPath=`.metadata.creationTimestamp`
// +kubebuilder:printcolumn:name="Verified",type=string,priority=1,JSONPath=`.status.conditions[?(@.type=="CredentialsVerified")].status`
// +kubebuilder:printcolumn:name="Message",type=string,priority=1,JSONPath=`.status.conditions[?(@.type=="Ready")].message`
type TokenSource struct {
	metav1.TypeMeta   `json:",inline"`
	metav1.ObjectMeta `json:"metadata,omitzero"`

	// spec says which credentials mint the tokens, and which namespaces may have them.
	// +required
	Spec TokenSourceSpec `json:"spec"`

	// status reports whether the source can serve tokens, and who uses it.
	// +kubebuilder:default={"observedGeneration":-1}
	// +optional
	Status TokenSourceStatus `json:"status,omitzero"`
}

// TokenSourceList is a list of TokenSources.
//
// +kubebuilder:object:root=true
type TokenSourceList struct {
	metav1.TypeMeta `json:",inline"`
	metav1.ListMeta `json:"metadata,omitzero"`
	Items           []TokenSource `json:"items"`
}
