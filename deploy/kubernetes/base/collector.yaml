apiVersion: v1
kind: Service
metadata:
  name: kakera-collector
spec:
  ipFamilyPolicy: PreferDualStack
  selector:
    app.kubernetes.io/name: kakera
    app.kubernetes.io/component: collector
  ports:
    - {name: otlp, port: 4317}
    - {name: metrics, port: 9464}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: kakera-collector
spec:
  replicas: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: kakera
      app.kubernetes.io/component: collector
  template:
    metadata:
      labels:
        app.kubernetes.io/name: kakera
        app.kubernetes.io/component: collector
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: collector
          image: otel/opentelemetry-collector-contrib:0.120.0
          args: [--config=/etc/collector/config.yaml]
          ports:
            - {name: otlp, containerPort: 4317}
            - {name: metrics, containerPort: 9464}
            - {name: health, containerPort: 13133}
          readinessProbe:
            httpGet: {path: /, port: 13133}
          livenessProbe:
            httpGet: {path: /, port: 13133}
            failureThreshold: 6
          resources:
            requests: {cpu: 100m, memory: 128Mi}
            limits: {cpu: "1", memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/collector, readOnly: true}
      volumes:
        - name: config
          configMap: {name: kakera-collector}
