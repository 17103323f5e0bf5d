package testbed

import (
	"bytes"
	"encoding/json"
	"io"
	"os"
	"slices"
	"sync"
	"time"
)

// auditPolicy makes the API server log each request of a service account once: a watch when its response starts,
// and any other request when its response is complete.
const auditPolicy = `apiVersion: audit.k8s.io/v1
kind: Policy
rules:
- level: Metadata
  userGroups: ["system:serviceaccounts"]
  verbs: [watch]
  omitStages: [RequestReceived, ResponseComplete]
- {level: Metadata, userGroups: ["system:serviceaccounts"], omitStages: [RequestReceived]}
`

// A Request is an entry of the audit log: a request of a service account that the API server has answered.
type Request struct {
	Verb           string
	User           struct{ Username string }
	ObjectRef      struct{ APIGroup, Resource, Subresource, Namespace, Name string }
	ResponseStatus struct{ Code int }
	Annotations    struct {
		Decision string `json:"authorization.k8s.io/decision"`
	}
	Received time.Time `json:"requestReceivedTimestamp"`
	Answered time.Time `json:"stageTimestamp"`
}

// String gives the verb and the resource, such as "update sotttokens/status".
func (r Request) String() string {
	if r.ObjectRef.Subresource != "" {
		return r.Verb + " " + r.ObjectRef.Resource + "/" + r.ObjectRef.Subresource
	}
	return r.Verb + " " + r.ObjectRef.Resource
}

// An auditLog caches the entries of the API server's audit log, so that each line is parsed only once.
type auditLog struct {
	path string

	mu       sync.Mutex
	offset   int64 // The number of bytes of the file that have been parsed.
	requests []Request
}

// Requests returns all requests of service accounts so far, as the API server's audit log records them.
func (c *Cluster) Requests() ([]Request, error) {
	a := &c.audit
	a.mu.Lock()
	defer a.mu.Unlock()
	file, err := os.Open(a.path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	text, err := io.ReadAll(io.NewSectionReader(file, a.offset, 1<<40))
	if err != nil {
		return nil, err
	}
	// The API server may still be writing the last line.
	completeLines := text[:bytes.LastIndexByte(text, '\n')+1]
	for line := range bytes.Lines(completeLines) {
		var request Request
		if err := json.Unmarshal(line, &request); err != nil {
			return nil, err
		}
		a.offset += int64(len(line))
		a.requests = append(a.requests, request)
	}
	return slices.Clip(a.requests), nil
}
