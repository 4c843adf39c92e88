// Package cookies is the directive that sets DNS cookies (RFC 7873) for a whole Corefile.
// They are on without it.
package cookies

import (
	"encoding/hex"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"

	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/internal/textfile"
	"github.com/activedns/activedns/plugin/internal/edge"
	"github.com/activedns/activedns/plugin/internal/options"
)

const (
	directive = "cookies"
	// maxSecrets allows for a rollover. Each is tried on a cookie that is forged.
	maxSecrets = 4
)

func init() { plugin.Register(directive, setup) }

type settings struct {
	edge.Cookies
	root string
}

var optionTable = []options.Option[settings]{
	{Syntax: "secret_file FILE", Min: 1, Max: 1, Set: func(s *settings, args []string) (err error) {
		path := args[0]
		if !filepath.IsAbs(path) {
			path = filepath.Join(s.root, path)
		}
		s.Secrets, err = readSecrets(path)
		return err
	}},
}

func setup(c *caddy.Controller) error {
	s := settings{root: dnsserver.GetConfig(c).Root}
	c.Next()
	switch mode := strings.Join(c.RemainingArgs(), " "); mode {
	case "", "on":
	case "off":
		s.Off = true
	case "require":
		s.Required = true
	default:
		return c.Errf("%s: %q is not on, off or require", directive, mode)
	}
	if _, err := options.ParseBlock(c, directive, &s, optionTable); err != nil {
		return err
	}
	if c.Next() || !edge.SetCookies(c, s.Cookies) {
		return c.Errf("%s holds for the whole Corefile; give it once, or the same in each block", directive)
	}
	return nil
}

// readSecrets never quotes the file in an error.
func readSecrets(path string) (secrets []pipeline.Secret, _ error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	for i, line := range strings.Split(string(text), "\n") {
		line, _, _ = strings.Cut(line, "#")
		secret, err := hex.DecodeString(strings.Trim(strings.TrimSpace(line), `"`))
		switch {
		case err == nil && len(secret) == 0:
		case err != nil || len(secret) != len(pipeline.Secret{}):
			return nil, fmt.Errorf(`%s:%d: a secret is 32 hexadecimal digits, as "openssl rand -hex 16" makes`, path, i+1)
		default:
			secrets = append(secrets, pipeline.Secret(secret))
		}
	}
	if len(secrets) == 0 || len(secrets) > maxSecrets {
		return nil, fmt.Errorf("%s has %d secrets, and must have from 1 to %d", path, len(secrets), maxSecrets)
	}
	return secrets, nil
}
