package wire

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
)

// Files holds the paths of what a program needs to live in the world.
type Files struct {
	CA    string // the authority, as PEM
	Hints string // the root's name servers
	Names string // every site, one a line
}

// WriteFiles writes the world's files into dir.
func (n *Net) WriteFiles(dir string) (Files, error) {
	files := Files{CA: filepath.Join(dir, "ca.pem"), Hints: filepath.Join(dir, "root.hints"), Names: filepath.Join(dir, "names.txt")}
	return files, errors.Join(
		os.WriteFile(files.CA, n.CA(), 0o644),
		os.WriteFile(files.Hints, []byte(n.world.RootHints()), 0o644),
		os.WriteFile(files.Names, []byte(strings.Join(n.world.Names(), "\n")+"\n"), 0o644))
}
