# There is nothing to scrape: the gateway pushes.
global:
  evaluation_interval: 15s
rule_files: [alerts.yml]
