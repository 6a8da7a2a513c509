apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: kakera-node
spec:
  template:
    spec:
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels:
                  app.kubernetes.io/name: kakera
                  app.kubernetes.io/component: node
      topologySpreadConstraints:
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: kakera
              app.kubernetes.io/component: node
      containers:
        - name: node
          # Rolling updates and evictions wait until a node has copied the writes that it missed.
          readinessProbe:
            grpc: {port: 7190, service: caught-up}
