# activedns with Redis, Prometheus and Grafana. docs/start/install.md describes it.
services:
  activedns:
    build: ../..
    restart: unless-stopped
    depends_on:
      - redis
    ports:
      - "127.0.0.1:1053:1053/udp"
      - "127.0.0.1:1053:1053/tcp"
      - "127.0.0.1:8053:8053"
    volumes:
      - ./Corefile:/etc/activedns/Corefile:ro
      - activedns:/var/lib/activedns
    read_only: true
    cap_drop:
      - ALL
    security_opt:
      - no-new-privileges:true
    sysctls:
      # The image's group may ping, with no capability.
      net.ipv4.ping_group_range: "65532 65532"

  redis:
    image: redis:7.2-alpine
    restart: unless-stopped
    command: ["redis-server", "--appendonly", "yes"]
    volumes:
      - redis:/data

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports:
      - "127.0.0.1:9090:9090"
    volumes:
      - ../prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    depends_on:
      - prometheus
    ports:
      - "127.0.0.1:3000:3000"
    environment:
      GF_SECURITY_ADMIN_PASSWORD: "${GRAFANA_PASSWORD:?choose a password for Grafana}"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    volumes:
      - ../grafana/datasource.yml:/etc/grafana/provisioning/datasources/activedns.yml:ro
      - ../grafana/provider.yml:/etc/grafana/provisioning/dashboards/activedns.yml:ro
      - ../grafana/activedns.json:/etc/grafana/dashboards/activedns.json:ro
      - grafana:/var/lib/grafana

networks:
  default:
    ipam:
      config:
        - subnet: 172.29.53.0/24

volumes:
  activedns:
  redis:
  prometheus:
  grafana:
