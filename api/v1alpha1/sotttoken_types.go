package v1alpha1

import (
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
)

// Issuer says who mints a SOTT.
//
// +kubebuilder:validation:Enum=Local;ServerTime;API
type Issuer string

// The issuers.
const (
	// IssuerLocal mints in the operator, on its own clock, with no network.
	IssuerLocal Issuer = "Local"
	// IssuerServerTime mints in the operator, on the vendor's clock.
	IssuerServerTime Issuer = "ServerTime"
	// IssuerAPI has the vendor mint.
	IssuerAPI Issuer = "API"
)

// SottTokenSpec says how to mint a SOTT and where to put it.
//
// +kubebuilder:validation:XValidation:rule="!has(self.renewBefore) || duration(self.validity) - duration(self.renewBefore) >= duration('5s') || [self.validity, self.renewBefore].exists(d, type(d) != string || size(d) == 0 || !d.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?([0-9]{1,12}ms)?$'))",message="must be at least 5s less than validity: lower it, or leave it out for half of validity",fieldPath=".renewBefore"
// +kubebuilder:validation:XValidation:rule="self.issuer != 'API' || type(self.validity) != string || size(self.validity) == 0 || !self.validity.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?([0-9]{1,12}ms)?$') || timestamp(0) + duration(self.validity) == timestamp(60 * duration(self.validity).getMinutes())",message="must be whole minutes with issuer API: write 1m, 10m or 2h",fieldPath=".validity"
// +kubebuilder:validation:XValidation:rule="!has(self.reserve) || self.issuer != 'API'",message="needs issuer Local or ServerTime, since the vendor's API does not mint ahead: change the issuer, or remove reserve",fieldPath=".reserve"
// +kubebuilder:validation:XValidation:rule="!has(self.reserve) || duration(self.reserve).getSeconds() <= 2047 * (has(self.renewBefore) ? (duration(self.validity) - duration(self.renewBefore)).getSeconds() : duration(self.validity).getSeconds() / 2) || [self.reserve, self.validity, has(self.renewBefore) ? self.renewBefore : self.validity].exists(d, type(d) != string || size(d) == 0 || !d.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?([0-9]{1,12}ms)?$'))",message="would take more than 2,048 tokens: write at most 2,047 times the time between renewals (validity less renewBefore), which is 170h with the defaults, or raise validity",fieldPath=".reserve"
// +kubebuilder:validation:XValidation:rule="!has(self.reserve) || !has(self.targets) || self.targets.all(t, (!has(t.key) || t.key != 'reserve.json') && (!has(t.templates) || !('reserve.json' in t.templates)))",message="a key or template collides with reserve.json, which every target holds when reserve is set: rename it",fieldPath=".targets"
type SottTokenSpec struct {
	CommonSpec `json:",inline"`

	// validity is how long after it is issued a token ends, from 10s to 87600h.
	// +kubebuilder:default="10m"
	// +kubebuilder:validation:Schemaless
	// +kubebuilder:validation:XIntOrString
	// +kubebuilder:validation:XValidation:rule="type(self) == string && self != '' && self.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?([0-9]{1,12}ms)?$') && duration(self) >= duration('10s') && duration(self) <= duration('87600h')",message="must be a duration from 10s to 87600h, in the units h, m and s: write 10m, 1h30m or 24h, not 10 or 1d"
	// +optional
	Validity *metav1.Duration `json:"validity,omitempty"`

	// backdate is how long before it is issued a token starts, from 0s to 1h. It absorbs clock skew.
	// +kubebuilder:default="1m"
	// +kubebuilder:validation:Schemaless
	// +kubebuilder:validation:XIntOrString
	// +kubebuilder:validation:XValidation:rule="type(self) == string && self != '' && self.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?([0-9]{1,12}ms)?$') && duration(self) <= duration('1h')",message="must be a duration from 0s to 1h, in the units h, m and s: write 0s, 30s or 1m, not 0 or -1m"
	// +optional
	Backdate *metav1.Duration `json:"backdate,omitempty"`

	// issuer says who mints the token. Local is the operator, with no network. ServerTime is the operator, on the
	// vendor's clock. API is the vendor: it takes a validity in whole minutes, and no backdate.
	// +kubebuilder:default=Local
	// +optional
	Issuer Issuer `json:"issuer,omitempty"`

	// reserve gives every target the key reserve.json, with tokens for this long ahead, such as 24h. A pod that reads
	// it through sott-agent outlasts an outage of that length. Whoever reads the Secret once has tokens for as long.
	// It needs issuer Local or ServerTime, and may take at most 2,048 tokens.
	// +kubebuilder:validation:Schemaless
	// +kubebuilder:validation:XIntOrString
	// +kubebuilder:validation:XValidation:rule="type(self) == string && self != '' && self.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?([0-9]{1,12}ms)?$') && duration(self) >= duration('1s') && duration(self) <= duration('87600h')",message="must be a duration from 1s to 87600h, in the units h, m and s: write 4h or 24h, not 24 or 1d, or leave it out for no reserve"
	// +optional
	Reserve *metav1.Duration `json:"reserve,omitempty"`

	// verifyCredentials asks the vendor whether it takes the credentials, when they change and every ten minutes. Ready
	// is then False if it does not, and during a reset the secret before stays in use until it takes the new one.
	// This sends the API secret to the vendor, unless signRequests is set.
	// +optional
	VerifyCredentials bool `json:"verifyCredentials,omitempty"`

	// signRequests signs calls to the vendor, and leaves the API secret out of them. Some tenants require it.
	// +optional
	SignRequests bool `json:"signRequests,omitempty"`

	// region is the vendor's region parameter, sent with every call.
	// +kubebuilder:validation:MaxLength=64
	// +kubebuilder:validation:XValidation:rule="self.matches('^[-._a-zA-Z0-9]*$')",message="must be the tenant's region as the vendor names it, in letters, digits, '-', '_' and '.', and not an address"
	// +optional
	Region string `json:"region,omitempty"`
}

