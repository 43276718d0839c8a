# Scale by hand, up to the number of partitions. A worker uses about one core.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: tickwise-worker
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: tickwise, app.kubernetes.io/component: worker}
  template:
    metadata:
      labels: {app.kubernetes.io/name: tickwise, app.kubernetes.io/component: worker}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false  # they would add TICKWISE_* variables of their own
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: worker
          image: tickwise:0.3.0
          args: [worker, --config, /etc/tickwise/tickwise.toml, --host, 0.0.0.0, --port, "8000"]
          ports: [{name: http, containerPort: 8000}]
          envFrom:
            - configMapRef: {name: tickwise-environment}
            - secretRef: {name: tickwise-secrets}
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 4Gi}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            failureThreshold: 24
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            - {name: streams, mountPath: /etc/tickwise, readOnly: true}
      volumes:
        - {name: tmp, emptyDir: {}}
        - {name: streams, configMap: {name: tickwise-streams}}
