# Run by: promtool test rules alerts_test.yml
# In each case the server is well for 20 minutes, and then is not.
rule_files:
  - alerts.yml

tests:
  - interval: 1m
    input_series:
      - series: up{job="activedns",instance="a"}
        values: 1+0x20 0+0x40
    alert_rule_test:
      - {eval_time: 20m, alertname: ActivednsDown}
      - {eval_time: 22m, alertname: ActivednsDown}
      - eval_time: 1h
        alertname: ActivednsDown
        exp_alerts:
          - exp_labels: {severity: critical, job: activedns, instance: a}
            exp_annotations:
              summary: The server cannot be scraped
              description: Query it, and read its log.

  - interval: 1m
    input_series:
      - series: coredns_dns_responses_total{rcode="SERVFAIL",job="activedns",instance="a"}
        values: 0+120x20 2520+6000x40
      - series: coredns_dns_responses_total{rcode="NOERROR",job="activedns",instance="a"}
        values: 0+6000x20 126000+6000x40
      - series: coredns_activedns_problems{job="activedns",instance="a"}
        values: 0+0x20 0+0x40
    alert_rule_test:
      - {eval_time: 20m, alertname: ActivednsFailingQueries}
      - {eval_time: 29m, alertname: ActivednsFailingQueries}
      - eval_time: 1h
        alertname: ActivednsFailingQueries
        exp_alerts:
          - exp_labels: {severity: critical, job: activedns, instance: a}
            exp_annotations:
              summary: Over a tenth of the answers are SERVFAIL
              description: Run activedns trace on a name that fails.

  - interval: 1m
    input_series:
      - series: coredns_recurse_problems{job="activedns",instance="a"}
        values: 0+0x20 1+0x40
    alert_rule_test:
      - {eval_time: 20m, alertname: ActivednsRecursionBroken}
      - {eval_time: 24m, alertname: ActivednsRecursionBroken}
      - eval_time: 1h
        alertname: ActivednsRecursionBroken
        exp_alerts:
          - exp_labels: {severity: critical, job: activedns, instance: a}
            exp_annotations:
              summary: No root server answers, or a trust anchor validates nothing
              description: activedns status says which. Check the way out and the clock.

  - interval: 1m
    input_series:
      - series: coredns_recurse_zones{state="ok",job="activedns",instance="a"}
        values: 3+0x20 2+0x40
      - series: coredns_recurse_zones{state="failing",job="activedns",instance="a"}
        values: 0+0x20 1+0x40
    alert_rule_test:
      - {eval_time: 20m, alertname: ActivednsZoneTrouble}
      - {eval_time: 29m, alertname: ActivednsZoneTrouble}
      - eval_time: 1h
        alertname: ActivednsZoneTrouble
        exp_alerts:
          - exp_labels: {severity: warning, state: failing, job: activedns, instance: a}
            exp_annotations:
              summary: A campus zone's servers do not answer, or its copy is out of date
              description: activedns status names the zone and the cause.

  - interval: 1m
    input_series:
      - series: coredns_clients_refused_total{reason="overload",job="activedns",instance="a"}
        values: 0+0x20 60+60x40
      - series: coredns_clients_refused_total{reason="stranger",job="activedns",instance="a"}
        values: 0+60x20 1260+60x40
    alert_rule_test:
      - {eval_time: 20m, alertname: ActivednsOverloaded}
      - {eval_time: 24m, alertname: ActivednsOverloaded}
      - eval_time: 1h
        alertname: ActivednsOverloaded
        exp_alerts:
          - exp_labels: {severity: critical, job: activedns, instance: a}
            exp_annotations:
              summary: Queries are dropped because too many are in progress
              description: Look for a flood or a slow upstream, and set rate_limit.

  - interval: 1m
    input_series:
      - series: coredns_activedns_steering_suspended{job="activedns",instance="a"}
        values: 0+0x20 1+0x40
    alert_rule_test:
      - {eval_time: 20m, alertname: ActivednsSteeringSuspended}
      - {eval_time: 24m, alertname: ActivednsSteeringSuspended}
      - eval_time: 1h
        alertname: ActivednsSteeringSuspended
        exp_alerts:
          - exp_labels: {severity: warning, job: activedns, instance: a}
            exp_annotations:
              summary: Steering is suspended, and clients get the owners' answers
              description: No probe gets through, or no server of the fleet measures. activedns status says which.

  - interval: 1m
    input_series:
      - series: coredns_activedns_probe_fault{family="ipv4",method="tcp",job="activedns",instance="a"}
        values: 0+0x20 1+0x40
      - series: coredns_activedns_steering_suspended{job="activedns",instance="a"}
        values: 0+0x20 0+0x40
    alert_rule_test:
      - {eval_time: 20m, alertname: ActivednsProbeFault}
      - {eval_time: 45m, alertname: ActivednsProbeFault}
      - eval_time: 1h
        alertname: ActivednsProbeFault
        exp_alerts:
          - exp_labels: {severity: warning, job: activedns, instance: a, family: ipv4, method: tcp}
            exp_annotations:
              summary: One kind of probe fails everywhere, so the other is used
              description: Look for a firewall rule or a transparent proxy.

  - interval: 1m
    input_series:
      - series: coredns_activedns_store_up{job="activedns",instance="a"}
        values: 1+0x20 0+0x40
    alert_rule_test:
      - {eval_time: 20m, alertname: ActivednsStoreDown}
      - {eval_time: 24m, alertname: ActivednsStoreDown}
      - eval_time: 1h
        alertname: ActivednsStoreDown
        exp_alerts:
          - exp_labels: {severity: warning, job: activedns, instance: a}
            exp_annotations:
              summary: The table is not being saved or shared
              description: DNS goes on from memory. activedns status gives the cause.

  - interval: 1m
    input_series:
      - series: coredns_activedns_resolvers{state="slowed",job="activedns",instance="a"}
        values: 2+0x20 12+0x40
      - series: coredns_activedns_resolvers{state="healthy",job="activedns",instance="a"}
        values: 15+0x20 5+0x40
    alert_rule_test:
      - {eval_time: 20m, alertname: ActivednsResolversSlowed}
      - {eval_time: 45m, alertname: ActivednsResolversSlowed}
      - eval_time: 1h
        alertname: ActivednsResolversSlowed
        exp_alerts:
          - exp_labels: {severity: warning, job: activedns, instance: a}
            exp_annotations:
              summary: Most public resolvers drop our queries
              description: Few new addresses are found. Lower resolver_rate, or choose resolvers that this network reaches.

  - interval: 1m
    input_series:
      - series: coredns_activedns_evictions_total{reason="unreachable",job="activedns",instance="a"}
        values: 0+2x20 70+30x40
      - series: coredns_activedns_evictions_total{reason="expired",job="activedns",instance="a"}
        values: 0+50x20 1050+50x40
      - series: coredns_activedns_addresses{state="served",job="activedns",instance="a"}
        values: 1000+0x20 1000+0x40
    alert_rule_test:
      - {eval_time: 20m, alertname: ActivednsManyEvictions}
      - {eval_time: 24m, alertname: ActivednsManyEvictions}
      - eval_time: 1h
        alertname: ActivednsManyEvictions
        exp_alerts:
          - exp_labels: {severity: warning, job: activedns, instance: a}
            exp_annotations:
              summary: Over a tenth of the proven addresses failed in 15 minutes
              description: Review them with activedns evictions. activedns pause --all stops steering meanwhile.

  - interval: 1m
    input_series:
      - series: coredns_activedns_queued{job="activedns",instance="a"}
        values: 90000-1000x20 70000+10x500
    alert_rule_test:
      - {eval_time: 20m, alertname: ActivednsWorkerBehind}
      - {eval_time: 300m, alertname: ActivednsWorkerBehind}
      - eval_time: 8h
        alertname: ActivednsWorkerBehind
        exp_alerts:
          - exp_labels: {severity: warning, job: activedns, instance: a}
            exp_annotations:
              summary: The worker's queue has not shrunk for six hours
              description: Lower top, or raise probe_rate and resolver_rate.

  - interval: 1m
    input_series:
      - series: coredns_activedns_paused{job="activedns",instance="a"}
        values: 0+0x20 1+0x400
    alert_rule_test:
      - {eval_time: 20m, alertname: ActivednsLeftPaused}
      - {eval_time: 300m, alertname: ActivednsLeftPaused}
      - eval_time: 390m
        alertname: ActivednsLeftPaused
        exp_alerts:
          - exp_labels: {severity: warning, job: activedns, instance: a}
            exp_annotations:
              summary: All names have been paused for six hours
              description: activedns resume --all ends the pause.
