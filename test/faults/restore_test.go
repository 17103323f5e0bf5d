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

// Both replicas live through the restore, with all that they remember. The leader is behind a load balancer that holds
// requests while the API server is away, and so sees no error. The standby sees its connections fail.
func TestBothReplicasNoticeThatEtcdWasRestored(t *testing.T) {
	t.Parallel()
	for name, raised := range map[string]bool{"with its revision raised and compacted": true, "with its revision going back": false} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			newEmptyWorld(t).restore(raised)
		})
	}
}

func (w *world) restore(raised bool) {
	w.create(testbed.Credentials("default"), testbed.SottToken("default", "signup", 0))
	earlier := w.startOperator(w.operatorAccount())
	w.promptly(func() error { return w.hasReason("default", "signup", "Issued") })
	earlier.Kill()
	// The snapshot's token is dead, under a status that says Ready.
	killToken := func(name string) { w.kubectl("", "patch", "secret", name, "-p", `{"stringData": {"token": "dead"}}`) }
	killToken("signup")
	data, snapshot := w.cluster.Etcd().DataDir, filepath.Join(w.TempDir(), "snapshot")
	w.whileStopped(func() error { return os.CopyFS(snapshot, os.DirFS(data)) }, func() {})

	var restoring sync.RWMutex
	var standbyMayLead atomic.Bool
	var resourcesLag sync.RWMutex
	leader := w.startBehind(func(out http.ResponseWriter, r *http.Request, forward http.Handler) {
		if isLease(r) && r.Method == http.MethodPut && !restoring.TryRLock() {
			// However long the restore takes on this machine, the leader does not give up.
			renewed, _ := io.ReadAll(r.Body)
			out.Header().Set("Content-Type", r.Header.Get("Content-Type"))
			_, _ = out.Write(renewed)
			return
		} else if !isLease(r) || r.Method != http.MethodPut {
			restoring.RLock()
		}
		restoring.RUnlock()
		if path.Base(r.URL.Path) == "sotttokens" {
			resourcesLag.RLock()
			resourcesLag.RUnlock() //nolint:staticcheck // The lock is only a gate.
		}
		forward.ServeHTTP(out, r)
	})
	w.wantToken(testbed.Minter(), "default", "signup")
	standby := w.startBehind(func(out http.ResponseWriter, r *http.Request, forward http.Handler) {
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
	killToken("signup")
	w.create(testbed.SottToken("default", "lost", 0))
	w.wantToken(testbed.Minter(), "default", "signup")
	w.wantToken(testbed.Minter(), "default", "lost")

	restoring.Lock()
	w.whileStopped(func() error { return errors.Join(os.RemoveAll(data), os.CopyFS(data, os.DirFS(snapshot))) }, func() {
		if raised {
			w.etcd("kv/compaction", fmt.Sprintf(`{"revision": %d, "physical": true}`, w.raiseRevision(2*ahead)))
		}
	})
	// The leader learns that the Secret "lost" is gone well before it can learn that its resource is gone too.
	restored := time.Now()
	resourcesLag.Lock()
	restoring.Unlock()
	time.Sleep(8 * time.Second)
	resourcesLag.Unlock()

	serves := func(replica string) {
		w.create(testbed.SottToken("default", "new-for-"+replica, 0))
		minter := w.resetSecret("default", "secret-for-"+replica)
		w.wantToken(minter, "default", "new-for-"+replica)
		w.wantToken(minter, "default", "signup")
		killToken("new-for-leader")
		w.wantToken(minter, "default", "new-for-leader")
		if _, err := w.verify(minter, "default", "lost"); !apierrors.IsNotFound(err) {
			w.Errorf("the %s serves a resource that the restore removed (%v)", replica, err)
		}
	}
	w.wantToken(testbed.Minter(), "default", "signup")
	serves("leader")
	w.must(leader.Stop())
	standbyMayLead.Store(true)
	serves("standby")

	// Nor was it there for a while.
	requests, err := w.cluster.Requests()
	w.must(err)
	for _, request := range requests {
		created := request.ObjectRef.Resource == "secrets" && request.ResponseStatus.Code == http.StatusCreated
		if created && request.ObjectRef.Name == "lost" && request.Received.After(restored) {
			w.Error("the Secret of a resource that the restore removed was created again")
		}
	}
}

func (w *world) startBehind(meddle func(http.ResponseWriter, *http.Request, http.Handler)) *testbed.Process {
	w.Helper()
	return w.startOperator(w.proxy(meddle), "--leader-elect", "--leader-election-namespace=sott-system")
}

// whileStopped calls files with both servers stopped, and then etcdAlone before the API server starts.
func (w *world) whileStopped(files func() error, etcdAlone func()) {
	w.Helper()
	w.must(errors.Join(w.cluster.APIServer().Stop(), w.cluster.Etcd().Stop(), files(), w.cluster.Etcd().Start()))
	etcdAlone()
	w.must(w.cluster.APIServer().Start())
	w.eventually(func() error {
		_, err := w.cluster.Kubectl(w.Context(), "", "get", "sotttokens.tokens.sott.dev")
		return err
	})
}

func (w *world) raiseRevision(by int) (revision int64) {
	for range by {
		revision = w.etcd("kv/put", `{"key": "ZmlsbGVy"}`)
	}
	return revision
}

// etcd makes a call, and returns the revision after it.
func (w *world) etcd(call, body string) int64 {
	w.Helper()
	request, err := http.NewRequestWithContext(w.Context(), http.MethodPost, w.cluster.Etcd().URL.String()+"/v3/"+call, strings.NewReader(body))
	w.must(err)
	response, err := http.DefaultClient.Do(request)
	w.must(err)
	defer response.Body.Close()
	var reply struct {
		Header struct {
			Revision int64 `json:"revision,string"`
		}
	}
	if w.must(json.NewDecoder(response.Body).Decode(&reply)); reply.Header.Revision == 0 {
		w.Fatalf("%s: %s", call, response.Status)
	}
	return reply.Header.Revision
}
