package named

import "github.com/activedns/activedns/internal/convert/source"

const notAuthority = "serving zones to other servers is an authoritative server's job"

// table holds the options of BIND 9.4 to 9.20 that have no counterpart, wherever they stand.
var table = source.Table{
	Tuning: `controls statistics-channels logging dnssec-policy key-store parental-* lwres directory *-file *-directory *-statistics
		memstatistics statistics-interval acache-* additional-from-* alt-transfer-source* use-alt-transfer-source answer-cookie attach-cache
		auth-nxdomain automatic-interface-scan avoid-v* use-v* check-* cleaning-interval *clients-per-query cookie-* coresize datasize
		stacksize files deallocate-on-exit dialup dnskey-sig-validity dnssec-dnskey-kskonly dnssec-loadkeys-interval dnssec-lookaside
		dnssec-secure-to-insecure dnssec-update-mode dns64-contact dns64-server dscp dual-stack-servers empty-contact empty-server
		fake-iquery fetch-* fetches-per-* flush-zones-on-shutdown fstrm-* geoip-use-ecs glue-cache has-old-clients heartbeat-interval
		host-statistics* http-listener-clients http-streams-per-connection interface-interval ipv4only-* ixfr-* journal keep-response-order
		lame-ttl lmdb-mapsize maintain-ixfr-base masterfile-* match-mapped-addresses max-acache-size max-ixfr-* max-journal-size
		max-query-* max-records* max-recursion-* max-refresh-time max-retry-time max-rsa-exponent-size max-transfer-* max-types-per-name
		max-udp-size max-validation* max-zone-ttl message-compression min-ncache-ttl min-refresh-time min-retry-time min-roots
		min-transfer-rate-in minimal-* multi-master multiple-cnames named-xfer no-case-compress nocookie-udp-size nosit-udp-size notify*
		nta-* preferred-glue prefetch provide-ixfr queryport-* use-queryport-pool random-device recursive-clients request-* reserved-sockets
		resolver-* response-padding responselog reuseport rfc2308-type1 root-key-sentinel send-cookie serial-* servfail-ttl session-key*
		sig-* sig0* sit-secret stale-answer-client-timeout stale-answer-ttl stale-refresh-time startup-notify-rate suppress-initial-notify
		tcp-* tkey-* topology transfer-format transfer-message-size transfers* treat-cr-as-space trust-anchor-telemetry try-tcp-refresh udp-*
		update-check-ksk update-quota use-id-pool use-ixfr v6-bias zero-no-soa-ttl* allow-notify allow-v6-synthesis edns edns-udp-size
		edns-version padding support-ixfr require-cookie dnstap-* dnsrps-* allow-proxy-on break-dnssec recursive-only`,
	Remarks: [][2]string{
		{"rate-limit", "responses are not limited by kind; rate_limit in clients limits each client's queries"},
		{"rrset-order", "addresses always rotate"},
		{"dnstap", "to go on sending it, add a dnstap line"},
		{"transfer-source*", "transfers are sent from the address of other queries"},
		{"require-server-cookie", "a client without a cookie is answered"},
		{"query-source*", "all servers are asked from one address"},
	},
	Losses: [][2]string{
		{"allow-transfer also-notify", notAuthority},
		{"allow-update allow-update-forwarding update-policy", "updates are not taken; keep the zone on a primary, and use stub or zone ... primary"},
		{"auto-dnssec inline-signing", "zones are not signed here"},
		{"sortlist", "addresses are not sorted for each client"},
		{"bogus", "any public server may be asked"},
		{"allow-new-zones catalog-zones", "only the zones that stand in the file are carried"},
		{"dlz dyndb database", "zones come from files or by transfer"},
		{"nxdomain-redirect", "a name that does not exist gets NXDOMAIN"},
		{"dnssec-accept-expired", "an expired signature is bogus"},
		{"dnssec-must-be-secure", "an unsigned answer is passed on"},
		{"disable-algorithms disable-ds-digests", "the usual algorithms are all validated"},
		{"root-delegation-only delegation-only", "a top-level zone's own answers are passed on"},
		{"deny-answer-aliases", "aliases to these names are followed"},
		{"dnsrps-enable", "there is no external policy service"},
		{"allow-proxy", `add "proxy_protocol ADDR..." to the block that the proxies reach`},
		{"mapped exclude suffix", "DNS64 maps every IPv4 address, and keeps every AAAA record"},
	},
	Harmless: map[string]string{
		"allow-transfer": "none", "also-notify": "none", "allow-update": "none", "allow-update-forwarding": "none", "sortlist": "none",
		"auto-dnssec": "off", "inline-signing": "no", "bogus": "no", "allow-new-zones": "no", "dnssec-accept-expired": "no",
		"delegation-only": "no", "dnsrps-enable": "no", "allow-proxy": "none", "mapped": "any", "exclude": "none ::ffff:0:0/96 ::ffff:0.0.0.0/96",
		"suffix": "::", "require-server-cookie": "no",
	},
}

// setting returns what the table goes by: a statement's value, or its list's one element.
func (s *statement) setting() string {
	switch body := s.body(); {
	case s.blocks == nil:
		return s.value()
	case len(body) == 0:
		return "none"
	case len(body) == 1 && len(body[0].words) == 1:
		return body[0].Name
	}
	return ""
}
