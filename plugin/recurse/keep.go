package recurse

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/activedns/activedns/internal/atomicfile"
	"github.com/activedns/activedns/internal/service"
)

func init() {
	service.OnRelease(func() func(bool) {
		saveCaches()
		return func(replaced bool) {
			if !replaced {
				forEachKept(func(s *shared) { _ = os.Remove(s.cacheFile()) }) // unless the successor has
			}
		}
	})
}

// cacheFile is named for all options that bear on what is cached, so that an answer is
// never given under others.
func (s *shared) cacheFile() string {
	o, digest := &s.options, sha256.New()
	fmt.Fprintln(digest, o.Hints, o.Anchors, o.NoValidation, o.ValidationTime, o.AnyGlue, o.NotLocal, o.Sources, o.MinTTL, o.MaxTTL, o.MaxNegativeTTL, o.MaxStale)
	for _, z := range o.Zones {
		fmt.Fprintln(digest, z.Name, z.Kind, z.Servers, z.First)
	}
	return filepath.Join(o.StateDir, fmt.Sprintf("cache-%.8x", digest.Sum(nil)))
}

// loadCache removes the file, which after a crash would bring back what has been flushed since.
func (s *shared) loadCache(wanted bool) {
	path := s.cacheFile()
	saved, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) {
		return
	}
	answers := 0
	err = errors.Join(err, os.Remove(path))
	if err == nil && wanted {
		answers, err = s.LoadCache(saved)
	}
	if err != nil {
		log.Warningf("The saved cache %s is ignored: %v", path, err)
	} else if answers > 0 {
		log.Infof("Loaded %d answers from the saved cache", answers)
	}
}

func saveCaches() {
	forEachKept(func(s *shared) {
		if s.Usage().Entries == 0 {
			return
		}
		if err := atomicfile.Write(s.cacheFile(), s.SaveCache()); err != nil {
			log.Warningf("The cache cannot be saved, so the next run starts cold: %v", err)
		}
		// Those of other options are never loaded.
		others, _ := filepath.Glob(filepath.Join(s.options.StateDir, "cache-????????????????"))
		for _, path := range others {
			if info, err := os.Stat(path); err == nil && time.Since(info.ModTime()) > 24*time.Hour {
				_ = os.Remove(path)
			}
		}
	})
}

func forEachKept(do func(*shared)) {
	running.Lock()
	defer running.Unlock()
	for _, s := range running.recursors {
		if s.newest().keeps {
			do(s)
		}
	}
}
