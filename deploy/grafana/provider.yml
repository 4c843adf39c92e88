apiVersion: 1
providers:
  - name: activedns
    type: file
    options:
      path: /etc/grafana/dashboards
