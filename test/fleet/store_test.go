//go:build linux

package fleet

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"go.etcd.io/bbolt"
	"golang.org/x/sys/unix"

	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/testenv"
	"github.com/activedns/activedns/test/fleet/campus"
)

func tableFile(s *campus.Server) string { return filepath.Join(s.Data, "table.db") }

// measured returns a server that has stopped, with every site in its file.
func (r *rig) measured() *campus.Server {
	s := r.Server(r.Seed).Start()
	r.AwaitSteering(s)
	s.Stop()
	return s
}

func killedOnBolt(r *rig) {
	s := r.measured()
	r.killOften(s, 50, func() { r.awaitWrite(tableFile(s)) })
	db, err := bbolt.Open(tableFile(s), 0o600, &bbolt.Options{ReadOnly: true, PreLoadFreelist: true})
	r.must(err)
	defer db.Close()
	r.must(db.View(func(tx *bbolt.Tx) error { return <-tx.Check() }))
}

func killedOnRedis(r *rig) {
	redis := r.Redis(campus.Access{}).Start()
	s := r.fleet(redis.Store(), "all")[0]
	r.Await(patience, "the table to be stored", func() bool { return !s.Status().Measuring })
	s.Stop()
	r.killOften(s, 12, func() {
		// The lease of the process before would keep this one from writing.
		redis.Client.Del(r.Context(), "activedns:default:lease")
		head := redis.Client.Get(r.Context(), "activedns:default:head").Val()
		r.Await(patience, "a write", func() bool { return redis.Client.Get(r.Context(), "activedns:default:head").Val() != head })
	})
}

// killOften kills a server as it starts, as it writes, and at any other moment.
// A first query comes too soon for it to have measured anything again.
func (r *rig) killOften(s *campus.Server, times int, awaitWrite func()) {
	s.Options = append(s.Options, "cycle 1s") // so that it always has something to write
	restart := func() {
		s.Start()
		if !s.Gives(campus.Steered, r.Sites...) || strings.Contains(s.Problems(), "store") {
			r.Fatalf("after kill -9, a first query is not steered; the problems are %q", s.Problems())
		}
	}
	restart()
	load := s.Load(4*queryRate, r.Sites...)
	for i := range times {
		load.Without(func() {
			switch i % 5 {
			case 0, 1:
				awaitWrite()
			case 2:
				s.Kill()
				s.Launch()
				time.Sleep(rand.N(200 * time.Millisecond))
			}
			s.Kill()
			restart()
		})
		time.Sleep(rand.N(600 * time.Millisecond))
	}
	r.judge("between the kills", load, 90)
	r.EndLoads()
	s.Kill()
}

// awaitWrite returns at the first page of a commit, which has more to write and
// two syncs before it.
func (r *rig) awaitWrite(path string) {
	fd, err := unix.InotifyInit1(unix.IN_NONBLOCK | unix.IN_CLOEXEC)
	r.must(err)
	events := os.NewFile(uintptr(fd), "inotify")
	defer events.Close()
	_, err = unix.InotifyAddWatch(fd, path, unix.IN_MODIFY)
	r.must(err)
	r.must(events.SetReadDeadline(time.Now().Add(patience)))
	_, err = events.Read(make([]byte, 4096))
	r.must(err)
}

// diskFull gives the server a small disk that only its own mount namespace has.
func diskFull(r *rig) {
	s := r.Server(r.Seed, everyName)
	r.must(os.Mkdir(s.Data, 0o700))
	s.Wrapper = []string{
		testenv.Need(r, "unshare"), "--mount", "sh", "-c",
		`mount -t tmpfs -o size=1m tmpfs "$0" && { head -c 2m /dev/zero >"$0/filler" 2>/dev/null; exec "$@"; }`, s.Data,
	}
	s.Start()
	disk := fmt.Sprintf("/proc/%d/root%s", s.PID(), s.Data)
	filler := filepath.Join(disk, "filler")
	r.AwaitSteering(s)
	check := r.load(r.Sites, s)
	r.awaitProblem(s, "no space left", "make room")
	r.must(os.Remove(filler))
	r.Await(patience, "the store to work", s.Healthy)

	// Now it fills under a table that has to grow.
	if os.WriteFile(filler, make([]byte, 2<<20), 0o600) == nil {
		r.Fatal("the disk is not full")
	}
	var added []campus.Site
	for i := range 40 {
		added = append(added, r.AddSite(fmt.Sprintf("%s.sim-more%d.com", strings.Repeat("w", 60), i)))
	}
	r.Await(patience, "a write to fail", func() bool {
		for _, site := range added {
			s.Ask(site)
		}
		return strings.Contains(s.Problems(), "no space left")
	})
	r.Await(patience, "measuring on a full disk to end", func() bool {
		status := s.Status()
		return !status.Measuring && status.Names.Steered > len(added)/2
	})
	// Among so many, a busy machine spoils some scores.
	added = slices.DeleteFunc(added, func(site campus.Site) bool { return s.Ask(site) != campus.Steered })
	r.must(os.Remove(filler))
	r.Await(patience, "the store to work again", s.Healthy)
	check(90)

	// The open file keeps the disk for as long as it takes to copy the table.
	file, err := os.Open(filepath.Join(disk, "table.db"))
	r.must(err)
	defer file.Close()
	heir := r.Server()
	r.setResolvers(false)
	r.EndLoads()
	s.Stop()
	var saved bytes.Buffer
	_, err = saved.ReadFrom(file)
	r.must(err)
	r.must(os.Mkdir(heir.Data, 0o700))
	r.must(os.WriteFile(tableFile(heir), saved.Bytes(), 0o600))
	heir.Start()
	for _, site := range added {
		if heir.Ask(site) != campus.Steered {
			r.Fatalf("the file lacks what was measured while the disk was full:\n%s", r.run(heir, "explain", heir.Admin(), site.Name))
		}
	}
}

