package controllers

import (
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
	"github.com/sott-operator/sott-operator/pkg/reserve"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// The margin is the life that a token has left when it is renewed. A token that is taken from the reserve must always
// have that much left. The test covers the worst case, in which the operator stops just before a renewal.
func TestAReserveHasTheMarginLeftAtEveryMoment(t *testing.T) {
	reserveByValidity := map[time.Duration]time.Duration{
		10 * time.Minute:         24 * time.Hour,
		11 * time.Second:         time.Hour,
		12700 * time.Millisecond: time.Hour,
	}
	for validity, reserveLength := range reserveByValidity {
		t.Run(validity.String(), func(t *testing.T) {
			h := newHarness(t, validity)
			h.resource.(*v1alpha1.SottToken).Spec.Reserve = &metav1.Duration{Duration: reserveLength}
			h.must(cluster.Client.Update(t.Context(), h.resource))
			var stored *reserve.Reserve
			h.must(testbed.Until(t.Context(), time.Minute, func() (err error) {
				h.advanceClock(time.Second)
				h.syncOnce()
				var secret corev1.Secret
				h.must(cluster.Client.Get(t.Context(), client.ObjectKeyFromObject(h.resource), &secret))
				stored, err = reserve.Parse(secret.Data[reserve.FileName])
				return err
			}))

			margin := rotation.Margin(h.resource)
			status := h.resource.TokenStatus()
			end := status.RenewsAt.Add(reserveLength - time.Second)
			// Entries change on whole seconds, so it is enough to check both ends of each second.
			for second := stored.Tokens[0].From; second.Before(end); second = second.Add(time.Second) {
				for _, now := range []time.Time{second, second.Add(time.Second - 1)} {
					claims, err := testbed.Minter().Verify(stored.At(now).Token, now)
					left := claims.ExpiresAt.Sub(now)
					if err != nil || left < margin || left > validity+time.Second {
						t.Fatalf("at %v the token has %v left (%v)", now, left, err)
					}
				}
			}
			if last := stored.Tokens[len(stored.Tokens)-1]; !status.ReserveEndsAt.Time.Equal(last.ExpiresAt) {
				t.Errorf("the status is %+v, and the last entry %v", status, last)
			}
		})
	}
}
