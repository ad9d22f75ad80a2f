apiVersion: 1
providers:
  - name: Outturn
    folder: Outturn
    type: file
    options:
      path: /etc/grafana/dashboards
