# Checked against the API's schema, but not run on a cluster. First:
#   kubectl create secret generic flotilla --from-literal=secret="$(openssl rand -hex 24)"
apiVersion: v1
kind: Service
metadata:
  name: train # Workers look for train-0.train, so the service has the Job's name.
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    job-name: train
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: train
spec:
  accessModes: [ReadWriteMany] # Every worker writes its part of a checkpoint here.
  resources:
    requests: {storage: 1Gi}
---
apiVersion: batch/v1
kind: Job
metadata:
  name: train
spec:
  completionMode: Indexed
  completions: 4
  parallelism: 4
  backoffLimit: 20
  podFailurePolicy: # A pod that is evicted or pre-empted is replaced, and does not count as failed.
    rules:
      - action: Ignore
        onPodConditions:
          - {type: DisruptionTarget, status: "True"}
  template:
    spec:
      subdomain: train
      restartPolicy: Never
      terminationGracePeriodSeconds: 45 # After SIGTERM, train takes up to 30 s to stop and save.
      enableServiceLinks: false # A service named flotilla would add FLOTILLA_* variables.
      securityContext: {runAsNonRoot: true, fsGroup: 10001}
      containers:
        - name: worker
          image: flotilla:0.2.0
          imagePullPolicy: IfNotPresent
          args: [train, --out, /runs/train, --resume]
          env:
            - {name: FLOTILLA_SIZE, value: "4"}
            - {name: FLOTILLA_MIN_WORKERS, value: "2"}
            - {name: FLOTILLA_JOIN_TIMEOUT, value: 10m}
            - name: FLOTILLA_SECRET
              valueFrom:
                secretKeyRef: {name: flotilla, key: secret}
          volumeMounts:
            - {name: shm, mountPath: /dev/shm}
            - {name: runs, mountPath: /runs}
      volumes:
        - name: shm
          emptyDir: {medium: Memory, sizeLimit: 512Mi}
        - name: runs
          persistentVolumeClaim: {claimName: train}
