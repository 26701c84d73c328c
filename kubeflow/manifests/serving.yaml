# TF Serving on the model `ctr` in /data/work. It follows every push and rollback.
apiVersion: v1
kind: ConfigMap
metadata:
  name: fcn-serving
data:
  monitoring.config: |
    prometheus_config {
      enable: true
      path: "/monitoring/prometheus/metrics"
    }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: fcn-serving
spec:
  replicas: 2
  selector:
    matchLabels: {app: fcn-serving}
  template:
    metadata:
      labels: {app: fcn-serving}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "8501"
        prometheus.io/path: /monitoring/prometheus/metrics
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: serving
          image: tensorflow/serving:2.20.0
          command: [tensorflow_model_server]
          args:
            - --enable_grpc_healthcheck_service=true
            - --port=8500
            - --rest_api_port=8501
            - --monitoring_config_file=/etc/tf-serving/monitoring.config
            - --model_name=ctr
            - --model_base_path=/data/work/serving/ctr
          ports:
            - {name: grpc, containerPort: 8500}
            - {name: http, containerPort: 8501}
          # The ports open once a model is loaded. Until the first push, the pod restarts every ten minutes.
          startupProbe:
            tcpSocket: {port: grpc}
            periodSeconds: 5
            failureThreshold: 120
          # Metadata needs a loaded version. The model's status answers without one.
          readinessProbe:
            httpGet: {path: /v1/models/ctr/metadata, port: http}
            timeoutSeconds: 5
          livenessProbe:
            grpc: {port: 8500}
            timeoutSeconds: 5
            failureThreshold: 6
          # The Service needs a moment to stop sending requests.
          lifecycle:
            preStop:
              exec: {command: [sleep, "10"]}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          # Two versions are in memory during a swap.
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
          volumeMounts:
            - {name: data, mountPath: /data, readOnly: true}
            - {name: config, mountPath: /etc/tf-serving, readOnly: true}
      volumes:
        - name: data
          persistentVolumeClaim: {claimName: fcn-data}
        - name: config
          configMap: {name: fcn-serving}
---
apiVersion: v1
kind: Service
metadata:
  name: fcn-serving
spec:
  selector: {app: fcn-serving}
  ports:
    - {name: grpc, port: 8500, targetPort: grpc}
    - {name: http, port: 8501, targetPort: http}
