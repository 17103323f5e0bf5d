// Package v1alpha1 defines the tokens.sott.dev API group. The operator and the sott command use it, and so can any Go
// program that creates or reads its objects.
//
// A resource is a [SottToken] or an [OpenTokToken]. It names a credentials Secret, which holds a vendor's API key
// (public) and API secret (private). The operator uses these to mint, that is create, a short-lived token, and writes
// the token to one or more Secrets, called targets. Pods mount a target, and so never see the API secret. Before the
// token expires the operator replaces it, which is called a renewal.
//
// A resource may name a [TokenSource] instead of a Secret. The source names the credentials Secret in its own
// namespace, and grants other namespaces tokens from it.
//
// The comments on the types and their fields become the descriptions that `kubectl explain` shows.
//
// +kubebuilder:object:generate=true
// +groupName=tokens.sott.dev
package v1alpha1

import (
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
)

// GroupVersion is the API group and version of the kinds in this package.
var GroupVersion = schema.GroupVersion{Group: "tokens.sott.dev", Version: "v1alpha1"}

// AddToScheme registers SottToken, OpenTokToken, TokenSource and their lists with scheme.
func AddToScheme(scheme *runtime.Scheme) error {
	scheme.AddKnownTypes(GroupVersion,
		&SottToken{}, &SottTokenList{},
		&OpenTokToken{}, &OpenTokTokenList{},
		&TokenSource{}, &TokenSourceList{},
	)
	metav1.AddToGroupVersion(scheme, GroupVersion)
	return nil
}
