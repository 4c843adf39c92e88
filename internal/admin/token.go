package admin

import (
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"strings"
	"sync"

	"github.com/activedns/activedns/internal/atomicfile"
)

const tokenFile = "admin.token"

// token is the secret in a file of the state directory.
type token struct {
	path string

	mu     sync.Mutex
	secret string // empty until the file has held it
}

// get returns the secret. While there is none, each call tries to read or write one.
func (t *token) get() (string, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.secret != "" {
		return t.secret, nil
	}
	return t.sync()
}

// restore is get, but it also mends a file that has been removed or emptied.
func (t *token) restore() (string, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.sync()
}

func (t *token) sync() (string, error) {
	stored, err := os.ReadFile(t.path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return "", err
	}
	secret := strings.TrimSpace(string(stored))
	if secret == "" {
		secret = rand.Text()
		if err := atomicfile.Write(t.path, []byte(secret+"\n")); err != nil {
			return "", err
		}
	}
	t.secret = secret
	return secret, nil
}
