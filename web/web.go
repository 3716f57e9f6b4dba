// Package web serves the dashboard, a page that knows the public REST API alone. Its
// bundle is committed under dist, so that Go alone builds Shoal; `make web` renews it.
// The page can load nothing and call nothing beyond the origin that served it.
package web

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"fmt"
	"io/fs"
	"net/http"
	"path"
	"strings"
	"sync"
	"time"
)

//go:embed dist
var bundle embed.FS

// policy allows no inline script or style, and with Trusted Types no text can become markup.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; font-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

// contentTypes does not go by the system's table, which differs between machines.
var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8", ".js": "text/javascript; charset=utf-8", ".css": "text/css; charset=utf-8",
	".txt": "text/plain; charset=utf-8", ".svg": "image/svg+xml", ".woff2": "font/woff2",
}

// Files returns a handler for each file of the dashboard, by its URL's path. The page itself is "/".
func Files() map[string]http.Handler { return files() }

var files = sync.OnceValue(func() map[string]http.Handler {
	handlers := map[string]http.Handler{}
	err := fs.WalkDir(bundle, "dist", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := bundle.ReadFile(name)
		handlers[strings.TrimSuffix(strings.TrimPrefix(name, "dist"), "index.html")] = serve(content, contentTypes[path.Ext(name)])
		return err
	})
	if err != nil {
		panic(err) // the files are part of the binary
	}
	return handlers
})

// serve has the browser ask each time, since a file keeps its name from one version to the next.
// That way a proxy may take each file from another node in the middle of an upgrade.
func serve(content []byte, contentType string) http.HandlerFunc {
	etag := fmt.Sprintf(`"%.12x"`, sha256.Sum256(content))
	return func(w http.ResponseWriter, r *http.Request) {
		header := w.Header()
		header.Set("Content-Type", contentType)
		header.Set("Content-Security-Policy", policy)
		header.Set("X-Content-Type-Options", "nosniff")
		header.Set("Referrer-Policy", "no-referrer")
		header.Set("Cache-Control", "no-cache")
		header.Set("ETag", etag)
		http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(content))
	}
}
