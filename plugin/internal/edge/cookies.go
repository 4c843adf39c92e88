package edge

import (
	"crypto/rand"
	"reflect"
	"sync"

	"github.com/coredns/caddy"

	"github.com/activedns/activedns/internal/pipeline"
)

// Cookies is what a Corefile says of them.
type Cookies struct {
	Off, Required bool
	Secrets       []pipeline.Secret // with none, the process has its own
}

// ownSecret outlives a reload, and so do the clients' cookies.
var ownSecret = sync.OnceValue(func() (secret pipeline.Secret) {
	_, _ = rand.Read(secret[:])
	return secret
})

// SetCookies reports false if another block has set them differently.
func SetCookies(c *caddy.Controller, cookies Cookies) bool {
	inst := instanceOf(c)
	before := inst.cookieOptions
	inst.cookieOptions = &cookies
	return before == nil || reflect.DeepEqual(*before, cookies)
}

func (inst *instance) makeCookies() *pipeline.Cookies {
	var given Cookies
	if inst.cookieOptions != nil {
		given = *inst.cookieOptions
	}
	if given.Off {
		return nil
	}
	if given.Secrets == nil {
		given.Secrets = []pipeline.Secret{ownSecret()}
	}
	return &pipeline.Cookies{Secrets: given.Secrets, Required: given.Required, Now: inst.now}
}
