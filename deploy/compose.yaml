# A coordinator, three nodes and a collector on one machine. From this folder:
#
#   ./make-secrets.sh secrets
#   docker compose up --detach
#   docker compose run --rm client status
x-kakera: &kakera
  image: ${KAKERA_IMAGE:-kakera:0.1.0}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-server: &server
  <<: *kakera
  restart: unless-stopped
  stop_grace_period: 30s
  mem_limit: 3g
  environment:
    KAKERA_TLS_CERT: /secrets/tls.crt
    KAKERA_TLS_KEY: /secrets/tls.key
    KAKERA_TLS_CA: /secrets/ca.crt
    KAKERA_DRAIN_TIME: 20s
    KAKERA_LOG_FORMAT: json
    OTEL_EXPORTER_OTLP_ENDPOINT: http://collector:4317

x-node: &node
  <<: *server
  command: [node, "--listen=[::]:7101"]
  networks: [cluster]

services:
  coordinator:
    <<: *server
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command:
      - coordinator
      - --listen=[::]:7100
      - --node=https://node1:7101,https://node2:7101,https://node3:7101
      - --replicas=2
      - --tokens=/secrets/tokens
    ports: ["127.0.0.1:${KAKERA_PORT:-7100}:7100"]
    networks: [cluster, default]
    volumes: ["coordinator:/data", "./secrets/coordinator:/secrets:ro"]

  node1:
    <<: *node
    volumes: ["node1:/data", "./secrets/node:/secrets:ro"]

  node2:
    <<: *node
    volumes: ["node2:/data", "./secrets/node:/secrets:ro"]

  node3:
    <<: *node
    volumes: ["node3:/data", "./secrets/node:/secrets:ro"]

  collector:
    image: otel/opentelemetry-collector-contrib:0.120.0
    command: [--config=/etc/collector/config.yaml]
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
    mem_limit: 512m
    # Metrics, for Prometheus.
    ports: ["127.0.0.1:${KAKERA_METRICS_PORT:-9464}:9464"]
    networks: [cluster, default]
    volumes: ["./collector/config.yaml:/etc/collector/config.yaml:ro"]

  # The command line, set up for this cluster. `up` does not start it.
  client:
    <<: *kakera
    profiles: [client]
    environment:
      KAKERA_SERVER: https://coordinator:7100
      KAKERA_TLS_CA: /secrets/ca.crt
      KAKERA_TOKEN_FILE: /secrets/write.token
    tmpfs: [/tmp]
    volumes: ["./secrets/client:/secrets:ro"]

networks:
  cluster:
    internal: true

volumes:
  coordinator:
  node1:
  node2:
  node3:
