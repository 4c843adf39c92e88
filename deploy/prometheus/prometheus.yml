global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # The alert ActivednsDown goes by this name.
  - job_name: activedns
    static_configs:
      - targets: ["activedns:9153"]
