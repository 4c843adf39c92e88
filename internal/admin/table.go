package admin

import (
	"net/http"
	"time"

	"github.com/activedns/activedns/internal/engine"
)

const (
	// maxImport holds the export of some millions of names.
	maxImport = 32 << 30
	// transferTimeout bounds an export or an import.
	transferTimeout = 30 * time.Minute
)

func unhurried(next http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		control, deadline := http.NewResponseController(w), time.Now().Add(transferTimeout)
		_, _ = control.SetReadDeadline(deadline), control.SetWriteDeadline(deadline) // our server supports both
		next(w, r)
	}
}

func exportTable(backend Backend) http.HandlerFunc {
	return unhurried(func(w http.ResponseWriter, _ *http.Request) {
		e := backend.Engine()
		if e == nil {
			fail(w, http.StatusServiceUnavailable, errStopping)
			return
		}
		w.Header().Set("Content-Type", "application/jsonl")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		if e.Export(w) != nil {
			panic(http.ErrAbortHandler) // so that a part does not pass for the whole
		}
	})
}

func (a api) importTable(r *http.Request) (engine.Imported, error) {
	return a.engine.Import(http.MaxBytesReader(nil, r.Body, maxImport))
}
