apiVersion: v1
kind: Service
metadata:
  name: gridloop-planner
spec:
  selector: {app.kubernetes.io/name: gridloop-planner}
  ports:
    - {name: grpc, port: 50052, targetPort: grpc}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: gridloop-planner
spec:
  # A job database belongs to one planner, and a StatefulSet never runs two on one volume.
  replicas: 1
  serviceName: gridloop-planner
  selector:
    matchLabels: {app.kubernetes.io/name: gridloop-planner}
  template:
    metadata:
      labels: {app.kubernetes.io/name: gridloop-planner}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9465"}
    spec:
      automountServiceAccountToken: false
      # Kubernetes would add GRIDLOOP_ variables of its own, named after the services.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: planner
          image: gridloop
          args: [serve, planner]
          env:
            - {name: GRIDLOOP_LISTEN, value: "0.0.0.0:50052"}
            - {name: GRIDLOOP_METRICS, value: "0.0.0.0:9465"}
            - {name: GRIDLOOP_HEALTH_LISTEN, value: "0.0.0.0:50060"}
            - {name: GRIDLOOP_LOG_FORMAT, value: "json"}
            - {name: GRIDLOOP_GRACE_SECONDS, value: "20"}
            - {name: GRIDLOOP_TLS_CERT, value: "/tls/tls.crt"}
            - {name: GRIDLOOP_TLS_KEY, value: "/tls/tls.key"}
            - {name: GRIDLOOP_ACCEPT_CA, value: "/tls/ca.crt"}
            - {name: GRIDLOOP_WORKERS, value: "4"}
            - {name: GRIDLOOP_JOBS, value: "/data/jobs.db"}
            # The hop to the EMS.
            - {name: GRIDLOOP_EMS, value: "gridloop-ems:50051"}
            - {name: GRIDLOOP_TLS_CA, value: "/tls/ca.crt"}
            - {name: GRIDLOOP_CLIENT_CERT, value: "/tls/tls.crt"}
            - {name: GRIDLOOP_CLIENT_KEY, value: "/tls/tls.key"}
            - {name: NUMBA_CACHE_DIR, value: /tmp/numba}
          ports:
            - {name: grpc, containerPort: 50052}
            - {name: metrics, containerPort: 9465}
            - {name: health, containerPort: 50060}
          # The kubelet's gRPC probes cannot speak TLS, so they use the plain health port.
          startupProbe: {grpc: {port: 50060}, periodSeconds: 2, failureThreshold: 60}
          readinessProbe: {grpc: {port: 50060}, periodSeconds: 5, timeoutSeconds: 3}
          livenessProbe: {grpc: {port: 50060}, timeoutSeconds: 5, failureThreshold: 6}
          resources:
            requests: {cpu: "2", memory: 2Gi}
            limits: {memory: 8Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tls, mountPath: /tls, readOnly: true}
            - {name: scratch, mountPath: /tmp}
            - {name: jobs, mountPath: /data}
      volumes:
        - {name: tls, secret: {secretName: gridloop-planner-tls, defaultMode: 288}} # 0440
        - {name: scratch, emptyDir: {}}
  volumeClaimTemplates:
    - metadata:
        name: jobs
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
