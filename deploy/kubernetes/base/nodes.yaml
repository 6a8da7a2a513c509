apiVersion: v1
kind: Service
metadata:
  name: kakera-node
spec:
  ipFamilyPolicy: PreferDualStack
  clusterIP: None
  # A pod's name resolves from its start, so nobody caches its absence, and the coordinators reach
  # a node that has yet to catch up.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: kakera
    app.kubernetes.io/component: node
  ports:
    - {name: grpc, port: 7101}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: kakera-node
spec:
  serviceName: kakera-node
  replicas: 3
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: kakera
      app.kubernetes.io/component: node
  template:
    metadata:
      labels:
        app.kubernetes.io/name: kakera
        app.kubernetes.io/component: node
    spec:
      automountServiceAccountToken: false
      # Links are variables named KAKERA_*, like the options.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      terminationGracePeriodSeconds: 30
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels:
                    app.kubernetes.io/name: kakera
                    app.kubernetes.io/component: node
      containers:
        - name: node
          image: kakera
          args:
            - node
            - --listen=[::]:7101
            - --health-listen=[::]:7190
            - --data=/data
            - --tls-cert=/secrets/tls.crt
            - --tls-key=/secrets/tls.key
            - --tls-ca=/secrets/ca.crt
            - --drain-time=20s
            - --log-format=json
          env:
            - name: POD
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            - name: NAMESPACE
              valueFrom: {fieldRef: {fieldPath: metadata.namespace}}
            - name: KAKERA_PAGE_CACHE
              value: 384MiB
            - name: OTEL_EXPORTER_OTLP_ENDPOINT
              value: http://kakera-collector:4317
            - name: OTEL_RESOURCE_ATTRIBUTES
              value: service.instance.id=$(POD),k8s.namespace.name=$(NAMESPACE)
          ports:
            - {name: grpc, containerPort: 7101}
            - {name: health, containerPort: 7190}
          # The kubelet speaks no TLS, so health has a port of its own.
          readinessProbe:
            grpc: {port: 7190}
            periodSeconds: 2
            timeoutSeconds: 2
          livenessProbe:
            grpc: {port: 7190, service: live}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            requests: {cpu: 500m, memory: 1Gi}
            limits: {cpu: "4", memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: secrets, mountPath: /secrets, readOnly: true}
      volumes:
        - name: secrets
          secret: {secretName: kakera-node, defaultMode: 0440}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 20Gi}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: kakera-node
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: kakera
      app.kubernetes.io/component: node
