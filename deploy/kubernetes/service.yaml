# The service: one pod, since one process owns the store.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: deepen-data
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 10Gi}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: deepen
spec:
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app.kubernetes.io/name: deepen}
  template:
    metadata:
      labels: {app.kubernetes.io/name: deepen}
    spec:
      automountServiceAccountToken: false
      # Or the Service below would set DEEPEN_PORT to a URL, which `deepen serve` reads as --port.
      enableServiceLinks: false
      securityContext: {fsGroup: 10001}
      containers:
        - name: service
          image: deepen
          command:
            [deepen, serve, --host, 0.0.0.0, --ray-address, "deepen-ray-head-svc:6379", --workers, "0..64"]
          env:
            - name: DEEPEN_TOKEN
              valueFrom:
                secretKeyRef: {name: deepen, key: token}
            - name: DEEPEN_RAY_TOKEN
              valueFrom:
                secretKeyRef: {name: deepen, key: ray-token}
          securityContext:
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
          ports:
            - {name: http, containerPort: 8000}
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 4Gi}
          # Not /readyz: a service with no warm worker must still be reached, to be scaled up.
          readinessProbe:
            httpGet: {path: /healthz, port: http}
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
            failureThreshold: 6
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: shared-memory, mountPath: /dev/shm}
      volumes:
        - name: data
          persistentVolumeClaim: {claimName: deepen-data}
        - name: shared-memory
          emptyDir: {medium: Memory, sizeLimit: 512Mi}
---
apiVersion: v1
kind: Service
metadata:
  name: deepen
spec:
  selector: {app.kubernetes.io/name: deepen}
  ports:
    - {name: http, port: 8000, targetPort: http}
