//go:build e2e

package e2e

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/sott-operator/sott-operator/test/testbed"
)

// phpScript reads a file at each request. The server is one process, so PHP's realpath cache lasts between requests.
const phpScript = `<?php
$content = file_get_contents('%s/' . $_GET['name']);
if ($content === false) {
    http_response_code(500);
}
echo $content;
`

const nginxConfig = `daemon off;
master_process off;
pid nginx.pid;
events {}
http {
    access_log off;
    client_body_temp_path temp;
    fastcgi_temp_path temp;
    proxy_temp_path temp;
    scgi_temp_path temp;
    uwsgi_temp_path temp;
    server {
        listen %s;
        root %s;
    }
}
`

// startPHP serves the files of a folder as /?name=NAME on loopback, and returns the server's URL.
func startPHP(t *testing.T, folder string) string {
	t.Helper()
	address, err := testbed.FreeAddress()
	must(t, err)
	script := filepath.Join(t.TempDir(), "index.php")
	must(t, os.WriteFile(script, fmt.Appendf(nil, phpScript, folder), 0o600))
	startServer(t, "http://"+address+"/?name=token", "php", "-n", "-d", "display_errors=0", "-S", address, script)
	return "http://" + address
}

// startNginx serves a folder on loopback, and returns the server's URL.
func startNginx(t *testing.T, folder string) string {
	t.Helper()
	address, err := testbed.FreeAddress()
	must(t, err)
	prefix := t.TempDir()
	config := filepath.Join(prefix, "nginx.conf")
	must(t, os.WriteFile(config, fmt.Appendf(nil, nginxConfig, address, folder), 0o600))
	startServer(t, "http://"+address+"/token", "nginx", "-e", "stderr", "-p", prefix, "-c", config)
	return "http://" + address
}

// startServer runs a program until the test ends, and waits until it answers at a URL.
func startServer(t *testing.T, url, program string, args ...string) {
	t.Helper()
	server, err := testbed.Spawn(t.TempDir(), program, args...)
	must(t, err)
	t.Cleanup(server.Kill)
	err = testbed.Until(t.Context(), 30*time.Second, func() error {
		_, err := fetchBody(t.Context(), url)
		return err
	})
	if err != nil {
		t.Fatalf("%s: %v\n%s", program, err, server.Log())
	}
}

// pollHTTP fetches a token ten times a second, until the test ends or a request fails.
// The function that it returns gives the results so far.
func pollHTTP(t *testing.T, url string) func() ([]sighting, error) {
	var mu sync.Mutex
	var seen []sighting
	var failure error
	go func() {
		for range time.Tick(100 * time.Millisecond) {
			token, err := fetchBody(t.Context(), url)
			mu.Lock()
			seen = append(seen, sighting{time.Now(), token})
			failure = err
			mu.Unlock()
			if err != nil {
				return
			}
		}
	}()
	return func() ([]sighting, error) {
		mu.Lock()
		defer mu.Unlock()
		return slices.Clone(seen), failure
	}
}

func fetchBody(ctx context.Context, url string) (string, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return "", err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return "", fmt.Errorf("%s answered %s", url, response.Status)
	}
	body, err := io.ReadAll(response.Body)
	return string(body), err
}
