package server

import (
	"github.com/coredns/coredns/core/dnsserver"

	"github.com/activedns/activedns/internal/listen"

	// Each of these registers its directive.
	_ "github.com/coredns/coredns/plugin/acl"
	_ "github.com/coredns/coredns/plugin/any"
	_ "github.com/coredns/coredns/plugin/auto"
	_ "github.com/coredns/coredns/plugin/bind"
	_ "github.com/coredns/coredns/plugin/bufsize"
	_ "github.com/coredns/coredns/plugin/cache"
	_ "github.com/coredns/coredns/plugin/chaos"
	_ "github.com/coredns/coredns/plugin/debug"
	_ "github.com/coredns/coredns/plugin/dns64"
	_ "github.com/coredns/coredns/plugin/dnstap"
	_ "github.com/coredns/coredns/plugin/errors"
	_ "github.com/coredns/coredns/plugin/file"
	_ "github.com/coredns/coredns/plugin/forward"
	_ "github.com/coredns/coredns/plugin/health"
	_ "github.com/coredns/coredns/plugin/hosts"
	_ "github.com/coredns/coredns/plugin/https"
	_ "github.com/coredns/coredns/plugin/https3"
	_ "github.com/coredns/coredns/plugin/log"
	_ "github.com/coredns/coredns/plugin/metadata"
	_ "github.com/coredns/coredns/plugin/metrics"
	_ "github.com/coredns/coredns/plugin/multisocket"
	_ "github.com/coredns/coredns/plugin/nsid"
	_ "github.com/coredns/coredns/plugin/pprof"
	_ "github.com/coredns/coredns/plugin/quic"
	_ "github.com/coredns/coredns/plugin/ready"
	_ "github.com/coredns/coredns/plugin/reload"
	_ "github.com/coredns/coredns/plugin/rewrite"
	_ "github.com/coredns/coredns/plugin/root"
	_ "github.com/coredns/coredns/plugin/secondary"
	_ "github.com/coredns/coredns/plugin/template"
	_ "github.com/coredns/coredns/plugin/timeouts"
	_ "github.com/coredns/coredns/plugin/tls"
	_ "github.com/coredns/coredns/plugin/view"

	// So do ours.
	_ "github.com/activedns/activedns/plugin"
	_ "github.com/activedns/activedns/plugin/clients"
	_ "github.com/activedns/activedns/plugin/cookies"
	_ "github.com/activedns/activedns/plugin/listeners"
	_ "github.com/activedns/activedns/plugin/policy"
	_ "github.com/activedns/activedns/plugin/querylog"
	_ "github.com/activedns/activedns/plugin/recurse"
)

// CoreDNS refuses the class CH unless it knows of a plugin that answers it. A template can
// tell a version without the host's name, which chaos cannot.
func init() { dnsserver.EnableChaos["template"] = struct{}{} }

// directives is the order of the plugin chain, whatever their order in a Corefile.
var directives = []string{
	// These set a listener or the process up.
	"root", "metadata", "tls", "quic", "https", "https3", "timeouts", "multisocket", "reload", "nsid", "bufsize",
	"bind", "debug", "ready", "health", "pprof", "cookies", "proxy_protocol", "ddr", listen.Directive,
	// This one moves itself to the very front: a stranger is told nothing.
	"clients",
	// These see each query and its final answer.
	"prometheus", "errors", "log", "dnstap", "querylog",
	// Access rules, blocklists and local data win over steering.
	"acl", "dns64", "any", "chaos", "policy", "rewrite", "template", "hosts", "file", "auto", "secondary",
	// A cache ahead of us would go on serving an evicted address.
	"activedns", "cache",
	// forward takes the zones that it names, and recurse the rest.
	"forward", "recurse",
	"view", dryRunDirective,
}
