# Three EMS replicas, a planner, Prometheus and Grafana on one machine. See docs/deploy.md.
#
# The services trust this file's private network, so every port is published to loopback only.
name: gridloop

services:
  ems:
    build: ..
    command: [serve, ems, --insecure, --listen, "0.0.0.0:50051", --metrics, "0.0.0.0:9464"]
    environment:
      GRIDLOOP_WORKERS: "2"
      GRIDLOOP_LOG_FORMAT: json
    deploy:
      replicas: 3
    restart: unless-stopped

  planner:
    build: ..
    command: [serve, planner, --insecure, --listen, "0.0.0.0:50052", --metrics, "0.0.0.0:9465"]
    environment:
      # Docker's DNS gives this name the address of every replica.
      GRIDLOOP_EMS: ems:50051
      GRIDLOOP_JOBS: /data/jobs.db
      GRIDLOOP_LOG_FORMAT: json
    ports: ["127.0.0.1:50052:50052"]
    volumes: ["jobs:/data"]
    depends_on:
      ems: {condition: service_healthy}
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro", "metrics:/prometheus"]
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?choose an admin password for Grafana}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/gridloop/dashboard.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/datasources.yaml:/etc/grafana/provisioning/datasources/gridloop.yaml:ro
      - ./grafana/dashboards.yaml:/etc/grafana/provisioning/dashboards/gridloop.yaml:ro
      - ./grafana/dashboard.json:/etc/gridloop/dashboard.json:ro
    restart: unless-stopped

volumes:
  jobs:
  metrics:
