# Gives each pod its name, standbys included.
apiVersion: v1
kind: Service
metadata:
  name: lasalle
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: lasalle}
  ports:
    - {name: health, port: 7010}
---
# Leads to whichever router is the primary. Make it a LoadBalancer for members outside.
apiVersion: v1
kind: Service
metadata:
  name: orders
spec:
  selector: {app.kubernetes.io/name: lasalle, process: router}
  ports:
    - {name: orders, port: 7007}
    - {name: feed, port: 7008}
---
apiVersion: v1
kind: Service
metadata:
  name: fix
spec:
  selector: {app.kubernetes.io/name: lasalle, process: gateway}
  ports:
    - {name: fix, port: 7009}
---
apiVersion: v1
kind: Service
metadata:
  name: page
spec:
  selector: {app.kubernetes.io/name: lasalle, process: page}
  ports:
    - {name: page, port: 7009}
