# Alerts for activedns. alerts_test.yml shows when each fires.
groups:
  - name: activedns
    rules:
      - alert: ActivednsDown
        expr: up{job="activedns"} == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: The server cannot be scraped
          description: Query it, and read its log.

      - alert: ActivednsFailingQueries
        expr: |
          sum by (job, instance) (rate(coredns_dns_responses_total{rcode="SERVFAIL"}[5m]))
            > 0.1 * sum by (job, instance) (rate(coredns_dns_responses_total[5m]))
          and sum by (job, instance) (rate(coredns_dns_responses_total{rcode="SERVFAIL"}[5m])) > 1
          and on (job, instance) coredns_activedns_problems
        for: 10m
        labels:
          severity: critical
        annotations:
          summary: Over a tenth of the answers are SERVFAIL
          description: Run activedns trace on a name that fails.

      - alert: ActivednsRecursionBroken
        expr: coredns_recurse_problems > 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: No root server answers, or a trust anchor validates nothing
          description: activedns status says which. Check the way out and the clock.

      - alert: ActivednsZoneTrouble
        expr: coredns_recurse_zones{state=~"degraded|failing"} > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: A campus zone's servers do not answer, or its copy is out of date
          description: activedns status names the zone and the cause.

      - alert: ActivednsOverloaded
        expr: sum by (job, instance) (rate(coredns_clients_refused_total{reason="overload"}[2m])) > 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: Queries are dropped because too many are in progress
          description: Look for a flood or a slow upstream, and set rate_limit.

      - alert: ActivednsSteeringSuspended
        expr: coredns_activedns_steering_suspended == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Steering is suspended, and clients get the owners' answers
          description: No probe gets through, or no server of the fleet measures. activedns status says which.

      - alert: ActivednsProbeFault
        expr: coredns_activedns_probe_fault == 1 unless on (job, instance) coredns_activedns_steering_suspended == 1
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: One kind of probe fails everywhere, so the other is used
          description: Look for a firewall rule or a transparent proxy.

      - alert: ActivednsStoreDown
        expr: coredns_activedns_store_up == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: The table is not being saved or shared
          description: DNS goes on from memory. activedns status gives the cause.

      - alert: ActivednsResolversSlowed
        expr: coredns_activedns_resolvers{state="slowed"} > ignoring (state) coredns_activedns_resolvers{state="healthy"}
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: Most public resolvers drop our queries
          description: Few new addresses are found. Lower resolver_rate, or choose resolvers that this network reaches.

      - alert: ActivednsManyEvictions
        expr: |
          sum by (job, instance) (increase(coredns_activedns_evictions_total{reason=~"unreachable|proof_failed"}[15m]))
            > 20 + 0.1 * sum by (job, instance) (coredns_activedns_addresses{state=~"served|proven"})
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Over a tenth of the proven addresses failed in 15 minutes
          description: Review them with activedns evictions. activedns pause --all stops steering meanwhile.

      - alert: ActivednsWorkerBehind
        expr: coredns_activedns_queued > 1000 and deriv(coredns_activedns_queued[1h]) >= 0
        for: 6h
        labels:
          severity: warning
        annotations:
          summary: The worker's queue has not shrunk for six hours
          description: Lower top, or raise probe_rate and resolver_rate.

      - alert: ActivednsLeftPaused
        expr: coredns_activedns_paused == 1
        for: 6h
        labels:
          severity: warning
        annotations:
          summary: All names have been paused for six hours
          description: activedns resume --all ends the pause.
