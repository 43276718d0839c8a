global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  # With read keys set, add `authorization: {credentials_file: ...}`.
  - job_name: tickwise
    static_configs:
      - targets: ["api:8000"]
