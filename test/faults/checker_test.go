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

// A checker decrypts every version of every target. It watches etcd rather than
// the API server, whose watches cannot be resumed after a restart.
type checker struct {
	mu       sync.Mutex
	revision int64
	targets  map[string]*target
	// renewals is every change of token, in the order of the commits.
	renewals []renewal
	versions int
	broken   []string
}

type target struct {
	expiresAt, due time.Time
	// theirs is the counter that another writer keeps in the Secret.
	theirs int
}

type renewal struct {
	at time.Time
	// replaced is the end of the token that it replaced.
	replaced time.Time
	late     time.Duration
}

func (c *checker) follow(ctx context.Context, etcd string) {
	for ; ctx.Err() == nil; time.Sleep(50 * time.Millisecond) {
		_ = c.watch(ctx, etcd) // etcd is restarted on purpose. A watch that stays down shows as expiry.
	}
}

func (c *checker) watch(ctx context.Context, etcd string) error {
	const prefix = "/registry/secrets/default/token-"
	from, _ := json.Marshal([]byte(prefix))
	to, _ := json.Marshal([]byte(prefix + "~"))
	body := fmt.Appendf(nil, `{"create_request": {"key": %s, "range_end": %s, "start_revision": %d}}`, from, to, c.revision+1)
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, etcd+"/v3/watch", bytes.NewReader(body))
	if err != nil {
		return err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	for stream := json.NewDecoder(response.Body); ; {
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
			c.note(string(event.KV.Key), event.KV.Value)
		}
	}
}

func (c *checker) note(key string, stored []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.check(key, stored); err != nil {
		c.broken = append(c.broken, fmt.Sprintf("%s at revision %d: %v", key, c.revision, err))
	}
}

func (c *checker) check(key string, stored []byte) error {
	var secret corev1.Secret
	if _, _, err := scheme.Codecs.UniversalDeserializer().Decode(stored, nil, &secret); err != nil || len(stored) == 0 {
		return fmt.Errorf("deleted or unreadable: %w", err)
	}
	before, known := c.targets[key]
	if !known && secret.Data["token"] == nil {
		return nil // Handed over, and not issued yet.
	}
	c.versions++
	// Whether it came in time is judged from the renewals, so read it as of its start.
	start, _ := time.Parse(time.RFC3339, string(secret.Data["notBefore"]))
	claims, err := testbed.Verify(testbed.Minter(), &secret, "token", start)
	if err != nil {
		return err
	}
	theirs, _ := strconv.Atoi(string(secret.Data["theirs"]))
	c.targets[key] = &target{expiresAt: claims.ExpiresAt, due: testbed.RenewsAt(&secret, margin), theirs: theirs}
	switch {
	case handedOver(key) && theirs == 0, known && theirs < before.theirs:
		return errors.New("another writer's key was lost")
	case known && claims.ExpiresAt.Before(before.expiresAt):
		return errors.New("an older token was written over a newer one")
	case known && claims.ExpiresAt.After(before.expiresAt):
		c.renewals = append(c.renewals, renewal{at: time.Now(), replaced: before.expiresAt, late: time.Since(before.due)})
	}
	return nil
}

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

// allIssuedAfter fails unless every target has a token that was minted after a time.
func (c *checker) allIssuedAfter(t time.Time) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	fresh := 0
	for _, target := range c.targets {
		if target.expiresAt.Add(-validity).After(t) {
			fresh++
		}
	}
	if fresh != resources {
		return fmt.Errorf("only %d of %d targets were renewed", fresh, resources)
	}
	return nil
}
