# The Ray cluster, for the KubeRay operator (1.4 or later).
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: deepen-ray
  annotations:
    # The operator's own `ray start` would ask the cloud's metadata address about the machine.
    ray.io/overwrite-container-cmd: "true"
spec:
  enableInTreeAutoscaling: true
  autoscalerOptions:
    version: v2
    idleTimeoutSeconds: 60
    # The operator's autoscaler and its wait for the head read the token under Ray's own names.
    env: &ray-token
      - {name: RAY_AUTH_MODE, value: token}
      - name: RAY_AUTH_TOKEN
        valueFrom:
          secretKeyRef: {name: deepen, key: ray-token}
    securityContext: &unprivileged
      runAsNonRoot: true
      allowPrivilegeEscalation: false
      capabilities: {drop: [ALL]}
      seccompProfile: {type: RuntimeDefault}
  headGroupSpec:
    rayStartParams: {num-cpus: "0"}  # read by the autoscaler; keep it equal to --cpus
    template:
      spec:
        restartPolicy: Never
        containers:
          - name: head
            image: deepen
            command: [deepen, head, --host, 0.0.0.0, --cpus, "0"]
            env: *ray-token
            securityContext: *unprivileged
            ports:
              - {name: gcs-server, containerPort: 6379}
            resources:
              requests: {cpu: 500m, memory: 2Gi}
              limits: {cpu: "1", memory: 2Gi}
            # The operator's own probes ask Ray's dashboard, which does not run.
            readinessProbe:
              exec: {command: [deepen-health, head]}
              timeoutSeconds: 5
            livenessProbe:
              exec: {command: [deepen-health, head]}
              timeoutSeconds: 5
              failureThreshold: 12
  workerGroupSpecs:
    - groupName: workers
      replicas: 0
      minReplicas: 0
      maxReplicas: 64
      rayStartParams: {num-cpus: "2"}  # read by the autoscaler; keep it equal to --cpus
      template:
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          containers:
            - name: worker
              image: deepen
              command: [deepen, worker, --address, "deepen-ray-head-svc:6379", --cpus, "2"]
              env: *ray-token
              securityContext: *unprivileged
              resources:
                requests: {cpu: "2", memory: 3Gi}
                limits: {cpu: "2", memory: 3Gi}
              readinessProbe:
                exec: {command: [deepen-health, worker]}
                timeoutSeconds: 5
              livenessProbe:
                exec: {command: [deepen-health, worker]}
                timeoutSeconds: 5
                failureThreshold: 12
