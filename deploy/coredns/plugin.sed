# Adds our directives to CoreDNS's plugin.cfg: sed -i -f plugin.sed plugin.cfg

# clients must be set up before the directives that it guards.
/^prometheus:/i\
cookies:github.com/activedns/activedns/plugin/cookies\
clients:github.com/activedns/activedns/plugin/clients

/^dnstap:/a\
querylog:github.com/activedns/activedns/plugin/querylog

# policy judges the name that the client asked for, so it goes before rewrite.
/^rewrite:/i\
policy:github.com/activedns/activedns/plugin/policy

# activedns goes after local data, which must win over it, and before cache, which
# would go on serving an evicted address. So cache moves down.
/^cache:/d
/^loop:/i\
activedns:github.com/activedns/activedns/plugin\
cache:cache

# recurse answers all that reaches it, so the forwarders come first.
/^grpc:/a\
recurse:github.com/activedns/activedns/plugin/recurse
