package v1alpha1

import (
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
)

// OpenTokRole decides what a client that connects with the token may do in the session.
//
// +kubebuilder:validation:Enum=subscriber;publisher;publisheronly;moderator
type OpenTokRole string

// OpenTokFormat is the encoding of an OpenTok token: JWT, or the older T1.
//
// +kubebuilder:validation:Enum=JWT;T1
type OpenTokFormat string

// OpenTokTokenSpec says how to mint (create) an OpenTok token, and which Secrets to write it to.
//
// +kubebuilder:validation:XValidation:rule="!has(self.renewBefore) || duration(self.validity) - duration(self.renewBefore) >= duration('5s') || [self.validity, self.renewBefore].exists(d, type(d) != string || size(d) == 0 || !d.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?([0-9]{1,12}ms)?$'))",message="must be at least 5s less than validity: lower it, or leave it out to use the default, which is half of validity",fieldPath=".renewBefore"
type OpenTokTokenSpec struct {
	CommonSpec `json:",inline"`

	// sessionId is the ID of the video session that the token lets a client join. The session must belong to the
	// project or application whose credentials mint the token. The command `sott opentok session` creates one.
	// +kubebuilder:validation:MaxLength=512
	// +kubebuilder:validation:XValidation:rule="self.matches('^[-_a-zA-Z0-9]{8,}=*$')",message="must be a session ID, such as 1_MX4xMjM0..., with no spaces: the command 'sott opentok session' creates one"
	// +required
	SessionID string `json:"sessionId"`

	// validity is how long a token is valid after it is minted, from 10s to 720h (30 days). The default is 24h. Use the
	// units h, m and s.
	// +kubebuilder:default="24h"
	// +kubebuilder:validation:Schemaless
	// +kubebuilder:validation:XIntOrString
	// +kubebuilder:validation:XValidation:rule="type(self) == string && self != '' && self.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?([0-9]{1,12}ms)?$') && duration(self) >= duration('10s') && duration(self) <= duration('720h')",message="must be a duration from 10s to 720h, in the units h, m and s: write 10m, 1h30m or 24h, not 10 or 1d"
	// +optional
	Validity *metav1.Duration `json:"validity,omitempty"`

	// role decides what a client with the token may do in the session. A subscriber can only receive streams, a
	// publisher can also send them, publisheronly can send but not receive, and a moderator is a publisher that can
	// also control other clients. The default is publisher.
	// +kubebuilder:default=publisher
	// +optional
	Role OpenTokRole `json:"role,omitempty"`

	// connectionData is text of at most 1,000 characters that describes the client, such as a display name. It is
	// stored unencrypted in the token, and everyone in the session can read it. By default there is none.
	// +kubebuilder:validation:MaxLength=1000
	// +optional
	ConnectionData string `json:"connectionData,omitempty"`

	// initialLayoutClassList lists the layout classes that the client's streams start with. The vendor uses them to
	// arrange streams in recordings and broadcasts. A class cannot contain a space, and all classes, joined by spaces,
	// may have at most 1,000 characters. By default there are none.
	// +kubebuilder:validation:MaxItems=64
	// +kubebuilder:validation:items:MaxLength=1000
	// +kubebuilder:validation:XValidation:rule=`self.all(c, c.matches(r'^[^\pZ\pC]+$'))`,message="a class is empty or has a space in it: give each class as an item of its own"
	// +kubebuilder:validation:XValidation:rule="self.map(c, size(c) + 1).sum() <= 1001",message="must have at most 1,000 characters when joined by spaces: use fewer or shorter classes"
	// +listType=atomic
	// +optional
	InitialLayoutClassList []string `json:"initialLayoutClassList,omitempty"`

	// format is the token's encoding: JWT, which is the default, or T1 for clients that need the older encoding. T1
	// cannot be used with the credentials of a Vonage application.
	// +kubebuilder:default=JWT
	// +optional
	Format OpenTokFormat `json:"format,omitempty"`
}

// OpenTokToken keeps a valid client token for one OpenTok or Vonage Video session in one or more Secrets. The operator
// replaces the token before it expires, so that pods can join the session without holding the API secret.
//
// +kubebuilder:object:root=true
// +kubebuilder:subresource:status
// +kubebuilder:metadata:annotations="kustomize.toolkit.fluxcd.io/prune=disabled"
// +kubebuilder:metadata:annotations="argocd.argoproj.io/sync-options=Prune=false,Delete=false"
// +kubebuilder:resource:shortName=opentok,categories=sott-tokens;tokens
// +kubebuilder:printcolumn:name="Ready",type=string,JSONPath=`.status.conditions[?(@.type=="Ready")].status`
// +kubebuilder:printcolumn:name="Reason",type=string,JSONPath=`.status.conditions[?(@.type=="Ready")].reason`
// +kubebuilder:printcolumn:name="Expires",type=string,JSONPath=`.status.expiresAt`
// +kubebuilder:printcolumn:name="Renews",type=string,JSONPath=`.status.renewsAt`
// +kubebuilder:printcolumn:name="Age",type=date,JSONPath=`.metadata.creationTimestamp`
// +kubebuilder:printcolumn:name="SafeToMount",type=string,priority=1,JSONPath=`.status.conditions[?(@.type=="SafeToMount")].status`
// +kubebuilder:printcolumn:name="Message",type=string,priority=1,JSONPath=`.status.conditions[?(@.type=="Ready")].message`
type OpenTokToken struct {
	metav1.TypeMeta   `json:",inline"`
	metav1.ObjectMeta `json:"metadata,omitzero"`

	// spec says how to mint (create) the token, and which Secrets to write it to.
	// +required
	Spec OpenTokTokenSpec `json:"spec"`

	// status reports whether the target Secrets hold a valid token, when it expires, and when it will be renewed.
	// +kubebuilder:default={"observedGeneration":-1}
	// +optional
	Status TokenStatus `json:"status,omitzero"`
}

// OpenTokTokenList is a list of OpenTokTokens.
//
// +kubebuilder:object:root=true
type OpenTokTokenList struct {
	metav1.TypeMeta `json:",inline"`
	metav1.ListMeta `json:"metadata,omitzero"`
	Items           []OpenTokToken `json:"items"`
}

// Common implements [Resource].
func (t *OpenTokToken) Common() *CommonSpec { return &t.Spec.CommonSpec }

// Validity implements [Resource].
func (t *OpenTokToken) Validity() time.Duration { return durationOr(t.Spec.Validity, 24*time.Hour) }

// TokenStatus implements [Resource].
func (t *OpenTokToken) TokenStatus() *TokenStatus { return &t.Status }
