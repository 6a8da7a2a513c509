//! The `OTEL_*` variables, with good values and bad ones.

use super::{ENDPOINT, Variables, ask, collector::Collector, start};
use crate::support::{Outcome, Sandbox};

/// The collector of a server that has answered one call and stopped, and the server's log.
fn one_call(sandbox: &Sandbox, endpoint: &str, variables: Variables) -> (Collector, String) {
    let collector = Collector::start();
    let server = start(sandbox, &["serve"], &[&[(endpoint, &*collector.url)], variables].concat());
    ask(sandbox, &server, &["query", "none", "/"], &[]).says(1, &["NotFound"]);
    let log = server.log().join("\n");
    assert!(server.stop("TERM").success());
    (collector, log)
}

fn signals(collector: &Collector) -> (bool, bool) {
    (!collector.spans().is_empty(), collector.value("kakera.rpc.duration", &[]).is_some())
}

#[test]
fn they_choose_what_is_exported() {
    let sandbox = Sandbox::new();
    for (endpoint, extra, wanted) in [
        (ENDPOINT, ("OTEL_SDK_DISABLED", "TRUE"), (false, false)),
        (ENDPOINT, ("OTEL_TRACES_EXPORTER", "None"), (false, true)),
        (ENDPOINT, ("OTEL_TRACES_SAMPLER", "Always_Off"), (false, true)),
        ("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT", ("OTEL_SERVICE_NAME", "my db"), (true, false)),
        (ENDPOINT, ("OTEL_RESOURCE_ATTRIBUTES", "service.name=my%20db"), (true, true)),
    ] {
        let (collector, log) = one_call(&sandbox, endpoint, &[extra]);
        assert_eq!((signals(&collector), log.as_str()), (wanted, ""), "{extra:?}");
        assert!(collector.spans().iter().all(|it| it.is_from("service.name=my db")));
    }
}

#[test]
fn an_empty_one_is_unset_and_a_timeout_of_zero_is_none() {
    let variables = [
        ("OTEL_TRACES_EXPORTER", ""),
        ("OTEL_TRACES_SAMPLER", ""),
        ("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT", ""),
        ("OTEL_EXPORTER_OTLP_TRACES_HEADERS", ""),
        ("OTEL_EXPORTER_OTLP_HEADERS", "team=x%2Cy"),
        ("OTEL_EXPORTER_OTLP_TIMEOUT", "0"),
    ];
    let (collector, log) = one_call(&Sandbox::new(), ENDPOINT, &variables);
    assert_eq!((signals(&collector), log.as_str()), ((true, true), ""));
    assert!(collector.spans()[0].is_from("team=x,y"));
}

#[test]
fn a_value_that_cannot_be_used_is_named_and_ignored() {
    let bad = [
        ("OTEL_METRICS_EXPORTER", "prometheus"),
        ("OTEL_TRACES_EXPORTER", "zipkin, otlp"),
        ("OTEL_SDK_DISABLED", "1"),
        ("OTEL_PROPAGATORS", "b3"),
        ("OTEL_TRACES_SAMPLER_ARG", "-1"),
        ("OTEL_RESOURCE_ATTRIBUTES", "secret"),
        ("OTEL_EXPORTER_OTLP_HEADERS", "secret"),
        ("OTEL_EXPORTER_OTLP_PROTOCOL", "http/protobuf"),
        ("OTEL_EXPORTER_OTLP_COMPRESSION", "gzip"),
        ("OTEL_EXPORTER_OTLP_TIMEOUT", "10s"),
        ("OTEL_EXPORTER_OTLP_METRICS_TEMPORALITY_PREFERENCE", "weekly"),
        ("OTEL_BSP_SCHEDULE_DELAY", "-5"),
        ("OTEL_BSP_MAX_QUEUE_SIZE", "99999999999999999"),
        ("OTEL_BSP_MAX_EXPORT_BATCH_SIZE", "0"),
        ("OTEL_METRIC_EXPORT_INTERVAL", "0"),
        ("OTEL_SPAN_ATTRIBUTE_COUNT_LIMIT", "many"),
    ];
    let variables = [&bad[..], &[("OTEL_TRACES_SAMPLER", "traceidratio")]].concat();
    let (collector, log) = one_call(&Sandbox::new(), ENDPOINT, &variables);
    assert_eq!(signals(&collector), (true, true));
    for (name, _) in bad {
        assert_eq!(log.matches(&format!("{name} is ignored")).count(), 1, "{name}: {log}");
    }
    assert!(!log.contains("secret"));
}

#[test]
fn an_exporter_that_cannot_be_set_up_stops_nothing() {
    let (sandbox, collector) = (Sandbox::new(), Collector::start());
    let secure = collector.url.replace("http", "https");
    let no_authority = [(ENDPOINT, &*secure), ("OTEL_EXPORTER_OTLP_CERTIFICATE", "absent.pem")];
    for variables in [&[(ENDPOINT, "http://no url")][..], &no_authority] {
        let server = start(&sandbox, &["serve"], variables);
        server.logged("no metrics are exported");
        ask(&sandbox, &server, &["list"], variables).says(0, &["warning: no traces are exported"]);
    }
    let mut command = sandbox.command(&["list"]);
    let outcome = Outcome::of(command.env("OTEL_TRACES_EXPORTER", "console").spawn().unwrap());
    outcome.says(0, &["warning: \"console\" in OTEL_TRACES_EXPORTER is ignored"]);
}

#[test]
fn calls_have_the_old_names_the_stable_ones_or_both() {
    let (sandbox, method) = (Sandbox::new(), "rpc.method=kakera.v1.QueryService/Query");
    let old = ["rpc.system=grpc", "rpc.grpc.status_code=5"];
    let stable = ["rpc.system.name=grpc", "rpc.status_code=NOT_FOUND", method];
    for (opt_in, has_old, has_stable) in
        [("http", true, false), ("http,rpc", false, true), ("rpc,rpc/dup", true, true)]
    {
        let variables = [("OTEL_SEMCONV_STABILITY_OPT_IN", opt_in)];
        let (collector, _) = one_call(&sandbox, ENDPOINT, &variables);
        let spans = collector.spans();
        let labels = spans.iter().find(|it| it.span.name.ends_with("/Query")).unwrap().labels();
        let has = |label: &str| labels.iter().any(|it| it == label);
        assert_eq!((old.map(has), stable.map(has)), ([has_old; 2], [has_stable; 3]), "{labels:?}");
        assert_eq!(has("server.address=127.0.0.1"), has_stable);
        assert_eq!(collector.value("kakera.rpc.duration", &[method, old[1]]).is_some(), has_old);
        assert_eq!(collector.value("rpc.server.call.duration", &stable).is_some(), has_stable);
    }
}
