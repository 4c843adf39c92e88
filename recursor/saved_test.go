package recursor

import (
	"slices"
	"testing"
	"time"
)

func TestASavedCacheAges(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		w.plain.add("brief 30 A 192.0.2.3")
		asked := map[string]string{
			"www.signed.example A do": "NOERROR ad 192.0.2.1", "www.plain.example A": "NOERROR 192.0.2.2", "none.signed.example A do": "NXDOMAIN ad",
		}
		old := w.start(Config{})
		expect(t, old, "brief.plain.example A", "NOERROR 192.0.2.3")
		for text, want := range asked {
			expect(t, old, text, want)
		}
		saved := old.SaveCache()
		time.Sleep(40 * time.Second)
		w.drain()

		r := w.start(Config{})
		if _, err := r.LoadCache(saved); err != nil {
			t.Fatal(err)
		}
		for text, want := range asked {
			if reply := expect(t, r, text, want); len(reply.Answer) > 0 && reply.Answer[0].Header().Ttl != 260 {
				t.Errorf("40 seconds on, %s gets %v", text, reply.Answer[0])
			}
		}
		if sent := w.drain(); len(sent) > 0 {
			t.Errorf("it asked %v", sent)
		}
		expect(t, r, "brief.plain.example A", "NOERROR 192.0.2.3")
		if sent := w.drain(); count(sent, plainAddr+" brief.") != 1 {
			t.Errorf("for an answer that had run out, it asked %v", sent)
		}
	})
}

func TestNothingIsTakenFromADamagedCache(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		old, r := w.start(Config{}), w.start(Config{})
		expect(t, old, "www.plain.example A", "NOERROR 192.0.2.2")
		saved := old.SaveCache()
		for i := range saved {
			changed := slices.Clone(saved)
			changed[i] ^= 1
			for _, damaged := range [][]byte{saved[:i], changed} {
				if _, err := r.LoadCache(damaged); err == nil || r.Usage().Entries > 0 {
					t.Fatalf("damage at byte %d of %d gives %v, and %d entries", i, len(saved), err, r.Usage().Entries)
				}
			}
		}
	})
}

func TestAnInsecureNameComesAndGoesWithoutTheCache(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		w.serve(signedAddr, edited(w.signed.answer, forge))
		r := w.start(Config{})
		expect(t, r, "www.plain.example A", "NOERROR 192.0.2.2")
		for _, step := range []struct {
			insecure []string
			want     string
		}{{nil, "SERVFAIL ede=6"}, {[]string{"Signed.Example."}, "NOERROR 203.0.113.66"}, {nil, "SERVFAIL ede=6"}} {
			r.SetInsecure(step.insecure)
			expect(t, r, "www.signed.example A do", step.want)
			w.drain()
			expect(t, r, "www.plain.example A", "NOERROR 192.0.2.2")
			if sent := w.drain(); len(sent) > 0 {
				t.Errorf("with %v insecure, another zone is asked again: %v", step.insecure, sent)
			}
		}
	})
}

func TestACheckLooksPastTheCache(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		r := w.start(Config{})
		for i, root := range []server{w.root.answer, dead, w.root.answer} {
			w.serve(rootAddr, root)
			time.Sleep(10 * time.Second) // servers that were silent are left alone for a while
			if err := r.Check(); (err != nil) != (i == 1) {
				t.Errorf("check %d gives %v", i, err)
			}
		}
	})
}
