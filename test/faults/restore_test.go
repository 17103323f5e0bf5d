package faults

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"

	"github.com/sott-operator/sott-operator/test/testbed"
)

// Both replicas keep running through the restore, so their caches are newer than etcd. The leader's proxy acts as a
// load balancer that holds requests while the API server is down, so the leader sees no error. The standby sees its
// connections fail.
func TestBothReplicasNoticeThatEtcdWasRestored(t *testing.T) {
	t.Parallel()
	for name, raised := range map[string]bool{
		"with its revision raised and compacted": true,
		"with its revision going back":           false,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			newEmptyWorld(t).restore(raised)
		})
	}
}

// restore takes a snapshot of etcd, makes changes, restores the snapshot, and checks each replica in turn. If raised
// is set, etcd's revision is raised and compacted after the restore.
func (w *world) restore(raised bool) {
	w.create(testbed.Credentials("default"), testbed.SottToken("default", "signup", 0))
	earlier := w.startOperator(w.operatorAccount())
	w.promptly(func() error { return w.checkReason("default", "signup", "Issued") })
	earlier.Kill()
	// In the snapshot, the token is invalid while the status says Ready.
	corruptToken := func(name string) {
		w.kubectl("", "patch", "secret", name, "-p", `{"stringData": {"token": "dead"}}`)
	}
	corruptToken("signup")
	data := w.cluster.Etcd().DataDir
	snapshot := filepath.Join(w.TempDir(), "snapshot")
	w.whileStopped(func() error { return os.CopyFS(snapshot, os.DirFS(data)) }, func() {})

	// While restoring is locked, the leader's requests wait. While resourcesLag is locked, only its lists and watches
	// of SottTokens wait.
	var restoring sync.RWMutex
	var resourcesLag sync.RWMutex
	var standbyMayLead atomic.Bool
	leader := w.startBehindProxy(func(out http.ResponseWriter, r *http.Request, forward http.Handler) {
		renewsLease := isLease(r) && r.Method == http.MethodPut
		if !renewsLease {
			restoring.RLock()
		} else if locked := restoring.TryRLock(); !locked {
			// Pretend that the lease was renewed, so that the leader keeps it however long the restore takes.
			renewed, _ := io.ReadAll(r.Body)
			out.Header().Set("Content-Type", r.Header.Get("Content-Type"))
			_, _ = out.Write(renewed)
			return
		}
		restoring.RUnlock()
		if path.Base(r.URL.Path) == "sotttokens" {
			resourcesLag.RLock()
			resourcesLag.RUnlock() //nolint:staticcheck // The lock is only a gate.
		}
		forward.ServeHTTP(out, r)
	})
	w.wantToken(testbed.Minter(), "default", "signup")
	standby := w.startBehindProxy(func(out http.ResponseWriter, r *http.Request, forward http.Handler) {
		if isLease(r) && !standbyMayLead.Load() {
			panic(http.ErrAbortHandler)
		}
		forward.ServeHTTP(out, r)
	})
	w.promptly(func() error {
		if !strings.Contains(standby.Log(), logCampaigns) {
			return errors.New("the standby is not warm")
		}
		return nil
	})
	const ahead = 1000 // More than the rest of the test writes.
	w.raiseRevision(ahead)
	corruptToken("signup")
	w.create(testbed.SottToken("default", "lost", 0))
	w.wantToken(testbed.Minter(), "default", "signup")
	w.wantToken(testbed.Minter(), "default", "lost")

	restoring.Lock()
	restoreSnapshot := func() error { return errors.Join(os.RemoveAll(data), os.CopyFS(data, os.DirFS(snapshot))) }
	w.whileStopped(restoreSnapshot, func() {
		if raised {
			revision := w.raiseRevision(2 * ahead)
			w.callEtcd("kv/compaction", fmt.Sprintf(`{"revision": %d, "physical": true}`, revision))
		}
	})
	// The leader learns that the Secret "lost" is gone well before it can learn that its resource is gone too.
	restored := time.Now()
	resourcesLag.Lock()
	restoring.Unlock()
	time.Sleep(8 * time.Second)
	resourcesLag.Unlock()

	// wantServing checks that the current leader reacts to a new resource, new credentials and an altered target, and
	// that it has not brought back the target of the resource "lost".
	wantServing := func(replica string) {
		w.create(testbed.SottToken("default", "new-for-"+replica, 0))
		minter := w.changeAPISecret("default", "secret-for-"+replica)
		w.wantToken(minter, "default", "new-for-"+replica)
		w.wantToken(minter, "default", "signup")
		corruptToken("new-for-leader")
		w.wantToken(minter, "default", "new-for-leader")
		if _, err := w.verify(minter, "default", "lost"); !apierrors.IsNotFound(err) {
			w.Errorf("the %s serves a resource that the restore removed (%v)", replica, err)
		}
	}
	w.wantToken(testbed.Minter(), "default", "signup")
	wantServing("leader")
	w.must(leader.Stop())
	standbyMayLead.Store(true)
	wantServing("standby")

	// The audit log must show that the Secret "lost" was not created again even for a moment.
	requests, err := w.cluster.Requests()
	w.must(err)
	for _, request := range requests {
		created := request.ObjectRef.Resource == "secrets" && request.ResponseStatus.Code == http.StatusCreated
		if created && request.ObjectRef.Name == "lost" && request.Received.After(restored) {
			w.Error("the Secret of a resource that the restore removed was created again")
		}
	}
}

// startBehindProxy starts a replica that takes part in the election, and whose requests go through intercept.
func (w *world) startBehindProxy(intercept func(http.ResponseWriter, *http.Request, http.Handler)) *testbed.Process {
	w.Helper()
	return w.startOperator(w.proxy(intercept), "--leader-elect", "--leader-election-namespace=sott-system")
}

// whileStopped restarts the API server and etcd. It calls changeFiles while both are stopped, and etcdAlone when only
// etcd has been started again.
func (w *world) whileStopped(changeFiles func() error, etcdAlone func()) {
	w.Helper()
	w.must(errors.Join(
		w.cluster.APIServer().Stop(),
		w.cluster.Etcd().Stop(),
		changeFiles(),
		w.cluster.Etcd().Start(),
	))
	etcdAlone()
	w.must(w.cluster.APIServer().Start())
	w.eventually(func() error {
		_, err := w.cluster.Kubectl(w.Context(), "", "get", "sotttokens.tokens.sott.dev")
		return err
	})
}

// raiseRevision writes a filler key to etcd that many times, and returns the new revision.
func (w *world) raiseRevision(by int) (revision int64) {
	for range by {
		revision = w.callEtcd("kv/put", `{"key": "ZmlsbGVy"}`)
	}
	return revision
}

// callEtcd calls a method of etcd's JSON API, and returns etcd's revision after the call.
func (w *world) callEtcd(call, body string) int64 {
	w.Helper()
	url := w.cluster.Etcd().URL.String() + "/v3/" + call
	request, err := http.NewRequestWithContext(w.Context(), http.MethodPost, url, strings.NewReader(body))
	w.must(err)
	response, err := http.DefaultClient.Do(request)
	w.must(err)
	defer response.Body.Close()
	var reply struct {
		Header struct {
			Revision int64 `json:"revision,string"`
		}
	}
	w.must(json.NewDecoder(response.Body).Decode(&reply))
	if reply.Header.Revision == 0 {
		w.Fatalf("%s: %s", call, response.Status)
	}
	return reply.Header.Revision
}
