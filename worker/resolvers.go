package worker

import (
	"cmp"
	"slices"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/dnsname"
)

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

// operator names whoever runs the resolver. One that is not known stands for itself.
func (r Resolver) operator() string {
	server := r.servers[0]
	for _, preset := range presets {
		for _, entry := range preset {
			if slices.Contains(entry.addrs, server.Addr.Addr().String()) {
				return entry.operator
			}
		}
	}
	return cmp.Or(operatorDomains[dnsname.Registered(server.Name)], server.String())
}

// Preset returns the resolvers of "world" or "china", and nil for another name.
func Preset(name string) []Resolver {
	var resolvers []Resolver
	for _, entry := range presets[name] {
		var resolver Resolver
		for _, addr := range entry.addrs {
			server, _ := dnsclient.ParseServer(addr)
			resolver.servers = append(resolver.servers, server)
		}
		resolvers = append(resolvers, resolver)
	}
	return resolvers
}

type presetEntry struct {
	operator string
	addrs    []string
}

func by(operator string, addrs ...string) presetEntry { return presetEntry{operator, addrs} }

var presets = map[string][]presetEntry{
	// The services that do not filter, where an operator has several.
	"world": {
		by("Google", "8.8.8.8", "2001:4860:4860::8888"),
		by("Quad9", "9.9.9.12", "2620:fe::12"),
		by("OpenDNS", "208.67.222.2", "2620:0:ccc::2"),
		by("AdGuard", "94.140.14.140", "2a10:50c0::1:ff"),
		by("NextDNS", "45.90.30.0", "2a07:a8c1::"),
		by("Cloudflare", "1.1.1.1", "2606:4700:4700::1111"),
		by("Control D", "76.76.2.0", "2606:1a40::"),
		by("DNS.SB", "185.222.222.222", "2a09::"),
		by("Hurricane Electric", "74.82.42.42", "2001:470:20::2"),
		by("Surfshark", "194.169.169.169", "2a09:a707:169::"),
		by("UltraDNS", "156.154.70.5", "2610:a1:1018::5"),
		by("DNS4EU", "86.54.11.100", "2a13:1001::86:54:11:100"),
		by("CZ.NIC", "193.17.47.1", "2001:148f:ffff::1"),
		by("CIRA", "149.112.121.10", "2620:10a:80bb::10"),
		by("Yandex", "77.88.8.8", "2a02:6b8::feed:ff"),
		by("HiNet", "168.95.1.1", "2001:b000:168::1"),
		by("UK DNS Privacy Project", "209.250.227.42", "2001:19f0:7400:13c7:5400:5ff:fe40:d1ad"),
	},
	// The services that the authors of ActiveDNS measured with.
	"china": {
		by("OpenDNS", "208.67.222.222", "2620:119:35::35"),
		by("Google", "8.8.8.8", "2001:4860:4860::8888"),
		by("114DNS", "114.114.114.114"),
		by("114DNS", "114.114.115.115"),
		by("AliDNS", "223.5.5.5", "2400:3200::1"),
		by("AliDNS", "223.6.6.6", "2400:3200:baba::1"),
		by("Baidu", "180.76.76.76", "2400:da00::6666"),
		by("DNSPod", "119.29.29.29", "2402:4e00::"),
		by("DNSPod", "119.28.28.28", "2402:4e00:1::"),
		by("360", "101.226.4.6"),
		by("360", "123.125.81.6"),
		by("360", "140.207.198.6"),
		by("OneDNS", "117.50.10.10", "2400:7fc0:849e:200::8"),
		by("OneDNS", "52.80.52.52", "2404:c2c0:85d8:901::8"),
		by("China Telecom", "118.118.118.118"),
		by("CNNIC", "1.2.4.8"),
		by("YAMU", "1.1.8.8"),
	},
}

// operatorDomains finds the operator of an encrypted service that is given by its name.
var operatorDomains = map[string]string{
	"dns.google": "Google", "quad9.net": "Quad9", "opendns.com": "OpenDNS", "adguard-dns.com": "AdGuard", "nextdns.io": "NextDNS",
	"cloudflare.com": "Cloudflare", "cloudflare-dns.com": "Cloudflare", "one.one": "Cloudflare", "controld.com": "Control D",
	"alidns.com": "AliDNS", "dot.pub": "DNSPod", "doh.pub": "DNSPod", "dns.pub": "DNSPod", "360.cn": "360",
}
