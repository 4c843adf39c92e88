package table

import (
	"net/netip"
	"slices"
	"testing"
	"time"
)

func TestAFollowersAnswerCountsOnceItIsProved(t *testing.T) {
	answer := func(addr string) Answer {
		return Answer{Addrs: []netip.Addr{netip.MustParseAddr(addr)}, TTL: time.Minute}
	}
	now, here, afar := time.Now(), answer("192.0.2.1"), answer("198.51.100.1")
	r := &Record{Key: Key{Name: "www.example.com"}, Status: Ready}
	r.Observe(here, now)
	if r.Hear(here, now) || !r.Hear(afar, now) {
		t.Fatal("only an answer that differs is news")
	}
	if r.Hear(afar, now) || !slices.Equal(r.Baseline().Addrs, here.Addrs) {
		t.Errorf("before its proof it is news twice, or the baseline is %v", r.Baseline())
	}

	// It may be a filter's page, so a follower must not take it for a dead address of the site's.
	r.Candidate(afar.Addrs[0]).Proof.State = Failed
	copied, _ := r.Pack().Unpack()
	if !copied.Follow(afar, now) || copied.Candidate(afar.Addrs[0]).Proof.State == Failed {
		t.Errorf("a follower has %+v", copied.Candidates)
	}

	r.Candidate(afar.Addrs[0]).Proof.State = Proven
	copied, _ = r.Pack().Unpack()
	if copied.Follow(afar, now) || !slices.Equal(copied.Baseline().Addrs, afar.Addrs) || !copied.Embargo.IsZero() {
		t.Errorf("after its proof, a follower has %+v", copied)
	}
}
