package testbed

import (
	"fmt"
	"sync"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
	"github.com/sott-operator/sott-operator/internal/core/targets"
	"github.com/sott-operator/sott-operator/internal/core/token"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
)

// The made-up credentials of config/samples.
const (
	APIKey    = "11111111-2222-4333-8444-555555555555"
	APISecret = "aaaaaaaa-bbbb-4ccc-8ddd-eeeeeeeeeeee"
	// SottKey is the key that is derived from APISecret.
	SottKey = "sottkey1_d9a252a7fd17cb2e0dce1b48aed8a2288641e38f14afa9d7c706703b0d771248"
)

// Minter returns a minter for [APIKey] and [APISecret], which tests use to read and verify tokens.
var Minter = sync.OnceValue(func() *loginradius.Minter {
	minter, err := loginradius.NewMinter(APIKey, APISecret)
	if err != nil {
		panic(err)
	}
	return minter
})

// Credentials returns the credentials Secret "loginradius", which holds [APIKey] and [APISecret].
func Credentials(namespace string) *corev1.Secret {
	return &corev1.Secret{
		ObjectMeta: metav1.ObjectMeta{Namespace: namespace, Name: "loginradius"},
		Data:       map[string][]byte{"apiKey": []byte(APIKey), "apiSecret": []byte(APISecret)},
	}
}

// KeyOnlyCredentials is like [Credentials], with [SottKey] in place of the API secret.
func KeyOnlyCredentials(namespace string) *corev1.Secret {
	secret := Credentials(namespace)
	secret.Data = map[string][]byte{"apiKey": []byte(APIKey), "sottKey": []byte(SottKey)}
	return secret
}

// SottToken returns a resource that uses the Secret from [Credentials]. A zero validity means the default.
func SottToken(namespace, name string, validity time.Duration, targets ...v1alpha1.Target) *v1alpha1.SottToken {
	resource := &v1alpha1.SottToken{ObjectMeta: metav1.ObjectMeta{Namespace: namespace, Name: name}}
	resource.Spec.CredentialsRef.Name = "loginradius"
	resource.Spec.Targets = targets
	if validity != 0 {
		resource.Spec.Validity = &metav1.Duration{Duration: validity}
	}
	return resource
}

// Source returns the TokenSource "loginradius", which uses the Secret from [Credentials].
func Source(namespace string, grants ...v1alpha1.Grant) *v1alpha1.TokenSource {
	source := &v1alpha1.TokenSource{ObjectMeta: metav1.ObjectMeta{Namespace: namespace, Name: "loginradius"}}
	source.Spec.CredentialsRef.Name = "loginradius"
	source.Spec.LoginRadius = &v1alpha1.LoginRadiusSource{}
	source.Spec.Grants = grants
	return source
}

// Consumer makes a resource use a source instead of a credentials Secret, and returns the resource.
func Consumer[T v1alpha1.Resource](resource T, source *v1alpha1.TokenSource) T {
	resource.Common().CredentialsRef = v1alpha1.CredentialsRef{}
	resource.Common().SourceRef = &v1alpha1.SourceRef{Namespace: source.Namespace, Name: source.Name}
	return resource
}

// Verify decrypts the token under a key of a target. It checks that the token is valid at the time now, and that
// the target's keys notBefore and expiresAt state the token's own times.
func Verify(minter *loginradius.Minter, secret *corev1.Secret, key string, now time.Time) (loginradius.Claims, error) {
	claims, err := minter.Verify(string(secret.Data[key]), now)
	if err != nil {
		return claims, fmt.Errorf("key %s of %s/%s: %w", key, secret.Namespace, secret.Name, err)
	}
	stated := string(secret.Data["notBefore"]) + " " + string(secret.Data["expiresAt"])
	actual := claims.NotBefore.Format(time.RFC3339) + " " + claims.ExpiresAt.Format(time.RFC3339)
	if stated != actual {
		return claims, fmt.Errorf("%s/%s states the window %s, but its token has %s",
			secret.Namespace, secret.Name, stated, actual)
	}
	return claims, nil
}

// RenewsAt returns when the operator is due to renew the token in a target.
func RenewsAt(secret *corev1.Secret, margin time.Duration) time.Time {
	policy := rotation.Policy{
		Sealer:      token.Sealer{Owner: secret.Annotations[v1alpha1.OwnerAnnotation]},
		RenewBefore: margin,
	}
	return policy.RenewsAt(*targets.Summarize(secret).Token)
}
