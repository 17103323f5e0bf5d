package credstore

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
)

func TestAHoldFollowsUsersToARenamedSecretInEitherOrder(t *testing.T) {
	for _, first := range []int{0, 1} {
		inWorld(t, func(w *world) {
			users := []*testUser{w.newVerifier("web", "secret"), w.newUser("web")}
			users[1].register()
			users[0].want(time.Minute, "secret True Valid Ready")
			for _, u := range []*testUser{users[first], users[1-first]} {
				u.resource.Spec.CredentialsRef.Name = "generated-2"
				u.storeSecret("new")
				time.Sleep(time.Second)
				if got := u.state(); !strings.HasPrefix(got, "secret ") {
					w.Errorf("with user %d first: %s", first, got)
				}
			}
			users[1].want(time.Hour, "secret Ready", "secret")
		})
	}
}

func TestAUserThatMovesAloneAndAsksForNoChecksSoonUsesItsNewSecret(t *testing.T) {
	inWorld(t, func(w *world) {
		other := w.newUser("web")
		other.register()
		w.newVerifier("web", "secret").want(time.Minute, "secret True Valid Ready")
		other.resource.Spec.CredentialsRef.Name = "own"
		other.storeSecret("new")
		other.want(followWait, "new Ready")
	})
}

func TestAHoldGoesWithTheUserThatBroughtIt(t *testing.T) {
	inWorld(t, func(w *world) {
		mover := w.newVerifier("a", "secret")
		other := w.newUser("a")
		other.resource.Spec.VerifyCredentials = true
		other.resource.Spec.CredentialsRef.Name = "second"
		other.storeSecret("wrong")
		mover.want(onePoll, "secret True Valid Ready")
		other.want(onePoll, "wrong False WrongSecret CredentialsRejected")

		mover.resource.Spec.CredentialsRef.Name = "second"
		mover.want(onePoll, "secret False AwaitingVendor Ready")
		other.resource.Spec.CredentialsRef.Name = "third"
		other.storeSecret("wrong")
		other.want(onePoll, "wrong False WrongSecret CredentialsRejected", "wrong")

		other.resource.Spec.CredentialsRef.Name = "second"
		other.want(onePoll, "secret False AwaitingVendor Ready")
		mover.release()
		other.want(0, "wrong False WrongSecret CredentialsRejected")
	})
}

func TestAUserWhoseHoldHasEndedKeepsNoLaterOneAlive(t *testing.T) {
	inWorld(t, func(w *world) {
		early := w.newVerifier("a", "secret")
		early.want(onePoll, "secret True Valid Ready")
		early.resource.Spec.CredentialsRef.Name = "second"
		early.storeSecret("wrong", v1alpha1.EndHoldAnnotation, "yes")
		early.want(onePoll, "wrong False WrongSecret CredentialsRejected")
		early.storeSecret("wrong")

		late := w.newVerifier("a", "secret")
		early.want(onePoll, "wrong False WrongSecret CredentialsRejected")
		late.want(onePoll, "secret True Valid Ready")
		late.resource.Spec.CredentialsRef.Name = "second"
		late.want(onePoll, "secret False AwaitingVendor Ready")
		late.release()
		early.want(0, "wrong False WrongSecret CredentialsRejected")
	})
}

func TestAHoldThatSeveralUsersBroughtSurvivesTheLossOfAnyOne(t *testing.T) {
	for _, first := range []int{0, 1} {
		for _, recreated := range []int{0, 1} {
			t.Run(fmt.Sprintf("user %d moves first, user %d is replaced", first, recreated), func(t *testing.T) {
				inWorld(t, func(w *world) {
					users := []*testUser{w.newVerifier("web", "secret"), w.newUser("web")}
					users[1].register()
					users[0].want(time.Minute, "secret True Valid Ready")
					for _, name := range []string{"generated-2", "generated-3"} {
						for _, u := range []*testUser{users[first], users[1-first]} {
							u.resource.Spec.CredentialsRef.Name = name
							u.storeSecret("new")
							u.snapshot()
						}
					}
					users[0].want(time.Minute, "secret False AwaitingVendor Ready", "secret")

					users[recreated].release()
					users[recreated].resource.UID += "-2"
					users[0].want(time.Hour, "secret False AwaitingVendor Ready", "secret")
					users[1].want(0, "secret Ready")
				})
			})
		}
	}
}

func TestAUserFromAThirdSecretNeitherKeepsAHoldAliveNorTakesItAlong(t *testing.T) {
	inWorld(t, func(w *world) {
		mover := w.newVerifier("a", "secret")
		stranger := w.newUser("a")
		stranger.resource.Spec.VerifyCredentials = true
		stranger.resource.Spec.CredentialsRef.Name = "additional"
		stranger.storeSecret("secret-2")
		mover.want(onePoll, "secret True Valid Ready")
		stranger.want(onePoll, "secret-2 False AdditionalSecret CredentialsRejected")

		mover.resource.Spec.CredentialsRef.Name = "second"
		mover.storeSecret("wrong")
		mover.want(onePoll, "secret False AwaitingVendor Ready")
		stranger.resource.Spec.CredentialsRef.Name = "second"
		stranger.want(onePoll, "secret False AwaitingVendor Ready")
		mover.release()
		stranger.want(0, "wrong False WrongSecret CredentialsRejected")
	})
}

func TestAHoldFollowsOnlyToASecretWithTheExportThatItsOwnHasNow(t *testing.T) {
	const held, notHeld = "secret False AwaitingVendor Ready", "new False WrongSecret CredentialsRejected"
	for name, c := range map[string]struct{ secretLeft, exportOfNext, want string }{
		"the withdrawn export":                      {"new", "*", notHeld},
		"the present export":                        {"new", "web", held},
		"the withdrawn export of an invalid Secret": {"", "*", notHeld},
		"the present export of an invalid Secret":   {"", "web", held},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				u := w.newVerifier("identity", "secret")
				u.storeSecret("secret", v1alpha1.ExportToAnnotation, "*")
				u.want(onePoll, "secret True Valid Ready")
				u.storeSecret("new", v1alpha1.ExportToAnnotation, "*")
				u.want(onePoll, held)
				u.storeSecret(c.secretLeft, v1alpha1.ExportToAnnotation, "web")
				u.snapshot()

				u.resource.Spec.CredentialsRef.Name = "next"
				u.storeSecret("new", v1alpha1.ExportToAnnotation, c.exportOfNext)
				u.want(onePoll, c.want)
			})
		})
	}
}
