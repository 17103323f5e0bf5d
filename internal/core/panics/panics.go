// Package panics keeps a bug in one piece of background work from ending the process, as controller-runtime does for
// a reconciler.
package panics

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"

	"sigs.k8s.io/controller-runtime/pkg/log"
)

// Err stands for a panic. It does not quote the panic, whose value could be anything, so it may go into a status.
var Err = errors.New(`the operator has a bug; report the line "Observed a panic" of its log`)

// Catch calls work, and returns its error. If work panics, Catch logs that with the key, which names what was being
// worked on, and returns [Err].
func Catch[K comparable](ctx context.Context, key K, work func() error) (err error) {
	defer func() {
		if value := recover(); value != nil {
			err = Err
			log.FromContext(ctx).Error(fmt.Errorf("%v", value), "Observed a panic",
				"key", fmt.Sprint(key), "stack", string(debug.Stack()))
		}
	}()
	return work()
}
