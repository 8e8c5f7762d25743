# Three instances that share a Kafka topic and need no persistent disk. docs/scaling.md explains it.
# It has not been run on a cluster.
#
# Build the image from the Dockerfile, push it to your registry, and name it under `image`. Then:
#   kubectl create secret generic postback --from-env-file=postback.env
#   kubectl apply -f postback.yaml
# postback.env sets META_TOKEN, KAFKA_PASSWORD, DLQ_S3_BUCKET and DLQ_SQS_QUEUE_URL, and AWS
# credentials unless the pods get a role.
apiVersion: v1
kind: ConfigMap
metadata:
  name: postback
data:
  postback.yaml: |
    data_dir: /var/lib/postback/data
    outbox: { max_size: 2GiB }
    sources:
      orders:
        type: kafka
        bootstrap_servers: kafka:9093
        group_id: postback-acme
        topics: [orders]
        acknowledge: settled
        tls: { enabled: true }
        sasl: { mechanism: SCRAM-SHA-512, username: postback, password: "${KAFKA_PASSWORD}" }
    sinks:
      meta:
        type: meta
        inputs: [orders]
        pixel_id: 1029384756
        access_token: ${META_TOKEN}
        retry: { policy: persistent }
        # A local dead letter would vanish with its pod.
        dlq: { type: s3_sqs }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: postback
spec:
  # Instances beyond the number of partitions stay idle.
  replicas: 3
  selector:
    matchLabels: { app.kubernetes.io/name: postback }
  template:
    metadata:
      labels: { app.kubernetes.io/name: postback }
    spec:
      terminationGracePeriodSeconds: 60
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: postback
          image: registry.example.com/postback:0.1.0
          args: [run, --config, /etc/postback/postback.yaml]
          envFrom:
            - secretRef: { name: postback }
          resources:
            requests: { cpu: 500m, memory: 256Mi, ephemeral-storage: 3Gi }
            limits: { memory: 512Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /etc/postback, readOnly: true }
            - { name: data, mountPath: /var/lib/postback }
      volumes:
        - name: config
          configMap: { name: postback }
        # Above `outbox.max_size`, so that the outbox applies backpressure before the pod is evicted.
        - name: data
          emptyDir: { sizeLimit: 3Gi }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: postback
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: postback }
