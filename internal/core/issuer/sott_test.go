package issuer

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/redact"
	"github.com/sott-operator/sott-operator/internal/core/token"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
	"github.com/sott-operator/sott-operator/test/standin"
)

// A vendor is a test's stand-in for LoginRadius, with one tenant.
type vendor struct {
	*testing.T
	*standin.Tenant
	server *standin.LoginRadius
	api    *loginradius.API
	// clients has the operator's client for each API key.
	clients map[string]*Tenant
}

// withVendor runs a test on a fake clock, against a new stand-in.
func withVendor(t *testing.T, test func(*vendor)) {
	server := standin.NewLoginRadius()
	defer server.Close()
	synctest.Test(t, func(t *testing.T) {
		v := &vendor{T: t, Tenant: server.AddTenant("key", "secret"), server: server}
		api, err := loginradius.NewAPI(server.URL, server)
		if err != nil {
			t.Fatal(err)
		}
		v.api = api
		v.clients = map[string]*Tenant{}
		test(v)
		time.Sleep(time.Minute) // Let the requests that are still in flight end.
	})
}

// A testIssuer adds a shorthand for minting to an [Issuer].
type testIssuer struct{ *Issuer }

// issuer returns the issuer of a SottToken with the tenant's credentials, a validity of ten minutes and a reserve.
func (v *vendor) issuer(issuerType v1alpha1.Issuer, tenant *standin.Tenant) testIssuer {
	resource := &v1alpha1.SottToken{Spec: v1alpha1.SottTokenSpec{
		Issuer:   issuerType,
		Validity: &metav1.Duration{Duration: 10 * time.Minute},
		Reserve:  &metav1.Duration{Duration: time.Hour},
	}}
	pair := credentials.Pair{APIKey: redact.New(tenant.APIKey), APISecret: redact.New(tenant.APISecret)}
	if v.clients[tenant.APIKey] == nil {
		v.clients[tenant.APIKey] = NewTenant(v.api, tenant.APIKey)
	}
	made, failure := Sott{}.Issuer(resource, Credentials{
		MintingKey: NewMintingKey(1, pair, new(atomic.Int64)),
		Tenant:     v.clients[tenant.APIKey],
		OnRefused:  func() {},
	})
	if failure != nil {
		v.Fatal(failure)
	}
	return testIssuer{made}
}

func (m testIssuer) mint(previous *token.Token) (token.Token, *problem.Problem) {
	return m.Mint(context.Background(), time.Now(), previous)
}

// wantValid mints a token, and checks that it is valid on a clock with this skew and has this life left.
func (v *vendor) wantValid(issuer testIssuer, previous *token.Token, skew, life time.Duration) token.Token {
	v.Helper()
	minted, failure := issuer.mint(previous)
	claims, err := v.Minter.Verify(minted.Value.Reveal(), time.Now().Add(skew))
	windowMatches := claims.ExpiresAt.Equal(minted.ExpiresAt) && claims.NotBefore.Equal(minted.NotBefore)
	lifeError := (time.Until(minted.Ends()) - life).Abs()
	if failure != nil || err != nil || !windowMatches || lifeError > 2*time.Second {
		v.Fatalf("got %+v, which ends in %v: %v, %v", minted, time.Until(minted.Ends()), failure, err)
	}
	return minted
}

