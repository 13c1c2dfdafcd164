# `lasalle up` copies this file and the rules to DATA/prometheus/, and keeps targets.json there.
global:
  scrape_interval: 2s
  evaluation_interval: 2s

rule_files:
  - recording.yml
  - alerts.yml

scrape_configs:
  - job_name: lasalle
    file_sd_configs:
      - files: [targets.json]
        # A change is noticed at once, except through some container mounts.
        refresh_interval: 10s
