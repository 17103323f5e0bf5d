// Package targets decides which Secrets get a resource's token, and reads, writes and releases those Secrets.
//
// The reconciler uses it in this order:
//
//  1. [Resolve] turns spec.targets into a [Plan], leaving out the namespaces that may not have the token.
//  2. [Store.Read] returns a [Secret], which is a summary of what a target has now.
//  3. [Target.Content] renders the data that the target should have.
//  4. [Update] or [Removal] computes a [Change], and [Store.Apply] sends it.
//
// The operator's caches and the sott command also use the package, to find out who owns a Secret.
//
// # Terms
//
//   - A target is a Secret that gets a token.
//   - Its owner is the resource that the Secret's owner annotation names.
//   - Its record is the annotation in which the operator notes what it wrote there.
//   - An adopted Secret is one that someone else created and then handed over, by setting the owner annotation. The
//     operator writes its own keys into such a Secret, and never deletes it.
//   - To release a target is to remove from it everything that the operator wrote.
//   - A copy is a Secret whose record was written to a Secret of another namespace or name.
package targets