func unreadableFile(r *rig) {
	s := r.measured()
	whole, err := os.ReadFile(tableFile(s))
	r.must(err)
	db, err := bbolt.Open(tableFile(s), 0o600, nil)
	r.must(err)
	r.must(db.Update(func(tx *bbolt.Tx) error { return tx.Bucket([]byte("meta")).Put([]byte("format"), []byte("99")) }))
	r.must(db.Close())
	newer, err := os.ReadFile(tableFile(s))
	r.must(err)

	for cause, file := range map[string][]byte{
		"newer version": newer,
		"is damaged":    bytes.ReplaceAll(whole, r.Sites[0].Near.AsSlice(), r.Sites[1].Near.AsSlice()),
		"unreadable":    whole[:5000],
	} {
		r.must(os.WriteFile(tableFile(s), file, 0o600))
		check := r.load(r.Sites, s.Start())
		r.awaitProblem(s, cause, tableFile(s), "move it away")
		r.AwaitSteering(s)
		check(0)
		r.EndLoads()
		s.Stop()
		if after, _ := os.ReadFile(tableFile(s)); !bytes.Equal(after, file) {
			r.Errorf("%s: the file was changed", cause)
		}
	}
}

// exportAndImport takes a table from bbolt to Redis and back, with servers running and without.
func exportAndImport(r *rig) {
	source := r.Server(r.Seed, quickMonitor).Start()
	r.AwaitSteering(source)
	r.evict(r.Sites[0], source)
	r.setResolvers(false)
	steered := r.Sites[1:]
	source.Stop()
	export := r.run(source, "export", "-c", source.Corefile)
	good, bad := r.Write("table.jsonl", export), r.Write("bad.jsonl", export+`{"format":1,"name":`)
	badLine := fmt.Sprint("line ", strings.Count(export, "\n")+1)
	refuses := func(why string, args ...string) {
		r.Helper()
		if _, err := source.Run(args...); err == nil || !strings.Contains(err.Error(), why) {
			r.Errorf("%v gives %v, want it to say %q", args, err, why)
		}
	}

	redis := r.Redis(campus.Access{}).Start()
	leader := r.Server(redis.Store())
	refuses(badLine, "import", "-c", leader.Corefile, bad)
	if keys := redis.Client.Keys(r.Context(), "*").Val(); len(keys) != 1 || !strings.HasSuffix(keys[0], ":format") {
		r.Errorf("a bad file left %v, which is more than an empty table", keys)
	}
	r.run(leader, "import", "-c", leader.Corefile, good)
	if again := r.run(leader, "export", "-c", leader.Corefile); again != export {
		r.Errorf("Redis gives\n%s\nwant\n%s", again, export)
	}

	r.must(redis.Client.FlushAll(r.Context()).Err())
	follower := r.Server(redis.Store(), "role serve").Start()
	r.AwaitLeader(patience, leader.Start(), follower)
	refuses("--admin", "import", "-c", leader.Corefile, good)
	refuses("only the server that measures", "import", follower.Admin(), good)
	refuses(badLine, "import", leader.Admin(), bad)
	if left := r.run(leader, "export", leader.Admin()); left != "" {
		r.Errorf("a bad file left %s", left)
	}
	check := r.load(steered, follower)
	r.run(leader, "import", leader.Admin(), good)
	r.awaitWrittenBack(steered, r.Sites[:1], redis.Store())
	r.Await(patience, "the import to reach the follower", func() bool { return follower.Gives(campus.Steered, steered...) })

	back := r.Server()
	r.run(back, "import", "-c", back.Corefile, r.Write("back.jsonl", r.run(follower, "export", follower.Admin())))
	if !back.Start().Gives(campus.Steered, steered...) || back.Status().Evictions == 0 {
		r.Error("the table did not come back whole")
	}
	refuses("another process", "import", "-c", back.Corefile, good)
	check(0)
}

// monthOff starts from tables whose times are shifted: a month back, as after a month
// off or a jump forward, and a month on, as after a jump back. One near host has
// lost its site meanwhile, and still answers probes.
func monthOff(r *rig) {
	source := r.measured()
	export := r.run(source, "export", "-c", source.Corefile)
	r.Pose(r.Sites[0].Near, r.Sites[0].Name, simnet.Page{Status: 404})
	r.Ban(r.Sites[0].Near, 0)
	for _, days := range []int{-30, 30} {
		shifted := regexp.MustCompile(`\d{4}-\d\d-\d\dT[\d:]+Z`).ReplaceAllStringFunc(export, func(text string) string {
			moment, err := time.Parse(time.RFC3339, text)
			r.must(err)
			return moment.AddDate(0, 0, days).Format(time.RFC3339)
		})
		s := r.Server(r.Seed)
		r.run(s, "import", "-c", s.Corefile, r.Write("shifted.jsonl", shifted))
		r.SetFaults(simnet.NoTCP) // so that no proof is renewed before the first queries
		check := r.load(r.Sites, s.Start())
		if !s.Gives(campus.Passed, r.Sites...) {
			r.Errorf("a proof that is %d days off is served", days)
		}
		r.SetFaults(0)
		r.Await(patience, "new proofs", func() bool { return s.Gives(campus.Steered, r.Sites[1:]...) })
		check(0)
	}
}
