package admin

import (
	"embed"
	"net/http"
)

//go:embed dashboard/index.html
var page []byte

//go:embed dashboard/*.js dashboard/*.css dashboard/*.svg
var assets embed.FS

// contentPolicy lets the page reach nothing but this server, and makes the browser
// refuse any string as markup.
const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

func protect(w http.ResponseWriter) {
	w.Header().Set("Content-Security-Policy", contentPolicy)
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Referrer-Policy", "no-referrer")
	w.Header().Set("Cache-Control", "no-cache")
}

// page holds no data, so it also serves as the body of a refusal: it then asks for the token.
func (a *access) page() http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		protect(w)
		w.Header().Set("Content-Type", "text/html; charset=utf-8")
		switch {
		case a.hasToken(r):
		case !a.ownHost(r):
			w.WriteHeader(http.StatusForbidden)
		case !fromLoopback(r):
			w.Header().Set("WWW-Authenticate", "Bearer")
			w.WriteHeader(http.StatusUnauthorized)
		}
		_, _ = w.Write(page) // the client has gone
	}
}

// assets are the same on every server, and need no token.
func (*access) assets() http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		protect(w)
		http.ServeFileFS(w, r, assets, "dashboard/"+r.PathValue("file"))
	}
}
