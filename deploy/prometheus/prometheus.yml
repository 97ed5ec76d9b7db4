global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - alerts.yml

scrape_configs:
  # The rules and the dashboard expect this job name. Workers need no scrape: their figures are in the store.
  - job_name: cellweave
    static_configs:
      - targets: ["api:8000"]
