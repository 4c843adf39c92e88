package cli

import (
	"context"
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func runDoH(ctx context.Context, args ...string) (stdout, stderr string, status int) {
	var out, errOut strings.Builder
	status = run(ctx, append([]string{"measure", "doh"}, args...), strings.NewReader(""), &out, &errOut)
	return out.String(), errOut.String(), status
}

func TestMeasureDoHSim(t *testing.T) {
	page := filepath.Join(t.TempDir(), "doh.html")
	out, errOut, status := runDoH(t.Context(), "--sim", "--html", page)
	if status != 0 || !strings.Contains(out, "These figures are simulated.") || !strings.Contains(errOut, "walled DoQ is left out") {
		t.Fatalf("status %d:\n%s%s", status, out, errOut)
	}
	if html, err := os.ReadFile(page); err != nil || strings.Count(string(html), "<img") != 8 {
		t.Errorf("the page lacks two plots for each of four providers: %v", err)
	}

	out, _, _ = runDoH(t.Context(), "--sim", "--json")
	var got struct {
		Simulated        bool
		Resolvers, Truth []json.RawMessage
	}
	if err := json.Unmarshal([]byte(out), &got); err != nil || !got.Simulated || len(got.Resolvers) != 16 || len(got.Truth) == 0 {
		t.Errorf("%v in\n%s", err, out)
	}
	if again, _, _ := runDoH(t.Context(), "--sim", "--json"); again != out {
		t.Error("two runs differ")
	}
}

func TestMeasureDoHBadArguments(t *testing.T) {
	// Should an argument pass, the run stops before it sends anything.
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for args, want := range map[string]string{
		"example.org":                             "write it as",
		"--sim --zone example.org":                "cannot go with --sim",
		"--sim --rounds 0":                        "rounds must be from 1",
		"--zone=":                                 "--zone is empty",
		"--zone org":                              "registry",
		"--resolver dns.example":                  "want an IP address",
		"--resolver h3://dns.example":             "tls://, https:// or quic://",
		"--resolver a=":                           "want an IP address",
		"--resolver a=::1 --resolver a=::1":       "two plain servers",
		"--baseline tls://127.0.0.1":              "must be a plain resolver",
		"--ca missing.pem":                        "missing.pem",
		strings.Repeat("--resolver a=[::1] ", 33): "more than 32",
	} {
		words := strings.Fields(args)
		if words[0] != "--sim" {
			words = append([]string{"--baseline", "127.0.0.1", "--resolver", "127.0.0.1"}, words...)
		}
		if out, errOut, status := runDoH(ctx, words...); status != 1 || out != "" || !strings.Contains(errOut, want) {
			t.Errorf("%s: status %d, %q, %q; want %q", args, status, out, errOut, want)
		}
	}
}

func TestParseDoHResolvers(t *testing.T) {
	all, err := parseDoHResolvers([]string{
		" Google ", "https://DNS.example/q?id=7", "quic://dns.example.", "a = https://dns.example/dns-query{?dns}", "192.0.2.1",
	})
	var got []string
	for _, r := range all {
		got = append(got, r.Label+" "+r.String())
	}
	if want := []string{
		"google 8.8.8.8", "google https://dns.google/dns-query", "google tls://dns.google",
		"dns.example https://dns.example/q?id=7", "dns.example quic://dns.example", "a https://dns.example/dns-query", "192.0.2.1 192.0.2.1",
	}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q, %v", got, err)
	}
	if all, err := parseDoHResolvers(strings.Fields("cloudflare google nextdns quad9")); err != nil || len(all) != 14 {
		t.Errorf("the default providers give %v, %v", all, err)
	}
}
