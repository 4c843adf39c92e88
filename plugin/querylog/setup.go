// Package querylog is the directive that writes a line of JSON for each query.
package querylog

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/plugin"

	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/internal/querylog"
	"github.com/activedns/activedns/plugin/internal/edge"
	"github.com/activedns/activedns/plugin/internal/options"
)

const (
	directive = "querylog"
	stdout    = "stdout"

	minRotation = 1 << 10
	maxKept     = 1000 // each rotation renames them all
)

func init() { plugin.Register(directive, setup) }

type settings struct {
	querylog.Log
	rotation querylog.Rotation
}

var optionTable = []options.Option[settings]{
	{Syntax: "rotate SIZE FILES|off", Min: 1, Max: 2, Set: setRotation},
	{Syntax: "anonymise IPV4_BITS IPV6_BITS", Min: 2, Max: 2, Set: func(s *settings, args []string) error {
		var err4, err6 error
		s.Bits4, err4 = options.Int(args[0], 0, 32)
		s.Bits6, err6 = options.Int(args[1], 0, 128)
		return errors.Join(err4, err6)
	}},
	{Syntax: "only RESULT...", Min: 1, Repeats: true, Set: func(s *settings, args []string) error {
		for _, arg := range args {
			if !slices.Contains(pipeline.Reasons(), pipeline.Reason(arg)) {
				return fmt.Errorf("%q is not one of %v", arg, pipeline.Reasons())
			}
			s.Only = append(s.Only, pipeline.Reason(arg))
		}
		return nil
	}},
}

func setRotation(s *settings, args []string) (err error) {
	if slices.Equal(args, []string{"off"}) {
		s.rotation = querylog.Rotation{}
		return nil
	}
	s.rotation.Size, err = options.Size(args[0], minRotation)
	if err == nil && len(args) > 1 {
		s.rotation.Keep, err = options.Int(args[1], 0, maxKept)
	}
	return err
}

// rotationKey marks the path whose rotation a Corefile has set.
type rotationKey string

func setup(c *caddy.Controller) error {
	c.Next()
	at, args := c.Dispenser, c.RemainingArgs()
	if len(args) != 1 {
		return at.Errf(`write it as "%s FILE" or "%[1]s %s"`, directive, stdout)
	}
	s := &settings{Log: querylog.Log{Source: querylog.Source{Bits4: 32, Bits6: 128}}, rotation: querylog.Rotation{Size: 100 << 20, Keep: 7}}
	if _, err := options.ParseBlock(c, directive, s, optionTable); err != nil {
		return err
	}
	if c.Next() {
		return c.Errf("%s may stand only once in a server block", directive)
	}
	path, err := place(args[0])
	if err != nil {
		return at.Errf("%s: %v", directive, err)
	}
	if other, set := c.Get(rotationKey(path)).(querylog.Rotation); set && other != s.rotation {
		return at.Errf("%s: another server block rotates %s differently", directive, args[0])
	}
	c.Set(rotationKey(path), s.rotation)

	if path != stdout {
		s.Path = path
	}
	edge.LogQueries(c, &s.Log)
	outputs.Use(c, func(o *output) bool { return o.path == path }, func() (*output, error) { return open(path, s.rotation), nil }, func(o *output) {
		o.disk.Rotation.Store(&s.rotation)
		o.Reopen()
		s.File = o.File
	})
	return nil
}

// place returns the one name of a file, however the blocks spell it.
func place(arg string) (string, error) {
	if arg == stdout || arg == "/dev/stdout" {
		return stdout, nil
	}
	if info, err := os.Stat(arg); err == nil && info.IsDir() {
		return "", fmt.Errorf("%s is a directory; name a file in it", arg)
	}
	if info, err := os.Stat(filepath.Dir(arg)); err != nil || !info.IsDir() {
		return "", fmt.Errorf("there is no directory %s", filepath.Dir(arg))
	}
	return filepath.Abs(arg)
}
