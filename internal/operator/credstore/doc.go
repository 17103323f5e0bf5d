// Package credstore owns the credentials. For each credentials Secret there is one keeper, which reads the Secret,
// catches mistakes and swaps, holds the derived key, runs the vendor's check and keeps the hold.
//
// # Terms
//
//   - A user is a resource or a source that names a credentials Secret. Its [Claim] says which Secret, and how
//     it mints. A keeper begins with its first claim and ends with its last.
//   - A [Snapshot] is what a keeper knows at one moment. The keeper tells its users when there is a new one.
//   - A check asks LoginRadius whether it accepts the credentials, which takes an API secret. A user asks for checks
//     with spec.verifyCredentials, and all users of the Secret in the same region share the answers.
//   - A key is all the credentials that one version of the Secret holds, as an [issuer.MintingKey].
//   - The stored key is the one that is in the Secret now. A previous key is one that was stored before, and that the
//     vendor accepted.
//   - During a hold, tokens are minted with a previous key, because the vendor does not accept the stored one yet.
//     LoginRadius takes up to 20 minutes to apply the reset of a secret.
//   - An additional secret is one that the vendor's API accepts, but that cannot mint tokens in the operator.
//     Only the tenant's primary secret can.
//
// # Which key mints a token
//
// [Snapshot.Judge] answers that for one user, and is pure. Everything else in the package gathers its input:
//
//   - store.go keeps the claims, and begins and ends the keepers.
//   - keeper.go brings a keeper up to date after each event, and publishes its snapshot.
//   - reader.go reads the Secret.
//   - verification.go keeps the answers and the previous keys for one region, and decides when to check.
//   - moves.go lets a hold follow a user to another Secret.
//   - answers.go has the answers, and the rule that chooses a key from them.
//   - snapshot.go has the snapshot and Judge.
package credstore
