# What the pods of every role have. Their addresses in market.toml put each one's health on 7010.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: any
spec:
  serviceName: lasalle
  # A standby is never ready, so Kubernetes must not wait for one pod before it deals with another.
  podManagementPolicy: Parallel
  updateStrategy: {type: OnDelete}
  template:
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 120 # for the last snapshot
      securityContext: {runAsNonRoot: true, runAsUser: 7007, runAsGroup: 7007, fsGroup: 7007}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: lasalle}
          matchLabelKeys: [process]
      containers:
        - name: lasalle
          env:
            - name: POD
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
          ports:
            - {name: health, containerPort: 7010}
          startupProbe:
            httpGet: {path: /healthz, port: health}
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: {path: /healthz, port: health}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: health}
            periodSeconds: 1
            failureThreshold: 1
          resources:
            requests: {cpu: 500m, memory: 256Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: market, mountPath: /market, readOnly: true}
            - {name: keys, mountPath: /keys, readOnly: true}
            - {name: data, mountPath: /data}
      volumes:
        - name: market
          secret: {secretName: lasalle-market}
        - name: keys
          secret: {secretName: lasalle-keys}
