// Package controllers contains the reconciler, which keeps a valid token in every Secret that a resource names.
// The same code serves every kind of token. The main function of sott-operator calls [Setup].
//
// # Terms
//
//   - A resource is a SottToken or an OpenTokToken.
//   - A target is a Secret that gets a resource's token.
//   - The credentials are the vendor's API key and API secret. The resource names the Secret that contains them,
//     or it names a source.
//   - A source is a TokenSource. It names a credentials Secret, and has grants that say which namespaces may have
//     tokens from it. A consumer is a resource that names a source.
//   - To mint is to create a token, either locally or by calling the vendor.
//   - A reserve is a list of future tokens that is stored in a target beside the current token.
//   - The seal is an HMAC of the token, which is stored in an annotation of the target. Its key comes from the
//     credentials, so the seal no longer matches when the token was altered or the credentials have changed.
//   - A hold is the time in which the operator keeps using the previous API secret, because the vendor has not
//     accepted the new one yet.
//   - Kubelet's delay is the time that kubelet can take to copy a changed Secret into a pod's files.
//     A pod refresh avoids that delay by annotating the pod.
//   - Consent is the pair of annotations that allows a target in another namespace. One is on the credentials
//     Secret, and the other is on the target's Namespace.
//   - To release a target is to remove everything that the operator wrote to it.
//   - A job is one call of syncTarget, syncStatus or syncSource. Package fairqueue decides when each job runs.
//
// # How the work flows
//
//  1. [Reconciler.Reconcile] runs when a resource or its credentials change. Unlike in most operators, it sends no
//     requests. It only adds the resource's targets to one queue, and its status to another.
//  2. syncTarget runs for one target. It reads the Secret if necessary, decides what to do, mints a token and writes
//     it. It then stores an outcome in memory, and asks to run again when the token is due for renewal,
//     or after 45s if that is sooner. This timer, and not Reconcile, is what starts a routine renewal.
//  3. syncStatus runs for one resource. It combines the outcomes of all targets and writes the resource's status.
//
// Each target has its own job, so that a request that hangs for one target does not delay the others.
//
// Package credstore owns the credentials. It decides which key mints a resource's tokens, and queues the resource
// whenever that or the vendor's answer changes.
//
// # Files, in reading order
//
//   - reconciler.go has Reconcile.
//   - target.go has syncTarget and the requests that it sends.
//   - inputs.go registers a resource's claim on its credentials, and reads what its desired state depends on.
//   - desired_state.go works out from those inputs what the targets should contain. It is pure.
//   - consumer.go adds to that what a source's grants decide.
//   - target_job.go has the data that one run of syncTarget works with.
//   - target_facts.go gathers the input for package decision.
//   - mint.go mints one token for all of a resource's targets.
//   - leak_checks.go keeps a misplaced API secret out of targets.
//   - target_outcome.go ends a job: it stores the outcome and chooses when the next job runs.
//   - target_events.go has the Events, log lines and metrics of a job.
//   - status.go has syncStatus.
//   - source.go keeps each source's claim on its credentials, and has syncSource, which writes its status.
//   - state.go stores what the reconciler remembers between jobs.
//   - setup.go connects all of this to the manager.
package controllers
