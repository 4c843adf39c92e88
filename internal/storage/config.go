// Package storage keeps a table and its journal in their store, a file or Redis.
// No fault of the store reaches a query: it is reported, and tried again.
package storage

import (
	"path/filepath"

	"github.com/activedns/activedns/internal/environ"
	"github.com/activedns/activedns/table"
	"github.com/activedns/activedns/table/bolt"
	"github.com/activedns/activedns/table/redis"
)

// DefaultSite is the site of a Corefile that names none.
const DefaultSite = "default"

// Config says where the table is kept.
type Config struct {
	Dir  string
	Site string

	Redis    string // a URL; empty means a file in Dir
	Password string
	CA       string // PEM, trusted beside the system's authorities
}

// Open returns the store. It touches neither the disk nor the network.
func (c Config) Open() (table.Store, error) {
	if c.Redis != "" {
		return redis.New(redis.Options{URL: c.Redis, Site: c.Site, Password: c.Password, Roots: environ.Roots(c.CA)})
	}
	// Sites never mix their RTTs, even in one directory.
	if c.Site != DefaultSite {
		return bolt.New(filepath.Join(c.Dir, "table-"+c.Site+".db")), nil
	}
	return bolt.New(filepath.Join(c.Dir, "table.db")), nil
}

// Check reports what is wrong with the address of the store.
func (c Config) Check() error {
	store, err := c.Open()
	if err != nil {
		return err
	}
	return store.Close()
}
