# A pod for copying files to the volume, and for `fcn status` and `fcn rollback`.
# Mounting with fsGroup also makes a new volume writable for Kubeflow's steps, which cannot set one.
apiVersion: v1
kind: Pod
metadata:
  name: fcn-shell
spec:
  automountServiceAccountToken: false
  terminationGracePeriodSeconds: 1
  securityContext:
    runAsNonRoot: true
    fsGroup: 1000
    fsGroupChangePolicy: OnRootMismatch
    seccompProfile: {type: RuntimeDefault}
  containers:
    - name: fcn
      image: registry.example/fcn:0.1.0
      command: [sleep, infinity]
      workingDir: /data
      securityContext:
        allowPrivilegeEscalation: false
        capabilities: {drop: [ALL]}
      resources:
        requests: {cpu: 50m, memory: 256Mi}
      volumeMounts:
        - {name: data, mountPath: /data}
  volumes:
    - name: data
      persistentVolumeClaim: {claimName: fcn-data}
