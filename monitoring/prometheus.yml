# What to add to Prometheus's own configuration. The file `read.key` holds the read key.
rule_files: [alerts.yml]

scrape_configs:
  - job_name: requited
    authorization:
      credentials_file: read.key
    static_configs:
      - targets: ["127.0.0.1:8000"]
