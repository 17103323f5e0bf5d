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

// The operator stops just before a renewal, which is the worst moment.
func TestAReserveHasTheMarginLeftAtEveryMoment(t *testing.T) {
	for validity, ahead := range map[time.Duration]time.Duration{10 * time.Minute: 24 * time.Hour, 11 * time.Second: time.Hour, 12700 * time.Millisecond: time.Hour} {
		t.Run(validity.String(), func(t *testing.T) {
			r := newRig(t, validity)
			r.resource.(*v1alpha1.SottToken).Spec.Reserve = &metav1.Duration{Duration: ahead}
			r.must(cluster.Client.Update(t.Context(), r.resource))
			var stored *reserve.Reserve
			r.must(testbed.Until(t.Context(), time.Minute, func() (err error) {
				r.step(time.Second)
				r.pass()
				var secret corev1.Secret
				r.must(cluster.Client.Get(t.Context(), client.ObjectKeyFromObject(r.resource), &secret))
				stored, err = reserve.Parse(secret.Data[reserve.FileName])
				return err
			}))

			margin, status := rotation.Margin(r.resource), r.resource.TokenStatus()
			// Entries change on whole seconds, so these are the first and the last moment of each.
			for second := stored.Tokens[0].From; second.Before(status.RenewsAt.Add(ahead - time.Second)); second = second.Add(time.Second) {
				for _, now := range []time.Time{second, second.Add(time.Second - 1)} {
					claims, err := testbed.Minter().Verify(stored.At(now).Token, now)
					if left := claims.ExpiresAt.Sub(now); err != nil || left < margin || left > validity+time.Second {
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
