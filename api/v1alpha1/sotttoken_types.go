package v1alpha1

import (
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
)

// Issuer says who mints (creates) a SOTT, and whose clock sets its times.
//
// +kubebuilder:validation:Enum=Local;ServerTime;API
type Issuer string

// The values of [Issuer].
const (
	// IssuerLocal means that the operator mints the token, using its own clock. It needs no call to the vendor.
	IssuerLocal Issuer = "Local"
	// IssuerServerTime means that the operator mints the token, using the time that the vendor's server reports.
	IssuerServerTime Issuer = "ServerTime"
	// IssuerAPI means that the operator asks the vendor's API to mint the token.
	IssuerAPI Issuer = "API"
)

// SottTokenSpec says how to mint (create) a SOTT, and which Secrets to write it to.
//
// +kubebuilder:validation:XValidation:rule="!has(self.renewBefore) || duration(self.validity) - duration(self.renewBefore) >= duration('5s') || [self.validity, self.renewBefore].exists(d, type(d) != string || size(d) == 0 || !d.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?([0-9]{1,12}ms)?$'))",message="must be at least 5s less than validity: lower it, or leave it out to use the default, which is half of validity",fieldPath=".renewBefore"
// +kubebuilder:validation:XValidation:rule="self.issuer != 'API' || type(self.validity) != string || size(self.validity) == 0 || !self.validity.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?([0-9]{1,12}ms)?$') || timestamp(0) + duration(self.validity) == timestamp(60 * duration(self.validity).getMinutes())",message="must be whole minutes with issuer API: write 1m, 10m or 2h",fieldPath=".validity"
// +kubebuilder:validation:XValidation:rule="!has(self.reserve) || self.issuer != 'API'",message="needs issuer Local or ServerTime, since the vendor's API cannot mint tokens in advance: change the issuer, or remove reserve",fieldPath=".reserve"
// +kubebuilder:validation:XValidation:rule="!has(self.reserve) || duration(self.reserve).getSeconds() <= 2047 * (has(self.renewBefore) ? (duration(self.validity) - duration(self.renewBefore)).getSeconds() : duration(self.validity).getSeconds() / 2) || [self.reserve, self.validity, has(self.renewBefore) ? self.renewBefore : self.validity].exists(d, type(d) != string || size(d) == 0 || !d.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?([0-9]{1,12}ms)?$'))",message="would need more than 2,048 tokens: lower it, or raise validity; the limit is 2,047 times the interval between renewals (validity minus renewBefore), which comes to 170h with the defaults",fieldPath=".reserve"
// +kubebuilder:validation:XValidation:rule="!has(self.reserve) || !has(self.targets) || self.targets.all(t, (!has(t.key) || t.key != 'reserve.json') && (!has(t.templates) || !('reserve.json' in t.templates)))",message="a key or template collides with reserve.json, which every target holds when reserve is set: rename it",fieldPath=".targets"
// +kubebuilder:validation:XValidation:rule="!has(self.sourceRef) || self.issuer == 'Local'",message="is the source's to choose: remove it, and have the source's owner set spec.loginRadius.issuer",fieldPath=".issuer"
// +kubebuilder:validation:XValidation:rule="!has(self.sourceRef) || !has(self.verifyCredentials) || !self.verifyCredentials",message="is the source's to choose: remove it, and have the source's owner set spec.loginRadius.verifyCredentials",fieldPath=".verifyCredentials"
// +kubebuilder:validation:XValidation:rule="!has(self.sourceRef) || !has(self.signRequests) || !self.signRequests",message="is the source's to choose: remove it, and have the source's owner set spec.loginRadius.signRequests",fieldPath=".signRequests"
// +kubebuilder:validation:XValidation:rule="!has(self.sourceRef) || !has(self.region) || size(self.region) == 0",message="is the source's to choose: remove it, and have the source's owner set spec.loginRadius.region",fieldPath=".region"
type SottTokenSpec struct {
	CommonSpec `json:",inline"`

	// validity is how long a token is valid after it is minted, from 10s to 87600h (ten years). The default is 10m. Use
	// the units h, m and s. With the issuer API it must be a whole number of minutes.
	// +kubebuilder:default="10m"
	// +kubebuilder:validation:Schemaless
	// +kubebuilder:validation:XIntOrString
	// +kubebuilder:validation:XValidation:rule="type(self) == string && self != '' && self.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?([0-9]{1,12}ms)?$') && duration(self) >= duration('10s') && duration(self) <= duration('87600h')",message="must be a duration from 10s to 87600h, in the units h, m and s: write 10m, 1h30m or 24h, not 10 or 1d"
	// +optional
	Validity *metav1.Duration `json:"validity,omitempty"`

	// backdate is how far in the past a new token's start time is set, from 0s to 1h. It lets LoginRadius accept the
	// token even if its clock is behind the operator's. It does not move the expiry. The default is 1m. The issuer API
	// ignores it.
	// +kubebuilder:default="1m"
	// +kubebuilder:validation:Schemaless
	// +kubebuilder:validation:XIntOrString
	// +kubebuilder:validation:XValidation:rule="type(self) == string && self != '' && self.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?([0-9]{1,12}ms)?$') && duration(self) <= duration('1h')",message="must be a duration from 0s to 1h, in the units h, m and s: write 0s, 30s or 1m, not 0 or -1m"
	// +optional
	Backdate *metav1.Duration `json:"backdate,omitempty"`

	// issuer says who mints (creates) the token. With Local, the default, the operator mints it and needs no call to
	// LoginRadius. With ServerTime the operator mints it using the time that LoginRadius reports, which helps if the
	// two clocks differ by more than backdate. With API the operator asks LoginRadius to mint it, which also works with
	// an additional secret (an API secret other than the account's primary one). API needs a validity in whole minutes,
	// and ignores backdate.
	// +kubebuilder:default=Local
	// +optional
	Issuer Issuer `json:"issuer,omitempty"`

	// reserve makes the operator mint tokens in advance for this length of time, such as 24h, and store them in every
	// target Secret under the key reserve.json. A pod that reads them through the sott-agent sidecar keeps a valid
	// token for that long, even while the operator, the API server or kubelet is down. The risk is that anyone who
	// reads the Secret once also has valid tokens for that long. It needs the issuer Local or ServerTime. A reserve has
	// one token for each renewal and at most 2,048 tokens, which is 170h with the default validity and renewBefore. By
	// default there is no reserve.
	// +kubebuilder:validation:Schemaless
	// +kubebuilder:validation:XIntOrString
	// +kubebuilder:validation:XValidation:rule="type(self) == string && self != '' && self.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?([0-9]{1,12}ms)?$') && duration(self) >= duration('1s') && duration(self) <= duration('87600h')",message="must be a duration from 1s to 87600h, in the units h, m and s: write 4h or 24h, not 24 or 1d, or leave it out for no reserve"
	// +optional
	Reserve *metav1.Duration `json:"reserve,omitempty"`

	// verifyCredentials, if true, makes the operator ask LoginRadius whether it accepts the credentials, whenever they
	// change and every ten minutes. The condition CredentialsVerified shows the answer, and Ready becomes False if they
	// are refused. After the API secret is reset, the operator keeps using the previous secret until LoginRadius
	// accepts the new one. The check sends the API secret to LoginRadius, unless signRequests is true. The default is
	// false.
	// +optional
	VerifyCredentials bool `json:"verifyCredentials,omitempty"`

	// signRequests, if true, makes the operator sign its requests to LoginRadius with the API secret instead of sending
	// the secret in them. Some LoginRadius accounts require this, and the vendor's support must enable it first. It
	// matters only with the issuer API or with verifyCredentials. The default is false.
	// +optional
	SignRequests bool `json:"signRequests,omitempty"`

	// region is the region of your LoginRadius account, as the vendor names it. It is not an address. The operator
	// sends it as the query parameter region in every request to LoginRadius. By default no region is sent.
	// +kubebuilder:validation:MaxLength=64
	// +kubebuilder:validation:XValidation:rule="self.matches('^[-._a-zA-Z0-9]*$')",message="must be the tenant's region as the vendor names it, in letters, digits, '-', '_' and '.', and not an address"
	// +optional
	Region string `json:"region,omitempty"`
}

// SottToken keeps a valid SOTT in one or more Secrets. A SOTT (secure one-time token) is the short-lived token that the
// LoginRadius registration API requires. The operator replaces it before it expires, so that pods can register users
// without holding the API secret.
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

	// spec says how to mint (create) the token, and which Secrets to write it to.
	// +required
	Spec SottTokenSpec `json:"spec"`

	// status reports whether the target Secrets hold a valid token, when it expires, and when it will be renewed.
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

// Backdate returns how far in the past a new token's start time is set: spec.backdate, or else one minute.
func (t *SottToken) Backdate() time.Duration { return durationOr(t.Spec.Backdate, time.Minute) }

// Reserve returns the length of time for which tokens are minted in advance, or zero if there is no reserve.
func (t *SottToken) Reserve() time.Duration { return durationOr(t.Spec.Reserve, 0) }

// TokenStatus implements [Resource].
func (t *SottToken) TokenStatus() *TokenStatus { return &t.Status }
