global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

# The alerts and the dashboard rely on these two job names.
scrape_configs:
  - job_name: gridloop-ems
    dns_sd_configs:
      - {names: [ems], type: A, port: 9464}
  - job_name: gridloop-planner
    static_configs:
      - targets: ["planner:9465"]