func TestServerTimeKeepsTheOffsetAndOutlastsTheVendor(t *testing.T) {
	withVendor(t, func(v *vendor) {
		const life = 10 * time.Minute
		v.Behave(standin.Behaviour{Skew: 20 * time.Minute})
		a := v.issuer(v1alpha1.IssuerServerTime, v.Tenant)
		b := v.issuer(v1alpha1.IssuerServerTime, v.Tenant)
		v.wantValid(a, nil, 20*time.Minute, life)
		time.Sleep(clockReadingLife - time.Second)
		v.wantValid(b, nil, 20*time.Minute, life)
		if len(v.Requests(standin.ServerInfoPath)) != 1 {
			v.Error("the offset was not kept")
		}

		v.Behave(standin.Behaviour{Skew: -20 * time.Minute})
		time.Sleep(time.Second)
		previous := v.wantValid(a, nil, -20*time.Minute, life)

		v.Behave(standin.Behaviour{Fault: standin.Hang})
		time.Sleep(clockReadingLife)
		previous = v.wantValid(a, &previous, -20*time.Minute, life)

		// After a restart, the offset is known only from the previous token.
		// That token is about to end, so its renewal must not wait for the vendor.
		clear(v.clients)
		restarted := v.issuer(v1alpha1.IssuerServerTime, v.Tenant)
		time.Sleep(life - 5*time.Second)
		start := time.Now()
		v.wantValid(restarted, &previous, -20*time.Minute, life)
		if time.Since(start) > 0 {
			v.Error("it waited for the vendor")
		}
		_, failure := v.issuer(v1alpha1.IssuerServerTime, v.Tenant).mint(nil)
		if failure == nil || !strings.Contains(failure.Message, "none within 10s") {
			v.Errorf("with no offset at all: %+v", failure)
		}
	})
}

// The reserve counts from the time of issue, so that must be the time after the wait.
func TestAReserveStartsWithATokenThatWaitedForTheVendorsClock(t *testing.T) {
	withVendor(t, func(v *vendor) {
		v.Behave(standin.Behaviour{Skew: -20 * time.Minute})
		serverTime := v.issuer(v1alpha1.IssuerServerTime, v.Tenant)
		time.Sleep(time.Second - time.Millisecond)
		v.clients[v.APIKey].limiter.Reserve() // The next request has to wait into the next second.

		minted := v.wantValid(serverTime, nil, -20*time.Minute, 10*time.Minute)
		if minted.Origin.IssuedAt != time.Now().Unix() {
			v.Errorf("it was issued at %d, but says %d", time.Now().Unix(), minted.Origin.IssuedAt)
		}
		if first := serverTime.Reserve(minted)[0]; first.Token != minted.Value.Reveal() {
			v.Errorf("the reserve starts with %v, and the token ends at %v", first, minted.ExpiresAt)
		}
	})
}

func TestAReserveStartsWithATokenWhoseBackdateHasAFraction(t *testing.T) {
	resource := &v1alpha1.SottToken{Spec: v1alpha1.SottTokenSpec{
		Backdate: &metav1.Duration{Duration: 1500 * time.Millisecond},
		Reserve:  &metav1.Duration{Duration: time.Hour},
	}}
	for _, fraction := range []time.Duration{0, 400 * time.Millisecond, 900 * time.Millisecond} {
		issuer, minted, failure := DryRun(Sott{}, resource, time.Unix(1e9, int64(fraction)))
		if failure != nil {
			t.Fatal(failure)
		}
		if first := issuer.Reserve(minted)[0]; first.Token != minted.Value.Reveal() {
			t.Errorf("at %v, the reserve starts at %v and the token at %v", fraction, first.NotBefore, minted.NotBefore)
		}
	}
}

// The vendor may give another life than was asked for. The end that it reports counts.
func TestExpiryTimeDecidesWhenAnAPITokenEnds(t *testing.T) {
	for _, c := range []standin.Behaviour{
		{Skew: 20 * time.Minute, Validity: time.Minute},
		{Skew: -20 * time.Minute, Validity: time.Hour},
	} {
		withVendor(t, func(v *vendor) {
			v.Behave(c)
			v.wantValid(v.issuer(v1alpha1.IssuerAPI, v.Tenant), nil, c.Skew, c.Validity)
		})
	}
}

