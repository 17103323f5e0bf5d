package vendorapi

import (
	"crypto/x509"
	"os"
	"path/filepath"
	"runtime"
)

// These are where systems keep their CAs, unless SSL_CERT_FILE and SSL_CERT_DIR say otherwise.
var (
	bundleFiles = []string{
		"/etc/ssl/certs/ca-certificates.crt",
		"/etc/pki/tls/certs/ca-bundle.crt",
		"/etc/ssl/ca-bundle.pem",
		"/etc/ssl/cert.pem",
	}
	certificateFolders = []string{"/etc/ssl/certs", "/etc/pki/tls/certs"}
)

// readSystemRoots reads the CAs that are on disk now. [x509.SystemCertPool] reads them only once in a process's life.
// It returns nil if there are none, and on systems whose own verifier Go asks each time.
func readSystemRoots() *x509.CertPool {
	if runtime.GOOS == "darwin" || runtime.GOOS == "ios" || runtime.GOOS == "windows" {
		return nil
	}
	files := bundleFiles
	if file := os.Getenv("SSL_CERT_FILE"); file != "" {
		files = []string{file}
	}
	folders := certificateFolders
	if list := os.Getenv("SSL_CERT_DIR"); list != "" {
		folders = filepath.SplitList(list)
	}

	roots, found := x509.NewCertPool(), false
	add := func(path string) {
		text, err := os.ReadFile(path) //nolint:gosec // The administrator's own path.
		if err == nil && roots.AppendCertsFromPEM(text) {
			found = true
		}
	}
	for _, file := range files {
		add(file)
	}
	for _, folder := range folders {
		entries, _ := os.ReadDir(folder) // Most systems have only one of the folders.
		for _, entry := range entries {
			add(filepath.Join(folder, entry.Name()))
		}
	}
	if !found {
		return nil
	}
	return roots
}
