package vendorapi

import (
	"crypto/x509"
	"os"
	"path/filepath"
	"runtime"
)

// These are the files and folders in which Unix systems keep their CA certificates. SSL_CERT_FILE replaces the first
// list, and SSL_CERT_DIR the second.
var (
	bundleFiles = []string{
		"/etc/ssl/certs/ca-certificates.crt",
		"/etc/pki/tls/certs/ca-bundle.crt",
		"/etc/ssl/ca-bundle.pem",
		"/etc/ssl/cert.pem",
	}
	certificateFolders = []string{"/etc/ssl/certs", "/etc/pki/tls/certs"}
)

// readSystemRoots reads the CA certificates that are on disk now. [x509.SystemCertPool] cannot be used for this,
// because it reads them only once in a process's life.
//
// It returns nil if it finds none. It also returns nil on macOS, iOS and Windows, where Go asks the operating system to
// verify each certificate, and so already sees changes.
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

	roots := x509.NewCertPool()
	found := false
	add := func(path string) {
		text, err := os.ReadFile(path) //nolint:gosec // The path is a system default or set by the administrator.
		if err != nil {
			return
		}
		added := roots.AppendCertsFromPEM(text)
		if added {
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
