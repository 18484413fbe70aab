# Headless, so that its name gives every replica's address and gRPC balances call by call. Behind
# a cluster IP, a whole plan would stay on one connection, and so on one replica.
apiVersion: v1
kind: Service
metadata:
  name: gridloop-ems
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: gridloop-ems}
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: gridloop-ems
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: gridloop-ems}
  template:
    metadata:
      labels: {app.kubernetes.io/name: gridloop-ems}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9464"}
    spec:
      automountServiceAccountToken: false
      # Kubernetes would add GRIDLOOP_ variables of its own, named after the services.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: gridloop-ems}
      containers:
        - name: ems
          image: gridloop
          args: [serve, ems]
          env:
            - {name: GRIDLOOP_LISTEN, value: "0.0.0.0:50051"}
            - {name: GRIDLOOP_METRICS, value: "0.0.0.0:9464"}
            - {name: GRIDLOOP_HEALTH_LISTEN, value: "0.0.0.0:50060"}
            - {name: GRIDLOOP_LOG_FORMAT, value: "json"}
            - {name: GRIDLOOP_GRACE_SECONDS, value: "20"}
            - {name: GRIDLOOP_TLS_CERT, value: "/tls/tls.crt"}
            - {name: GRIDLOOP_TLS_KEY, value: "/tls/tls.key"}
            - {name: GRIDLOOP_ACCEPT_CA, value: "/tls/ca.crt"}
            # The default is one for each of the node's cores, whatever the pod requests.
            - {name: GRIDLOOP_WORKERS, value: "2"}
            - {name: NUMBA_CACHE_DIR, value: /tmp/numba}
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: metrics, containerPort: 9464}
            - {name: health, containerPort: 50060}
          # The kubelet's gRPC probes cannot speak TLS, so they use the plain health port.
          startupProbe: {grpc: {port: 50060}, periodSeconds: 2, failureThreshold: 60}
          readinessProbe: {grpc: {port: 50060}, periodSeconds: 5, timeoutSeconds: 3}
          livenessProbe: {grpc: {port: 50060}, timeoutSeconds: 5, failureThreshold: 6}
          resources:
            requests: {cpu: "2", memory: 1Gi}
            limits: {memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tls, mountPath: /tls, readOnly: true}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - {name: tls, secret: {secretName: gridloop-ems-tls, defaultMode: 288}} # 0440
        - {name: scratch, emptyDir: {}}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: gridloop-ems
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: gridloop-ems}
  minReplicas: 2
  maxReplicas: 8
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 70}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: gridloop-ems
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: gridloop-ems}
