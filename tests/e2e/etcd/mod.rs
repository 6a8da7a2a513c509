//! A real etcd, which each test starts on loopback.

mod format;

use std::{
    net::TcpStream,
    process::{Child, Command, Stdio},
};

use crate::support::{ReservedPort, Sandbox, eventually};

pub struct Etcd {
    process: Child,
    pub url: String,
    _ports: [ReservedPort; 2],
}

impl Etcd {
    pub fn start(sandbox: &Sandbox) -> Self {
        let ports = [(); 2].map(|()| ReservedPort::new());
        let [url, peers] = ports.each_ref().map(|port| format!("http://{}", port.address));
        let mut etcd = Command::new("etcd");
        etcd.arg("--data-dir")
            .arg(sandbox.path("etcd"))
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        etcd.args(["--listen-client-urls", &url, "--advertise-client-urls", &url]);
        etcd.args(["--listen-peer-urls", &peers, "--initial-advertise-peer-urls", &peers]);
        etcd.args(["--initial-cluster", &format!("default={peers}")]);
        let etcd = Self { process: etcd.spawn().expect("etcd is on the PATH"), url, _ports: ports };
        eventually(|| TcpStream::connect(etcd.url.replace("http://", "")).ok());
        etcd
    }
}

impl Drop for Etcd {
    fn drop(&mut self) {
        drop((self.process.kill(), self.process.wait()));
    }
}
