# Untried on a real cluster. First:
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
apiVersion: batch/v1
kind: Job
metadata:
  name: train
spec:
  completionMode: Indexed
  completions: 4
  parallelism: 4
  template:
    spec:
      subdomain: train
      restartPolicy: Never
      enableServiceLinks: false # A service named flotilla would add FLOTILLA_* variables.
      containers:
        - name: worker
          image: flotilla
          args: [train]
          env:
            - {name: FLOTILLA_SIZE, value: "4"}
            - {name: FLOTILLA_JOIN_TIMEOUT, value: 10m}
            - name: FLOTILLA_SECRET
              valueFrom:
                secretKeyRef: {name: flotilla, key: secret}
          volumeMounts:
            - {name: shm, mountPath: /dev/shm}
      volumes:
        - name: shm
          emptyDir: {medium: Memory, sizeLimit: 512Mi}
