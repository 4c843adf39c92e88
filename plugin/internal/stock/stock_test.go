package stock

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/coredns/caddy/caddyfile"
	"github.com/coredns/coredns/plugin"
	"github.com/miekg/dns"

	"github.com/activedns/activedns/plugin/internal/chain"
)

func parse(t *testing.T, directives string) []caddyfile.ServerBlock {
	blocks, err := caddyfile.Parse("Corefile", strings.NewReader("campus.test:53 {\n"+directives+"\n}"), nil)
	if err != nil {
		t.Fatal(err)
	}
	return blocks
}

func TestHowACorefileTellsClientsApart(t *testing.T) {
	view := func(expression string) string { return "view v {\nexpr " + expression + "\n}" }
	for directives, want := range map[string]string{
		"acl {\nblock type A net 10.0.0.9/8 2001:db8::1\nallow net *\n}": "[10.0.0.0/8 2001:db8::1/128]",
		"dns64": "[0.0.0.0/0]",
		view("type() in ['A'] && name() matches '^id[.]port' && do()"):       "",
		view("metadata('clients/group') == 'staff'"):                         "",
		view("!incidr( client_ip(), '::ffff:10.0.0.0/104' )"):                "[10.0.0.0/8][fe80::/10]",
		"view v { expr incidr(client_ip(), '10.0.0.0/8')\n}":                 "[10.0.0.0/8][fe80::/10]",
		view("incidr(server_ip(), '10.0.0.0/8')"):                            "",
		view("client_ip() == '10.0.0.1'"):                                    "by address",
		view("let net = '10.0.0.0/8'; incidr(client_ip(), net)"):             "by address",
		view("id() % 2 == 0"):                                                "campus.test.",
		view("port() == '53' || client_ip() == '10.0.0.1'"):                  "campus.test.",
		view("bufsize() > 512"):                                              "campus.test.",
		view("now().Hour() < 18"):                                            "campus.test.",
		view("metadata('geoip/city/name') == 'Oslo'"):                        "campus.test.",
		view("$env['id']() == 1"):                                            "campus.test.",
		"template IN A a.test {\nvar n size()\n}\ntemplate IN A b.test {\n}": "a.test.",
		"template IN A {\nexpr incidr(client_ip(), '10.0.0.0/8')\n}":         "[10.0.0.0/8][fe80::/10]",
	} {
		d, got := Distinguish(parse(t, directives)), ""
		for _, set := range d.Sets {
			if len(set) > 0 {
				got += fmt.Sprint(set)
			}
		}
		if d.ByAddress {
			got += "by address"
		}
		got += strings.Join(d.Unleased, " ")
		if got != want || (len(d.Notes) > 0) != (d.ByAddress || d.Unleased != nil) {
			t.Errorf("%q gives %q with the notes %q, want %q", directives, got, d.Notes, want)
		}
	}
}

func TestWhichTemplatesReadMoreThanTheQuestion(t *testing.T) {
	for text, want := range map[string]bool{
		"{{ .Name }} 60 IN A 0.0.0.0":                        false,
		"{{.Zone}} 60 IN SOA . . 1 2 3 4 {{ .Group.a }}":     false,
		"{{ .Name }} TXT Remote {{ index .Match 1 }}":        false,
		"{{ .Name }} A {{ .Remote }}":                        true,
		`{{ .Name }} TXT {{ .Meta "geoip/city/name" }}`:      true,
		"{{ .Name }} TXT {{ .Message.Id }}":                  true,
		"a TXT {{.}}":                                        true,
		"a TXT {{ . }}":                                      true,
		`a TXT {{ printf "%v" $ }}`:                          true,
		"a TXT {{ with $all := . }}{{ $all }}{{ end }} more": true,
	} {
		if readsClient.MatchString(text) != want {
			t.Errorf("%q reads the client: %v", text, !want)
		}
	}
}

// impostor has the name of a stock plugin, and none of its fields.
type impostor struct {
	plugin.Handler
	name string
}

func (i impostor) Name() string { return i.name }

func TestAPluginThatIsNotAsExpectedGivesNoLease(t *testing.T) {
	for _, name := range []string{"loadbalance", "cache", "hosts", "file"} {
		stage, note := Stage(impostor{name: name}, parse(t, "")[0], time.Now)
		if p, ok := stage.(chain.Plugin); !ok || p.Grant != nil || p.Pass != nil || !strings.Contains(note, name) {
			t.Errorf("%s is %+v, with the note %q", name, stage, note)
		}
	}
}

func TestALeaseOfACachedReplyNeverOutlastsIt(t *testing.T) {
	now := time.Now()
	for ttl := range uint32(400) {
		lease := leaseByTTL(&dns.Msg{Ns: []dns.RR{&dns.SOA{Hdr: dns.RR_Header{Ttl: ttl}}}}, now)
		if (lease != nil) != (ttl >= 2) {
			t.Fatalf("a TTL of %d gives %+v", ttl, lease)
		}
		for elapsed := time.Duration(0); lease != nil && lease.Holds(now.Add(elapsed)); elapsed += 300 * time.Millisecond {
			// The cache has between ttl-1 and ttl seconds left at first.
			if got, least := lease.TTLs[0].TTL(now.Add(elapsed)), ttl-1-uint32(elapsed/time.Second); got != least || got == 0 {
				t.Fatalf("after %v of %d s the TTL is %d", elapsed, ttl, got)
			}
		}
	}
}
