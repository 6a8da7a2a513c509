apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: kakera-coordinator
spec:
  replicas: 2
  template:
    spec:
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels:
                  app.kubernetes.io/name: kakera
                  app.kubernetes.io/component: coordinator
      topologySpreadConstraints:
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: kakera
              app.kubernetes.io/component: coordinator
      containers:
        - name: coordinator
          env:
            # A patch's variables come first, and $(NAMESPACE) must follow its definition.
            - name: NAMESPACE
            # With three, a second node can fail while the first is still catching up.
            - name: KAKERA_REPLICAS
              value: "3"
            - name: KAKERA_ETCD
              value: "https://kakera-etcd-0.kakera-etcd.$(NAMESPACE).svc:2379,\
                https://kakera-etcd-1.kakera-etcd.$(NAMESPACE).svc:2379,\
                https://kakera-etcd-2.kakera-etcd.$(NAMESPACE).svc:2379"
