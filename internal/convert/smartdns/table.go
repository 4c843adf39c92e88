package smartdns

import "github.com/activedns/activedns/internal/convert/source"

// table holds the options of SmartDNS up to release 46 that have no counterpart. A flag
// stands in it with its hyphen.
var table = source.Table{
	Tuning: `server-name user data-dir no-pidfile no-daemon restart-on-crash socket-buff-size tcp-idle-time cache-* prefetch-domain
		serve-expired-reply-ttl serve-expired-prefetch-time log-* audit-* debug-* max-query-limit local-ttl response-mode
		dualstack-ip-selection-threshold dualstack-ip-allow-force-aaaa ipset-timeout nftset-timeout nftset-debug resolv-file
		ca-path proxy-server bind-cert-* plugin smartdns-ui.* -check-edns -tcp-keepalive -no-cache -enable-cache -no-serve-expired
		-no-rule-ipset -no-dualstack-selection -no-ip-alias -alpn -subnet-all-query-types -response-mode -r`,
	Remarks: [][2]string{
		{"max-reply-ip-num", "an answer that is not steered keeps all of its addresses"},
		{"force-no-cname", "an answer keeps its aliases"},
		{"-rr-ttl*", "one range of TTLs holds for all names"},
		{"-no-speed-check", "every listener's clients are steered"},
		{"-fallback", "it is asked like the others"},
	},
	Losses: [][2]string{
		{"dualstack-ip-selection -dualstack-ip-selection -d", "both families are answered, and not the faster alone"},
		{"edns-client-subnet -subnet", "no subnet is sent to the upstreams"},
		{"blacklist-ip whitelist-ip -blacklist-ip -whitelist-ip", "an upstream's answer is not passed over for its addresses"},
		{"ipset* nftset* -ipset -nftset -p -t", "addresses are not added to the firewall's sets"},
		{"ip-alias -ip-alias", "addresses are not mapped to others"},
		{"dnsmasq-lease-file odhcpd-lease-file local-domain mdns-lookup resolv-hostname ddns-domain", "the names of local hosts are not found; forward their zone to the DHCP server"},
		{"https-record -https-record", "HTTPS records are passed on as they are"},
		{"-proxy -interface -set-mark", "the upstream is asked directly, by the host's routes"},
		{"-spki-pin -no-check-certificate -k", "the upstream's certificate must be valid for its name"},
		{"-http-host", "the upstream is asked under the name of its certificate"},
		{"sni-proxy* tproxy*", "there is no proxy"},
		{"bind-cert-key-pass", "a key with a password cannot be read"},
		{"-ddr", "the listener is not announced"},
	},
	Harmless: map[string]string{
		"dualstack-ip-selection": "no", "-dualstack-ip-selection": "no", "-d": "no", "mdns-lookup": "no", "resolv-hostname": "no",
		"force-no-CNAME": "no", "ipset-timeout": "yes no", "nftset-timeout": "yes no", "nftset-debug": "yes no",
	},
}
