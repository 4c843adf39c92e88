package worker

import "github.com/activedns/activedns/internal/dnsclient"

// Resolver is one public resolver.
type Resolver struct {
	servers []dnsclient.Server // the next is used when one stops answering
}

// ParseResolver reads a plain, tls:// or https:// address.
func ParseResolver(text string) (Resolver, error) {
	server, err := dnsclient.ParseServer(text)
	return Resolver{servers: []dnsclient.Server{server}}, err
}

func (r Resolver) String() string { return r.servers[0].String() }

// Same reports whether two resolvers are reached in the same way.
func (r Resolver) Same(other Resolver) bool { return r.servers[0] == other.servers[0] }

// Preset returns the resolvers of "world" or "china", and nil for another name.
func Preset(name string) []Resolver {
	var resolvers []Resolver
	for _, addrs := range presets[name] {
		var resolver Resolver
		for _, addr := range addrs {
			server, _ := dnsclient.ParseServer(addr)
			resolver.servers = append(resolver.servers, server)
		}
		resolvers = append(resolvers, resolver)
	}
	return resolvers
}

var presets = map[string][][]string{
	// The services that do not filter, where an operator has several.
	"world": {
		{"8.8.8.8", "2001:4860:4860::8888"},                          // Google
		{"9.9.9.12", "2620:fe::12"},                                  // Quad9
		{"208.67.222.2", "2620:0:ccc::2"},                            // OpenDNS Sandbox
		{"94.140.14.140", "2a10:50c0::1:ff"},                         // AdGuard
		{"45.90.30.0", "2a07:a8c1::"},                                // NextDNS
		{"1.1.1.1", "2606:4700:4700::1111"},                          // Cloudflare
		{"76.76.2.0", "2606:1a40::"},                                 // Control D
		{"185.222.222.222", "2a09::"},                                // DNS.SB
		{"74.82.42.42", "2001:470:20::2"},                            // Hurricane Electric
		{"194.169.169.169", "2a09:a707:169::"},                       // Surfshark
		{"156.154.70.5", "2610:a1:1018::5"},                          // UltraDNS
		{"86.54.11.100", "2a13:1001::86:54:11:100"},                  // DNS4EU
		{"193.17.47.1", "2001:148f:ffff::1"},                         // CZ.NIC ODVR
		{"149.112.121.10", "2620:10a:80bb::10"},                      // CIRA Private
		{"77.88.8.8", "2a02:6b8::feed:ff"},                           // Yandex Basic
		{"101.101.101.101", "2001:de4::101"},                         // Quad101
		{"209.250.227.42", "2001:19f0:7400:13c7:5400:5ff:fe40:d1ad"}, // UK DNS Privacy Project
	},
	// The resolvers that the authors of ActiveDNS measured with.
	"china": {
		{"208.67.222.222", "2620:119:35::35"}, // OpenDNS
		{"8.8.8.8", "2001:4860:4860::8888"},   // Google
		{"114.114.114.114"},                   // 114DNS
		{"114.114.115.115"},                   // 114DNS
		{"223.5.5.5", "2400:3200::1"},         // AliDNS
		{"223.6.6.6", "2400:3200:baba::1"},    // AliDNS
		{"180.76.76.76", "2400:da00::6666"},   // Baidu
		{"119.29.29.29", "2402:4e00::"},       // Tencent DNSPod
		{"119.28.28.28", "2402:4e00:1::"},     // Tencent DNSPod
		{"101.226.4.6"},                       // 360 Secure DNS
		{"123.125.81.6"},                      // 360 Secure DNS
		{"140.207.198.6"},                     // 360 Secure DNS
		{"112.124.47.27"},                     // OneDNS south
		{"114.215.126.16"},                    // OneDNS north
		{"118.118.118.118"},                   // China Telecom
		{"1.2.4.8"},                           // CNNIC
		{"1.1.8.8"},                           // YAMU
	},
}