// SottToken keeps a valid LoginRadius SOTT in one or more Secrets, so that pods can register users without the API secret.
//
// +kubebuilder:object:root=true
// +kubebuilder:subresource:status
// +kubebuilder:metadata:annotations="kustomize.toolkit.fluxcd.io/prune=disabled"
// +kubebuilder:metadata:annotations="argocd.argoproj.io/sync-options=Prune=false,Delete=false"
// +kubebuilder:resource:shortName=sott,categories=sott-tokens;tokens
// +kubebuilder:printcolumn:name="Ready",type=string,JSONPath=`.status.conditions[?(@.type=="Ready")].status`
// +kubebuilder:printcolumn:name="Reason",type=string,JSONPath=`.status.conditions[?(@.type=="Ready")].reason`
// +kubebuilder:printcolumn:name="Expires",type=string,JSONPath=`.status.expiresAt`
// +kubebuilder:printcolumn:name="Renews",type=string,JSONPath=`.status.renewsAt`
// +kubebuilder:printcolumn:name="Age",type=date,JSONPath=`.metadata.creationTimestamp`
// +kubebuilder:printcolumn:name="SafeToMount",type=string,priority=1,JSONPath=`.status.conditions[?(@.type=="SafeToMount")].status`
// +kubebuilder:printcolumn:name="Message",type=string,priority=1,JSONPath=`.status.conditions[?(@.type=="Ready")].message`
type SottToken struct {
	metav1.TypeMeta   `json:",inline"`
	metav1.ObjectMeta `json:"metadata,omitzero"`

	// spec says how to mint the token and where to put it.
	// +required
	Spec SottTokenSpec `json:"spec"`

	// status reports what the targets hold.
	// +kubebuilder:default={"observedGeneration":-1}
	// +optional
	Status TokenStatus `json:"status,omitzero"`
}

// SottTokenList is a list of SottTokens.
//
// +kubebuilder:object:root=true
type SottTokenList struct {
	metav1.TypeMeta `json:",inline"`
	metav1.ListMeta `json:"metadata,omitzero"`
	Items           []SottToken `json:"items"`
}

// Common implements [Resource].
func (t *SottToken) Common() *CommonSpec { return &t.Spec.CommonSpec }

// Validity implements [Resource].
func (t *SottToken) Validity() time.Duration { return durationOr(t.Spec.Validity, 10*time.Minute) }

// Backdate returns how long before it is issued a token starts.
func (t *SottToken) Backdate() time.Duration { return durationOr(t.Spec.Backdate, time.Minute) }

// Reserve returns how far ahead the targets hold tokens, or zero.
func (t *SottToken) Reserve() time.Duration { return durationOr(t.Spec.Reserve, 0) }

// TokenStatus implements [Resource].
func (t *SottToken) TokenStatus() *TokenStatus { return &t.Status }
