# Logs, workdir and models. The steps and TF Serving mount it at the same time, from any node.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: fcn-data
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests:
      storage: 50Gi
