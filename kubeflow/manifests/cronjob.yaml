# The daily run without Kubeflow. It reads /data/fcn.yaml.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: fcn-daily
spec:
  schedule: "0 3 * * *"
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  startingDeadlineSeconds: 21600
  jobTemplate:
    spec:
      backoffLimit: 2
      podFailurePolicy:
        rules:
          # Bad input and a refusal would only be repeated.
          - action: FailJob
            onExitCodes: {containerName: fcn, operator: In, values: [2, 3]}
          - action: Ignore
            onPodConditions: [{type: DisruptionTarget, status: "True"}]
      template:
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          securityContext:
            runAsNonRoot: true
            fsGroup: 1000
            fsGroupChangePolicy: OnRootMismatch
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: fcn
              image: registry.example/fcn:0.1.0
              # Yesterday, since today's log is still being written.
              command: [sh, -c, 'exec fcn run --date "`date -u -d yesterday +%F`"']
              workingDir: /data
              securityContext:
                allowPrivilegeEscalation: false
                capabilities: {drop: [ALL]}
              resources:
                requests: {cpu: "2", memory: 8Gi}
                limits: {memory: 8Gi}
              volumeMounts:
                - {name: data, mountPath: /data}
          volumes:
            - name: data
              persistentVolumeClaim: {claimName: fcn-data}
