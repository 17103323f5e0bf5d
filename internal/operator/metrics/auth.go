package metrics

import (
	"context"
	"crypto/sha256"
	"net/http"
	"strings"
	"time"

	"github.com/go-logr/logr"
	authenticationv1 "k8s.io/api/authentication/v1"
	authorizationv1 "k8s.io/api/authorization/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/cache"
	typedauthenticationv1 "k8s.io/client-go/kubernetes/typed/authentication/v1"
	typedauthorizationv1 "k8s.io/client-go/kubernetes/typed/authorization/v1"
	"k8s.io/client-go/rest"
	"sigs.k8s.io/controller-runtime/pkg/metrics/server"
)

const (
	// allowedTTL is how long a successful authorization is cached. This saves the API server two reviews per scrape.
	allowedTTL = time.Minute
	// reviewTimeout limits the total time of the two reviews.
	reviewTimeout = 10 * time.Second
)

// AuthFilter returns a filter for the metrics server. The filter passes a request on only if the API server
// authenticates its bearer token, and authorizes that user for the request's path and method.
//
// controller-runtime has an equivalent filter, but it links in k8s.io/apiserver, CEL and gRPC,
// which would account for a fifth of the operator's resident memory.
func AuthFilter(restConfig *rest.Config, httpClient *http.Client) (server.Filter, error) {
	// Anyone who can reach the metrics port can cause a review, so the reviews are rate limited.
	rateLimited := rest.CopyConfig(restConfig)
	rateLimited.QPS = 10
	rateLimited.Burst = 20
	authentication, err := typedauthenticationv1.NewForConfigAndClient(rateLimited, httpClient)
	if err != nil {
		return nil, err
	}
	authorization, err := typedauthorizationv1.NewForConfigAndClient(rateLimited, httpClient)
	if err != nil {
		return nil, err
	}
	a := authorizer{
		tokenReviews:  authentication.TokenReviews(),
		accessReviews: authorization.SubjectAccessReviews(),
		allowed:       cache.NewExpiring(),
	}
	return a.wrap, nil
}

// An authorizer asks the API server whether a request for metrics is allowed.
type authorizer struct {
	tokenReviews  typedauthenticationv1.TokenReviewInterface
	accessReviews typedauthorizationv1.SubjectAccessReviewInterface
	// allowed contains an accessKey for each request that was recently allowed.
	allowed *cache.Expiring
}

// An accessKey identifies the sender of a request, and the path and method that it asks for.
type accessKey struct {
	tokenHash  [sha256.Size]byte
	attributes authorizationv1.NonResourceAttributes
}

// wrap is a [server.Filter]. It returns a handler that calls next only for allowed requests.
func (a authorizer) wrap(log logr.Logger, next http.Handler) (http.Handler, error) {
	handler := func(w http.ResponseWriter, request *http.Request) {
		status, err := a.authorize(request)
		if err != nil {
			log.Error(err, "Cannot review a request for metrics")
		}
		if status != http.StatusOK {
			http.Error(w, http.StatusText(status), status)
			return
		}
		next.ServeHTTP(w, request)
	}
	return http.HandlerFunc(handler), nil
}

// authorize returns 200 if a request is allowed, and otherwise the HTTP status to reject it with.
// It also returns an error if a review could not be carried out.
func (a authorizer) authorize(request *http.Request) (status int, _ error) {
	scheme, token, _ := strings.Cut(request.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") || token == "" {
		return http.StatusUnauthorized, nil
	}
	attributes := authorizationv1.NonResourceAttributes{Path: request.URL.Path, Verb: strings.ToLower(request.Method)}
	key := accessKey{tokenHash: sha256.Sum256([]byte(token)), attributes: attributes}
	if _, recentlyAllowed := a.allowed.Get(key); recentlyAllowed {
		return http.StatusOK, nil
	}
	ctx, cancel := context.WithTimeout(request.Context(), reviewTimeout)
	defer cancel()

	tokenReview := &authenticationv1.TokenReview{Spec: authenticationv1.TokenReviewSpec{Token: token}}
	tokenReview, err := a.tokenReviews.Create(ctx, tokenReview, metav1.CreateOptions{})
	if err != nil {
		return http.StatusInternalServerError, err
	}
	if !tokenReview.Status.Authenticated {
		return http.StatusUnauthorized, nil
	}

	accessReview := newAccessReview(tokenReview.Status.User, attributes)
	accessReview, err = a.accessReviews.Create(ctx, accessReview, metav1.CreateOptions{})
	if err != nil {
		return http.StatusInternalServerError, err
	}
	if !accessReview.Status.Allowed {
		return http.StatusForbidden, nil
	}
	a.allowed.Set(key, struct{}{}, allowedTTL)
	return http.StatusOK, nil
}

// newAccessReview returns a review that asks whether a user may use a path with a method.
func newAccessReview(
	user authenticationv1.UserInfo, attributes authorizationv1.NonResourceAttributes,
) *authorizationv1.SubjectAccessReview {
	extra := map[string]authorizationv1.ExtraValue{}
	for name, values := range user.Extra {
		extra[name] = authorizationv1.ExtraValue(values)
	}
	return &authorizationv1.SubjectAccessReview{
		Spec: authorizationv1.SubjectAccessReviewSpec{
			NonResourceAttributes: &attributes,
			User:                  user.Username,
			UID:                   user.UID,
			Groups:                user.Groups,
			Extra:                 extra,
		},
	}
}
