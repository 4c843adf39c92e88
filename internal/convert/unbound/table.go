package unbound

import "github.com/activedns/activedns/internal/convert/source"

// table holds the options of Unbound 1.4 to 1.24 that have no counterpart.
var table = source.Table{
	Tuning: `verbosity statistics-* extended-statistics shm-* num-threads *-slabs outgoing-range outgoing-port-* outgoing-num-tcp
		incoming-num-tcp max-udp-size stream-wait-size msg-buffer-size num-queries-per-thread jostle-timeout delay-close udp-connect
		unknown-server-time-limit discard-timeout wait-limit* so-* sock-queue-timeout ip-transparent ip-freebind ip-dscp infra-* prefer-ip4
		prefer-ip6 tcp-mss outgoing-tcp-mss tcp-idle-timeout tcp-reuse-timeout max-reuse-tcp-queries tcp-auth-query-timeout
		edns-tcp-keepalive* udp-upstream-without-downstream tls-win-cert tls-system-cert tls-session-ticket-keys tls-ciphers tls-ciphersuites
		tls-protocols tls-use-system-policy-versions tls-use-sni pad-* http-max-streams http-query-buffer-size http-response-buffer-size
		http-nodelay quic-size use-systemd do-daemonize chroot username directory pidfile logfile use-syslog log-* hide-http-user-agent
		http-user-agent hide-trustanchor target-fetch-policy harden-short-bufsize harden-large-queries harden-glue harden-unverified-glue
		harden-below-nxdomain harden-referral-path harden-algo-downgrade harden-unknown-additional use-caps-for-id caps-exempt caps-whitelist
		qname-minimisation-strict unwanted-reply-threshold do-not-query-localhost prefetch prefetch-key rrset-roundrobin minimal-responses
		disable-dnssec-lame-check trust-anchor-signaling root-key-sentinel val-sig-skew-* val-max-restart val-bogus-ttl val-clean-additional
		val-log-level val-nsec3-keysize-iterations serve-expired-ttl-reset serve-expired-reply-ttl serve-expired-client-timeout
		zonemd-permissive-mode add-holddown del-holddown keep-missing permit-small-holddown key-cache-size neg-cache-size ratelimit*
		ip-ratelimit-* outbound-msg-retry max-sent-count max-query-restarts max-global-quota iter-scrub-* fast-server-* low-rtt* ede
		ede-serve-expired dns-error-reporting answer-cookie cookie-secret* define-tag dlv-anchor* stub-prime rpz-log rpz-log-name
		rpz-signal-nxdomain-ra allow-notify fallback-enabled max-ecs-tree-size-* max-client-subnet-* min-client-subnet-* edns-client-string-opcode
		ipsecmod-* cache-min-negative-ttl tcp-connection-limit deny-any`,
	Remarks: [][2]string{
		{"stub-no-cache forward-no-cache", "the zone's answers are cached for their TTL"},
		{"zonemd-check zonemd-reject-absence", "a zone's digest is not checked; signed answers are validated"},
		{"stub-tcp-upstream", "its servers are asked over UDP first"},
		{"serve-original-ttl", "TTLs count down"},
	},
	Losses: [][2]string{
		{"do-udp do-tcp", "each listener answers over both UDP and TCP"},
		{"harden-dnssec-stripped", "an answer whose signatures are missing is bogus"},
		{"val-permissive-mode", `a bogus answer gets SERVFAIL; "trust_anchor off" lets it pass`},
		{"ignore-cd-flag", "a client that sets CD gets bogus data too"},
		{"disable-edns-do", "a client that sets DO gets signatures"},
		{"do-not-query-address", "any public server may be asked"},
		{"send-client-subnet client-subnet-*", "no client's subnet is sent to servers"},
		{"edns-client-string", "no such string is sent to servers"},
		{"dns64-synthall dns64-ignore-aaaa", "a name's own AAAA records are always kept"},
		{"do-nat64 nat64-prefix", "IPv4 servers are not reached through NAT64"},
		{"proxy-protocol-port", `the proxies must be named: add "proxy_protocol ADDR..." to the block of that port`},
		{"stub-first", "when the zone's servers fail, so do its names"},
		{"stub-tls-upstream stub-ssl-upstream", "a stub zone's servers are asked in plain DNS"},
		{"http-endpoint", "DoH is at /dns-query"},
		{"ipsecmod-enabled", "there is no IPsec module"},
	},
	Harmless: map[string]string{
		"do-udp": "yes", "do-tcp": "yes", "harden-dnssec-stripped": "yes", "val-permissive-mode": "no", "ignore-cd-flag": "no",
		"disable-edns-do": "no", "client-subnet-always-forward": "no", "dns64-synthall": "no", "do-nat64": "no", "stub-first": "no",
		"stub-tls-upstream": "no", "stub-ssl-upstream": "no", "http-endpoint": "/dns-query", "ipsecmod-enabled": "no",
		"stub-no-cache": "no", "forward-no-cache": "no", "zonemd-check": "no", "zonemd-reject-absence": "no", "stub-tcp-upstream": "no",
		"serve-original-ttl": "no",
	},
}
