package dialect

import "testing"

func TestAFileIsKnownByItsTextAndThenByItsName(t *testing.T) {
	for _, e := range []struct {
		path, text string
		want       Dialect
	}{
		{"a", "# options {\nserver:\n\tport: 53\n", Unbound},
		{"a", "include: \"x/*.conf\"\n", Unbound},
		{"a", "include \"x.conf\";\n", BIND},
		{"unbound.conf", "OPTIONS\n{\n};\n", BIND},
		{"a", "zone \"corp\" IN { type forward; };\n", BIND},
		{"a", "bind [::]:53\n", SmartDNS},
		{"a", "server-tls dns.example\n", SmartDNS},
		{"/etc/Named.conf.local", "// nothing yet\n", BIND},
		{"/etc/unbound/a", "", ""},
		{"Corefile", ".:53 {\n\tbind 127.0.0.1:53\n}\n", ""},
	} {
		if got := OfFile(e.path, []byte(e.text)); got != e.want {
			t.Errorf("%s with %q is of %q, want %q", e.path, e.text, got, e.want)
		}
	}
}
