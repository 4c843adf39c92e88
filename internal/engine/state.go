package engine

import (
	"path/filepath"
	"time"

	"github.com/activedns/activedns/table"
	"github.com/activedns/activedns/table/bolt"
	"github.com/activedns/activedns/table/redis"
	"github.com/activedns/activedns/urlselector"
)

// loadWait is how long the listeners wait for the table. A small one is then
// there for the first query, and a large one holds up no answer for long.
const loadWait = 500 * time.Millisecond

// state is what outlives a change of options.
type state struct {
	table  *table.Table
	names  *urlselector.Selector
	tally  *tally
	orders *orders
	keeper *keeper
}

func newState(cfg Config, host Host) *state {
	s := &state{table: table.New(), names: urlselector.New(cfg.Names), tally: newTally()}
	s.keeper = newKeeper(s.table, cfg.Storage, host.Log)
	s.orders = newOrders(s.table, host.Now)
	s.keeper.scribe = newScribe(s.orders, s.keeper.store, cfg.Storage, host.Log)
	return s
}

// Storage says where the table is kept.
type Storage struct {
	Dir  string
	Site string

	Redis    string // a URL; empty means a file in Dir
	Password string
	CA       string // as in Config
}

// StorageKey is where the setup of a Corefile leaves its Storage, for the commands
// that open the store themselves.
type StorageKey struct{}

// Open returns the store. It touches neither the disk nor the network.
func (s Storage) Open() (table.Store, error) {
	if s.Redis != "" {
		return redis.New(redis.Options{URL: s.Redis, Site: s.Site, Password: s.Password, Roots: roots(s.CA)})
	}
	// Sites never mix their RTTs, even in one directory.
	if s.Site != DefaultConfig().Storage.Site {
		return bolt.New(filepath.Join(s.Dir, "table-"+s.Site+".db")), nil
	}
	return bolt.New(filepath.Join(s.Dir, "table.db")), nil
}

// Check reports what is wrong with the address of the store.
func (s Storage) Check() error {
	store, err := s.Open()
	if err != nil {
		return err
	}
	return store.Close()
}
