package gaps

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/recursor/dnssec"
)

var now = time.Unix(1e9, 0)

func add(t *testing.T, z *Zone, text string) {
	rr, err := dns.NewRR(text)
	if err != nil {
		t.Fatal(err)
	}
	z.Add(Held{dnssec.Set{Records: []dns.RR{rr}}, now.Add(time.Minute)})
}

func denies(z *Zone, name string, at time.Time) bool {
	var records []dns.RR
	_, near := z.Near(name, at)
	for _, held := range near {
		records = append(records, held.Records...)
	}
	return dnssec.NewDenial(z.name, records, new(dnssec.Budget)).NameError(name).Status == dnssec.Secure
}

func TestWholeChainDeniesAllThatIsNotInIt(t *testing.T) {
	owners := []string{"z.", "b.z.", "d.b.z.", "f.z.", "*.f.z.", "h.z."}
	var hashes []string
	for _, owner := range owners {
		hashes = append(hashes, strings.ToLower(dns.HashName(owner, dns.SHA1, 0, "")))
	}
	slices.Sort(hashes)
	plain, hashed := New("z.", 1<<20), New("z.", 1<<20)
	for i := range owners {
		add(t, plain, owners[i]+" NSEC "+owners[(i+1)%len(owners)]+" A")
		add(t, hashed, hashes[i]+".z. NSEC3 1 0 0 - "+strings.ToUpper(hashes[(i+1)%len(hashes)])+" A")
	}
	for _, z := range []*Zone{plain, hashed} {
		for name, want := range map[string]bool{
			"a.z.": true, "x.y.z.": true, "c.b.z.": true, "x.d.b.z.": true, "z.": false, "b.z.": false, "d.b.z.": false, "x.f.z.": false,
		} {
			if denies(z, name, now) != want || denies(z, name, now.Add(time.Minute)) {
				t.Errorf("%s (hashed: %t): want %t until the records run out", name, z == hashed, want)
			}
		}
	}
}

func TestNewerGapReplacesOlder(t *testing.T) {
	z := New("z.", 1<<20)
	add(t, z, "z. NSEC z. A")
	add(t, z, "z. NSEC m.z. A")
	if denies(z, "m.z.", now) || !denies(z, "a.z.", now) {
		t.Error("a name that was added is still denied")
	}
	add(t, z, "m.z. NSEC z. A")
	add(t, z, "z. NSEC z. A")
	if !denies(z, "m.z.", now) {
		t.Error("a name that was removed is not denied")
	}
}

func TestZoneStaysWithinItsLimit(t *testing.T) {
	const limit = 10000
	z := New("z.", limit)
	empty := z.Size()
	for i := range 1000 {
		add(t, z, fmt.Sprintf("%da.z. NSEC %[1]db.z. A", i))
	}
	if size := z.Size() - empty; size > limit || size < limit/2 {
		t.Errorf("it holds %d bytes", size)
	}
}
