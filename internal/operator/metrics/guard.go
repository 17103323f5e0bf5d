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
	// grantLife spares the API server two reviews for each scrape.
	grantLife     = time.Minute
	reviewTimeout = 10 * time.Second
)

// Guard lets a request through if the API server knows its bearer token and
// allows that user the path. So does controller-runtime's filter, but that links
// in k8s.io/apiserver, CEL and gRPC, a fifth of the operator's resident memory.
func Guard(cluster *rest.Config, transport *http.Client) (server.Filter, error) {
	limited := rest.CopyConfig(cluster)
	limited.QPS, limited.Burst = 10, 20 // Anyone who reaches the port can cause a review.
	authentication, err := typedauthenticationv1.NewForConfigAndClient(limited, transport)
	if err != nil {
		return nil, err
	}
	authorization, err := typedauthorizationv1.NewForConfigAndClient(limited, transport)
	if err != nil {
		return nil, err
	}
	g := guard{tokens: authentication.TokenReviews(), access: authorization.SubjectAccessReviews(), granted: cache.NewExpiring()}
	return func(log logr.Logger, next http.Handler) (http.Handler, error) {
		return http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
			status, err := g.admit(request)
			if err != nil {
				log.Error(err, "Cannot review a request for metrics")
			}
			if status != http.StatusOK {
				http.Error(w, http.StatusText(status), status)
				return
			}
			next.ServeHTTP(w, request)
		}), nil
	}, nil
}

type guard struct {
	tokens  typedauthenticationv1.TokenReviewInterface
	access  typedauthorizationv1.SubjectAccessReviewInterface
	granted *cache.Expiring
}

type grant struct {
	token [sha256.Size]byte
	asks  authorizationv1.NonResourceAttributes
}

func (g guard) admit(request *http.Request) (status int, _ error) {
	scheme, token, _ := strings.Cut(request.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") || token == "" {
		return http.StatusUnauthorized, nil
	}
	key := grant{sha256.Sum256([]byte(token)), authorizationv1.NonResourceAttributes{Path: request.URL.Path, Verb: strings.ToLower(request.Method)}}
	if _, granted := g.granted.Get(key); granted {
		return http.StatusOK, nil
	}
	ctx, cancel := context.WithTimeout(request.Context(), reviewTimeout)
	defer cancel()

	who, err := g.tokens.Create(ctx, &authenticationv1.TokenReview{Spec: authenticationv1.TokenReviewSpec{Token: token}}, metav1.CreateOptions{})
	if err != nil {
		return http.StatusInternalServerError, err
	} else if !who.Status.Authenticated {
		return http.StatusUnauthorized, nil
	}
	user := who.Status.User
	question := authorizationv1.SubjectAccessReviewSpec{
		NonResourceAttributes: &key.asks, User: user.Username, UID: user.UID, Groups: user.Groups, Extra: map[string]authorizationv1.ExtraValue{},
	}
	for name, values := range user.Extra {
		question.Extra[name] = authorizationv1.ExtraValue(values)
	}
	answer, err := g.access.Create(ctx, &authorizationv1.SubjectAccessReview{Spec: question}, metav1.CreateOptions{})
	if err != nil {
		return http.StatusInternalServerError, err
	} else if !answer.Status.Allowed {
		return http.StatusForbidden, nil
	}
	g.granted.Set(key, struct{}{}, grantLife)
	return http.StatusOK, nil
}
