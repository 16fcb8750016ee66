package admin

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"fmt"
	"io/fs"
	"net/http"
	"path"
	"strings"
	"time"

	"github.com/go-chi/chi/v5"
)

//go:embed web
var web embed.FS

// contentTypes do not come from package mime, whose answers depend on the machine:
// browsers refuse a module of another type.
var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".svg":  "image/svg+xml",
}

// addDashboard serves web/index.html at / and the other files of web below /static/.
func addDashboard(router chi.Router, needsToken bool) {
	err := fs.WalkDir(web, "web", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data, err := web.ReadFile(name)
		route := "/static/" + strings.TrimPrefix(name, "web/")
		if name == "web/index.html" {
			route = "/"
			if needsToken { // so that the page asks before its first request
				data = bytes.Replace(data, []byte("<body>"), []byte("<body data-needs-token>"), 1)
			}
		}
		getOrHead(router, route, serveFile(contentTypes[path.Ext(name)], data))
		return err
	})
	if err != nil {
		panic(err) // the files are part of the binary
	}
}

func serveFile(contentType string, data []byte) http.HandlerFunc {
	etag := fmt.Sprintf(`"%.12x"`, sha256.Sum256(data))
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", contentType)
		w.Header().Set("Cache-Control", "no-cache")
		w.Header().Set("ETag", etag)
		http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(data))
	}
}
