apiVersion: v1
kind: Service
metadata:
  name: kakera-etcd
spec:
  ipFamilyPolicy: PreferDualStack
  clusterIP: None
  # Members are not ready until they have found each other.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: kakera
    app.kubernetes.io/component: etcd
  ports:
    - {name: client, port: 2379}
    - {name: peer, port: 2380}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: kakera-etcd
spec:
  serviceName: kakera-etcd
  replicas: 3
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: kakera
      app.kubernetes.io/component: etcd
  template:
    metadata:
      labels:
        app.kubernetes.io/name: kakera
        app.kubernetes.io/component: etcd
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
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels:
                  app.kubernetes.io/name: kakera
                  app.kubernetes.io/component: etcd
      topologySpreadConstraints:
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: kakera
              app.kubernetes.io/component: etcd
      containers:
        - name: etcd
          image: etcd
          command: [etcd]
          args:
            - --name=$(POD)
            - --data-dir=/data/etcd
            # For a Go program, 0.0.0.0 is every address of IPv4 and IPv6.
            - --listen-client-urls=https://0.0.0.0:2379
            - --listen-peer-urls=https://0.0.0.0:2380
            - --listen-metrics-urls=http://0.0.0.0:2381
            - --advertise-client-urls=https://$(POD).kakera-etcd.$(NAMESPACE).svc:2379
            - --initial-advertise-peer-urls=https://$(POD).kakera-etcd.$(NAMESPACE).svc:2380
            - "--initial-cluster=\
              kakera-etcd-0=https://kakera-etcd-0.kakera-etcd.$(NAMESPACE).svc:2380,\
              kakera-etcd-1=https://kakera-etcd-1.kakera-etcd.$(NAMESPACE).svc:2380,\
              kakera-etcd-2=https://kakera-etcd-2.kakera-etcd.$(NAMESPACE).svc:2380"
            # Every commit adds to the history, and Kakera reads only its last moments.
            - --auto-compaction-mode=periodic
            - --auto-compaction-retention=1m
            - --quota-backend-bytes=4294967296
            # etcd keeps this many changes in memory, and 5,000 more. The default is 100,000, and an
            # update of a large collection makes changes of some hundred kilobytes.
            - --snapshot-count=1000
            - --cert-file=/secrets/tls.crt
            - --key-file=/secrets/tls.key
            - --trusted-ca-file=/secrets/ca.crt
            - --client-cert-auth
            - --peer-cert-file=/secrets/tls.crt
            - --peer-key-file=/secrets/tls.key
            - --peer-trusted-ca-file=/secrets/ca.crt
            - --peer-client-cert-auth
            - --peer-cert-allowed-cn=kakera-etcd
            - --logger=zap
          env:
            - name: POD
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            - name: NAMESPACE
              valueFrom: {fieldRef: {fieldPath: metadata.namespace}}
            # Used only by a member with an empty volume. To replace one, make it `existing`.
            - name: ETCD_INITIAL_CLUSTER_STATE
              value: new
            # Go collects its garbage early, and does not double its heap past the pod's limit.
            - name: GOMEMLIMIT
              value: 1500MiB
            # For `kubectl exec POD -- etcdctl`.
            - name: ETCDCTL_ENDPOINTS
              value: https://$(POD).kakera-etcd.$(NAMESPACE).svc:2379
            - name: ETCDCTL_CACERT
              value: /secrets/ca.crt
            - name: ETCDCTL_CERT
              value: /secrets/tls.crt
            - name: ETCDCTL_KEY
              value: /secrets/tls.key
          ports:
            - {name: client, containerPort: 2379}
            - {name: peer, containerPort: 2380}
            - {name: health, containerPort: 2381}
          # There is no liveness probe: /health needs a quorum, and restarts would not bring one back.
          readinessProbe:
            httpGet: {path: /health, port: 2381}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: 200m, memory: 512Mi}
            limits: {cpu: "2", memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: secrets, mountPath: /secrets, readOnly: true}
      volumes:
        - name: secrets
          secret: {secretName: kakera-etcd, defaultMode: 0440}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 8Gi}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: kakera-etcd
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: kakera
      app.kubernetes.io/component: etcd
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: kakera-etcd
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: kakera
      app.kubernetes.io/component: etcd
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: 2379}]
      from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: kakera
              app.kubernetes.io/component: coordinator
    # etcdctl in one member's pod calls the others on 2379.
    - ports: [{port: 2379}, {port: 2380}]
      from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: kakera
              app.kubernetes.io/component: etcd
