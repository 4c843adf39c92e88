package admin

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/activedns/activedns/internal/fleet"
	"github.com/activedns/activedns/internal/storage"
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

func (a api) exportTable(w http.ResponseWriter, _ *http.Request) {
	if len(a.sites) > 1 {
		fail(w, http.StatusBadRequest, errWhichSite)
		return
	}
	w.Header().Set("Content-Type", "application/jsonl")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	if a.site.Table.Export(w) != nil {
		panic(http.ErrAbortHandler) // so that a part does not pass for the whole
	}
}

// importTable adds an export to the table, in place of the records for the same
// names. It changes nothing unless all of it can be read.
func (a api) importTable(r *http.Request) (storage.Imported, error) {
	if len(a.sites) > 1 {
		return storage.Imported{}, errWhichSite
	}
	if s := a.site.Fleet.Standing(); s.Duty != fleet.Leading {
		return storage.Imported{}, fmt.Errorf("only the server that measures can import, and that is %s", cmp.Or(s.Holder, "none at the moment"))
	}
	if problem := a.site.Store.TableProblem(); problem != "" {
		return storage.Imported{}, errors.New(problem)
	}
	if !a.site.importing.TryLock() {
		return storage.Imported{}, errors.New("another import is under way")
	}
	defer a.site.importing.Unlock()
	importer := storage.Importer{Table: a.site.Table, Dir: a.site.Config.Storage.Dir, MaxNames: a.site.Config.Names.MaxNames}
	imported, err := importer.Import(http.MaxBytesReader(nil, r.Body, maxImport), a.site.Now())
	if err == nil {
		a.site.Scheduler.Reseed()
	}
	return imported, err
}
