# The API keeps no state, so it scales with its load.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: tickwise-api
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: tickwise, app.kubernetes.io/component: api}
  template:
    metadata:
      labels: {app.kubernetes.io/name: tickwise, app.kubernetes.io/component: api}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "8000"}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false  # they would add TICKWISE_* variables of their own
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: api
          image: tickwise:0.3.0
          args: [api, --host, 0.0.0.0, --port, "8000"]
          ports: [{name: http, containerPort: 8000}]
          envFrom:
            - configMapRef: {name: tickwise-environment}
            - secretRef: {name: tickwise-secrets}
          resources:
            requests: {cpu: 500m, memory: 256Mi}
            limits: {memory: 1Gi}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            failureThreshold: 12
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
      volumes:
        - {name: tmp, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata:
  name: tickwise
spec:
  selector: {app.kubernetes.io/name: tickwise, app.kubernetes.io/component: api}
  ports: [{name: http, port: 80, targetPort: http}]
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: tickwise-api
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: tickwise-api}
  minReplicas: 2
  maxReplicas: 10
  metrics:
    - type: Resource
      resource: {name: cpu, target: {type: Utilization, averageUtilization: 80}}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: tickwise-api
spec:
  minAvailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: tickwise, app.kubernetes.io/component: api}
