# What clients connect to.
apiVersion: v1
kind: Service
metadata:
  name: kakera
spec:
  ipFamilyPolicy: PreferDualStack
  selector:
    app.kubernetes.io/name: kakera
    app.kubernetes.io/component: coordinator
  ports:
    - {name: grpc, port: 7100}
---
# Resolves to each ready coordinator, for clients that balance their own calls.
apiVersion: v1
kind: Service
metadata:
  name: kakera-coordinator
spec:
  ipFamilyPolicy: PreferDualStack
  clusterIP: None
  selector:
    app.kubernetes.io/name: kakera
    app.kubernetes.io/component: coordinator
  ports:
    - {name: grpc, port: 7100}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: kakera-coordinator
spec:
  serviceName: kakera-coordinator
  replicas: 1
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: kakera
      app.kubernetes.io/component: coordinator
  template:
    metadata:
      labels:
        app.kubernetes.io/name: kakera
        app.kubernetes.io/component: coordinator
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
      terminationGracePeriodSeconds: 40
      containers:
        - name: coordinator
          image: kakera
          args:
            - coordinator
            - --listen=[::]:7100
            - --health-listen=[::]:7190
            - --data=/data
            - --tls-cert=/secrets/tls.crt
            - --tls-key=/secrets/tls.key
            - --tls-ca=/secrets/ca.crt
            - --drain-time=20s
            - --log-format=json
            - --tokens=/secrets/tokens
          env:
            - name: POD
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            - name: NAMESPACE
              valueFrom: {fieldRef: {fieldPath: metadata.namespace}}
            # One for each of kakera-node's replicas.
            - name: KAKERA_NODE
              value: "https://kakera-node-0.kakera-node.$(NAMESPACE).svc:7101,\
                https://kakera-node-1.kakera-node.$(NAMESPACE).svc:7101,\
                https://kakera-node-2.kakera-node.$(NAMESPACE).svc:7101"
            - name: KAKERA_CACHE_SIZE
              value: 256MiB
            - name: KAKERA_MAX_QUERY_MEMORY
              value: 512MiB
            - name: OTEL_EXPORTER_OTLP_ENDPOINT
              value: http://kakera-collector:4317
            - name: OTEL_RESOURCE_ATTRIBUTES
              value: service.instance.id=$(POD),k8s.namespace.name=$(NAMESPACE)
          ports:
            - {name: grpc, containerPort: 7100}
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
          # New connections still come until every proxy knows that the pod is going.
          lifecycle:
            preStop:
              sleep: {seconds: 5}
          resources:
            requests: {cpu: 500m, memory: 1Gi}
            limits: {cpu: "4", memory: 3Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: secrets, mountPath: /secrets, readOnly: true}
      volumes:
        - name: secrets
          secret: {secretName: kakera-coordinator, defaultMode: 0440}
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
  name: kakera-coordinator
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: kakera
      app.kubernetes.io/component: coordinator
