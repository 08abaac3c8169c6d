# For docker-compose.yml.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: keyfold
    # An auditor's API token. The file is read for each scrape, so it may come after the start.
    authorization:
      credentials_file: /prometheus/keyfold.token
    static_configs:
      - targets: ["keyfold:8080"]
