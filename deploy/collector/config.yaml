# The OpenTelemetry Collector's configuration, for Compose and Kubernetes alike. Like etcd, it is a
# Go program, for which 0.0.0.0 is every address of IPv4 and IPv6.
receivers:
  otlp:
    protocols:
      grpc:
        endpoint: 0.0.0.0:4317

processors:
  # Under the container's 512 MiB.
  memory_limiter:
    check_interval: 1s
    limit_mib: 400
    spike_limit_mib: 80
  batch: {}

exporters:
  prometheus:
    endpoint: 0.0.0.0:9464
  # Traces are only counted in the collector's log. To keep them, put your store's exporter here
  # and in the pipeline.
  debug:
    verbosity: basic

extensions:
  health_check:
    endpoint: 0.0.0.0:13133

service:
  extensions: [health_check]
  pipelines:
    traces:
      receivers: [otlp]
      processors: [memory_limiter, batch]
      exporters: [debug]
    metrics:
      receivers: [otlp]
      processors: [memory_limiter, batch]
      exporters: [prometheus]
