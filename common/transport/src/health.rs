//! The gRPC health service: beside a server's other services, and alone for probes.

use futures::FutureExt;
use tokio::task::unconstrained;
use tonic::service::Routes;
use tonic_health::{
    ServingStatus::{self, NotServing, Serving},
    server::{HealthReporter, health_reporter},
};

/// The start of every server's routes: a health service, by which the server as a whole and each
/// of `services` is serving.
pub fn health(services: &[&str]) -> Routes {
    let (reporter, service) = health_reporter();
    services.iter().for_each(|name| start_as(&reporter, name, Serving));
    Routes::new(service)
}

/// Health checks need no token, and are never shed, traced or counted.
pub(super) fn is_health(path: &str) -> bool {
    path.starts_with("/grpc.health.v1.Health/")
}

/// Readiness as the service "", liveness as "live", and for a node the service "caught-up".
pub struct Probes(HealthReporter);

impl Probes {
    /// It starts alive, and not ready.
    pub fn new() -> (Self, Routes) {
        let (reporter, service) = health_reporter();
        start_as(&reporter, "", NotServing);
        start_as(&reporter, "live", Serving);
        (Self(reporter), Routes::new(service))
    }

    pub async fn set_ready(&self, is_ready: bool) {
        self.0.set_service_status("", status(is_ready)).await;
    }

    pub async fn set_caught_up(&self, is_caught_up: bool) {
        self.0.set_service_status("caught-up", status(is_caught_up)).await;
    }
}

fn status(is_serving: bool) -> ServingStatus {
    if is_serving { Serving } else { NotServing }
}

fn start_as(reporter: &HealthReporter, name: &str, status: ServingStatus) {
    // This waits only for a lock that nothing else can hold yet.
    unconstrained(reporter.set_service_status(name, status)).now_or_never();
}
