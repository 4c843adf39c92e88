package cdn

import (
	"strings"

	"golang.org/x/net/publicsuffix"

	"github.com/activedns/activedns/internal/dnsname"
)

// wellKnown holds the domains under which CDNs name their edge servers. Those of
// traffic managers, such as akadns.net, are absent: they lead to origins too.
var wellKnown = map[string]string{
	"Akamai":     "akamai.net akamaiedge.net akamaihd.net akamaized.net edgekey.net edgesuite.net",
	"Alibaba":    "alikunlun.com alikunlun.net cdngslb.com kunlunaq.com kunlunar.com kunlunca.com kunluncan.com kunlunea.com kunlungem.com kunlungr.com kunlunhuf.com kunlunsl.com tbcache.com",
	"Apple":      "aaplimg.com",
	"Azure":      "azureedge.net azurefd.net tm-azurefd.net t-msedge.net",
	"Baidu":      "bdydns.com jomodns.com",
	"Baishan":    "bsclink.cn bsgslb.cn bsgslb.com qingcdn.com",
	"Bunny":      "b-cdn.net",
	"CacheFly":   "cachefly.net",
	"CDN77":      "cdn77.net cdn77.org",
	"CDNetworks": "cdnetworks.net cdngc.net gccdn.net",
	"Cloudflare": "cdn.cloudflare.net",
	"CloudFront": "cloudfront.net",
	"Edgecast":   "edgecastcdn.net systemcdn.net",
	"Fastly":     "fastly.net fastlylb.net",
	"Gcore":      "gcdn.co",
	"Google":     "googlehosted.com googleusercontent.com l.google.com",
	"Huawei":     "cdnhwc1.com cdnhwc2.com cdnhwc3.com",
	"Imperva":    "incapdns.net",
	"KeyCDN":     "kxcdn.com",
	"Kingsoft":   "ks-cdn.com ksyuncdn.com",
	"Limelight":  "llnwd.net",
	"Meta":       "fbcdn.net",
	"Tencent":    "cdntip.com dnsv1.com dnsv1.com.cn tdnsv5.com tdnsv6.com",
	"Wangsu":     "cdn20.com cdn30.com lxdns.com wscdns.com wsdvs.com wsglb0.com",
}

// catalog gives the CDN of each domain that is known to be one's.
type catalog map[string]string

func newCatalog(extra map[string]string) catalog {
	c := catalog{}
	for cdn, domains := range wellKnown {
		for domain := range strings.FieldsSeq(domains) {
			c[domain] = cdn
		}
	}
	for domain, cdn := range extra {
		c[dnsname.Plain(domain)] = cdn
	}
	return c
}

// owner goes by the longest domain that matches, and returns "" for none.
func (c catalog) owner(name string) string {
	for name != "" && c[name] == "" {
		_, name, _ = strings.Cut(name, ".")
	}
	return c[name]
}

// assign returns the CDN that serves a chain of aliases, and the name at which
// the chain enters it. The last known CDN counts, as one may resell another.
// With none known, a chain that ends outside the site's own domain is assigned
// to the domain where it ends.
func (c catalog) assign(chain []string) (cdn, target string, known bool) {
	if cdn, at := lastRun(chain, c.owner); cdn != "" {
		return cdn, chain[at], true
	}
	if domain, at := lastRun(chain, registered); domain != "" && domain != registered(chain[0]) {
		return domain, chain[at], false
	}
	return "", "", false
}

// lastRun returns the last key in a chain, and where its unbroken run starts.
func lastRun(chain []string, key func(string) string) (last string, start int) {
	previous := ""
	for i, name := range chain {
		k := key(name)
		if k != "" && k != previous {
			last, start = k, i
		}
		previous = k
	}
	return last, start
}

// registered returns the domain that was bought from a registry. It looks past
// the private part of the Public Suffix List, by which each customer of a
// hosting service would be a domain of its own.
func registered(name string) string {
	suffix, icann := publicsuffix.PublicSuffix(name)
	for !icann && strings.Contains(suffix, ".") {
		_, parent, _ := strings.Cut(suffix, ".")
		suffix, icann = publicsuffix.PublicSuffix(parent)
	}
	rest, ok := strings.CutSuffix(name, "."+suffix)
	if !ok {
		return ""
	}
	return name[strings.LastIndexByte(rest, '.')+1:]
}