func TestAnAPITokenThatHasEndedIsNotDeliveredAndTheClockIsReadAgain(t *testing.T) {
	withVendor(t, func(v *vendor) {
		issuer := v.issuer(v1alpha1.IssuerAPI, v.Tenant)
		v.wantValid(issuer, nil, 0, 10*time.Minute)
		v.Behave(standin.Behaviour{Skew: -time.Hour})
		if _, failure := issuer.mint(nil); failure == nil || !strings.Contains(failure.Message, "already ended") {
			v.Errorf("got %+v", failure)
		}
		v.wantValid(issuer, nil, -time.Hour, 10*time.Minute)
	})
}

func TestTheRateIsHeldForEachTenant(t *testing.T) {
	withVendor(t, func(v *vendor) {
		start := time.Now()
		tenants := []*standin.Tenant{v.Tenant, v.server.AddTenant("other", "secret")}
		var group sync.WaitGroup
		for i := range 80 {
			issuer := v.issuer(v1alpha1.IssuerAPI, tenants[i%2])
			group.Go(func() { _, _ = issuer.mint(nil) })
		}
		group.Wait()
		for _, tenant := range tenants {
			sent := slices.Concat(tenant.Requests(standin.ServerInfoPath), tenant.Requests(standin.GeneratePath))
			for i := range sent[1:] {
				if gap := sent[i+1].Sub(sent[i]); gap < 249*time.Millisecond {
					v.Fatalf("two requests are %v apart", gap)
				}
			}
			if len(sent) != 41 || time.Since(start) > 11*time.Second {
				v.Errorf("%d requests in %v", len(sent), time.Since(start))
			}
		}
	})
}

func TestA429HoldsTheWholeTenantForLongerEachTime(t *testing.T) {
	for retryAfter, want := range map[string]string{
		"":     "[1s 2s 4s 8s 16s 30s 30s]",
		"20":   "[20s 20s 20s 20s 20s]",
		"3600": "[30s 30s 30s]",
	} {
		withVendor(t, func(v *vendor) {
			minters := []testIssuer{v.issuer(v1alpha1.IssuerAPI, v.Tenant), v.issuer(v1alpha1.IssuerAPI, v.Tenant)}
			v.wantValid(minters[0], nil, 0, 10*time.Minute)
			v.Behave(standin.Behaviour{Fault: func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("Retry-After", retryAfter)
				w.WriteHeader(http.StatusTooManyRequests)
			}})
			for i := range 110 {
				time.Sleep(time.Second)
				_, failure := minters[i%2].mint(nil)
				if failure == nil || !strings.Contains(failure.Message, "HTTP 429") {
					v.Fatalf("got %+v", failure)
				}
			}
			var gaps []time.Duration
			for sent := v.Requests(standin.GeneratePath)[1:]; len(sent) > 1; sent = sent[1:] {
				gaps = append(gaps, sent[1].Sub(sent[0]))
			}
			if fmt.Sprint(gaps) != want {
				v.Errorf("with Retry-After %q, the gaps are %v", retryAfter, gaps)
			}
		})
	}
}

func TestAMintWhoseContextEndsAsksForNothingMore(t *testing.T) {
	withVendor(t, func(v *vendor) {
		issuer := v.issuer(v1alpha1.IssuerAPI, v.Tenant)
		ctx, stop := context.WithCancel(v.Context())
		go func() { _, _ = issuer.Mint(ctx, time.Now(), nil) }()
		synctest.Wait() // Mint has read the vendor's clock, and now waits for the rate limiter.
		stop()
		time.Sleep(time.Minute)
		if len(v.Requests(standin.GeneratePath)) > 0 {
			v.Error("a token was requested after the context had ended")
		}
	})
}

func TestAWrongRegionMisleadsNoOtherResource(t *testing.T) {
	withVendor(t, func(v *vendor) {
		tenant := NewTenant(v.api, v.APIKey)
		for _, region := range []string{"wrong", "", "wrong"} {
			got := tenant.readClock(v.Context(), loginradius.Options{Region: region})
			if (got.err == nil) != (region == "") {
				v.Errorf("region %q: %v", region, got.err)
			}
		}
	})
}
