package faults

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/client-go/kubernetes/scheme"

	"github.com/sott-operator/sott-operator/test/testbed"
)

// A checker decrypts and checks every version of the targets that newWorld's resources have. It watches etcd rather
// than the API server, whose watches cannot be resumed after a restart.
type checker struct {
	mu sync.Mutex
	// revision is etcd's revision of the last event. The watch resumes after it.
	revision int64
	// targets has the latest state of each target, by its key in etcd.
	targets map[string]*target
	// renewals is every change of token, in the order of the commits.
	renewals []renewal
	// versions counts the versions that were checked.
	versions int
	// violations describes each version that failed its check.
	violations []string
}

type target struct {
	// due is when the operator should renew the token.
	expiresAt, due time.Time
	// otherCounter is the counter that another writer keeps in a handed-over Secret. It must never decrease.
	otherCounter int
}

type renewal struct {
	// at is when the checker saw the new token.
	at time.Time
	// previousExpiry is the expiry of the token that was replaced.
	previousExpiry time.Time
	// late is how long the renewal had been due.
	late time.Duration
}

// follow watches the etcd at that URL until the context ends, and reconnects whenever the watch fails.
func (c *checker) follow(ctx context.Context, etcd string) {
	for ; ctx.Err() == nil; time.Sleep(50 * time.Millisecond) {
		// The tests restart etcd on purpose. If the watch stays down, the tokens will appear to have expired.
		_ = c.watch(ctx, etcd)
	}
}

func (c *checker) watch(ctx context.Context, etcd string) error {
	const prefix = "/registry/secrets/default/token-"
	from, _ := json.Marshal([]byte(prefix))
	to, _ := json.Marshal([]byte(prefix + "~"))
	body := fmt.Appendf(nil, `{"create_request": {"key": %s, "range_end": %s, "start_revision": %d}}`,
		from, to, c.revision+1)
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, etcd+"/v3/watch", bytes.NewReader(body))
	if err != nil {
		return err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	stream := json.NewDecoder(response.Body)
	for {
		var message struct {
			Result struct {
				Events []struct {
					KV struct {
						Key, Value []byte
						Revision   int64 `json:"mod_revision,string"`
					}
				}
			}
		}
		if err := stream.Decode(&message); err != nil {
			return err
		}
		for _, event := range message.Result.Events {
			c.revision = event.KV.Revision
			c.observe(string(event.KV.Key), event.KV.Value)
		}
	}
}

func (c *checker) observe(key string, stored []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.check(key, stored); err != nil {
		c.violations = append(c.violations, fmt.Sprintf("%s at revision %d: %v", key, c.revision, err))
	}
}

// check compares a version of a target, as etcd stores it, with the version before, and notes a renewal.
func (c *checker) check(key string, stored []byte) error {
	var secret corev1.Secret
	_, _, err := scheme.Codecs.UniversalDeserializer().Decode(stored, nil, &secret)
	if err != nil || len(stored) == 0 {
		return fmt.Errorf("deleted or unreadable: %w", err)
	}
	before, known := c.targets[key]
	if !known && secret.Data["token"] == nil {
		return nil // The Secret was handed over, and has not had its first token yet.
	}
	c.versions++
	// Verify the token as of its start time. The tests judge from c.renewals whether it came in time.
	start, _ := time.Parse(time.RFC3339, string(secret.Data["notBefore"]))
	claims, err := testbed.Verify(testbed.Minter(), &secret, "token", start)
	if err != nil {
		return err
	}
	otherCounter, _ := strconv.Atoi(string(secret.Data["theirs"]))
	c.targets[key] = &target{
		expiresAt:    claims.ExpiresAt,
		due:          testbed.RenewsAt(&secret, margin),
		otherCounter: otherCounter,
	}
	switch {
	case handedOver(key) && otherCounter == 0, known && otherCounter < before.otherCounter:
		return errors.New("another writer's key was lost")
	case known && claims.ExpiresAt.Before(before.expiresAt):
		return errors.New("an older token was written over a newer one")
	case known && claims.ExpiresAt.After(before.expiresAt):
		c.renewals = append(c.renewals, renewal{
			at:             time.Now(),
			previousExpiry: before.expiresAt,
			late:           time.Since(before.due),
		})
	}
	return nil
}

// handedOver reports whether the test creates this target itself and hands it over. That is every tenth target.
func handedOver(name string) bool { return strings.HasSuffix(name, "0") }

// since returns the renewals after a time.
func (c *checker) since(start time.Time) (renewals []renewal) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, r := range c.renewals {
		if r.at.After(start) {
			renewals = append(renewals, r)
		}
	}
	return renewals
}

// allIssuedAfter returns an error unless every target has a token that was minted after t.
func (c *checker) allIssuedAfter(t time.Time) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	fresh := 0
	for _, target := range c.targets {
		if target.expiresAt.Add(-validity).After(t) {
			fresh++
		}
	}
	if fresh != resourceCount {
		return fmt.Errorf("only %d of %d targets were renewed", fresh, resourceCount)
	}
	return nil
}
