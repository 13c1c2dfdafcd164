apiVersion: 1

providers:
  - name: lasalle
    folder: lasalle
    type: file
    options:
      path: /etc/grafana/lasalle
