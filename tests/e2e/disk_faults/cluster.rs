//! A coordinator and two nodes, each on a disk of its own, which lose their power as they work.

use std::{
    env, fs, thread,
    time::{Duration, Instant},
};

use fastrand::Rng;

use super::{Disk, document, noise};
use crate::support::{Outcome, ReservedPort, Sandbox, Server, eventually};

const VALUES: usize = 1500;
/// Who loses power together. The coordinator is 0.
const VICTIMS: [&[usize]; 4] = [&[0], &[1], &[2], &[0, 1, 2]];

/// The fields are dropped in this order.
struct Cluster {
    servers: [Option<Server>; 3],
    disks: [Disk; 3],
    sandbox: Sandbox,
    ports: [ReservedPort; 3],
    replicas: &'static str,
    values: Vec<String>,
    random: Rng,
}

#[test]
#[ignore = "needs root, mkfs.ext4 and xfs_io"]
fn power_cuts_during_updates_lose_none_that_was_acknowledged() {
    let (mut cluster, mut acknowledged) = (Cluster::new("1"), 0);
    for victims in rounds() {
        let (mut random, address) = (cluster.random.fork(), cluster.ports[0].address.clone());
        let pause = Duration::from_millis(random.u64(500..3000));
        let Cluster { servers, sandbox, values, .. } = &mut cluster;
        let (place, value) = thread::scope(|scope| {
            let writer = scope.spawn(|| {
                loop {
                    let (place, value) = (random.usize(..VALUES), noise(&mut random));
                    let target = format!("/r/i[{}]/a", place + 1);
                    let set = sandbox.run(&["--server", &address, "set", "data", &target, &value]);
                    if set.code != Some(0) {
                        return (place, value);
                    }
                    values[place] = value;
                    acknowledged += 1;
                }
            });
            thread::sleep(pause);
            victims.iter().for_each(|&victim| servers[victim] = None);
            writer.join().unwrap()
        });
        cluster.cut_power(victims);
        if cluster.read().contains(&value) {
            cluster.values[place] = value;
        }
        cluster.verify();
    }
    assert!(acknowledged > 0);
}

#[test]
#[ignore = "needs root, mkfs.ext4 and xfs_io"]
fn power_cuts_during_moves_lose_nothing() {
    let mut cluster = Cluster::new("1");
    let start = |cluster: &Cluster, round: usize| {
        let workloads = ["2\t/r/i/a\n", "2\t/r/i/b\n"];
        cluster.sandbox.write("workload.tsv", workloads[round % 2]);
        let fragments = (1 + round % 2).to_string();
        let mut command = cluster.sandbox.command(&["--server", &cluster.ports[0].address]);
        command.args(["repartition", "data", "--workload", "workload.tsv", "--fragments"]);
        command.arg(fragments).spawn().unwrap()
    };
    let started = Instant::now();
    Outcome::of(start(&cluster, 0)).says(0, &["repartitioned"]);
    let (length, mut done) = (started.elapsed(), 1);
    for victims in rounds() {
        let client = start(&cluster, done);
        thread::sleep(length.mul_f64(cluster.random.f64() * 1.3));
        cluster.cut_power(victims);
        done += usize::from(Outcome::of(client).code == Some(0));
        cluster.verify();
    }
}

#[test]
#[ignore = "needs root, mkfs.ext4 and xfs_io"]
fn power_cuts_during_repairs_leave_whole_copies() {
    let (mut cluster, mut length) = (Cluster::new("2"), None::<Duration>);
    for victims in [&[][..]].into_iter().chain(rounds()) {
        cluster.servers[2] = None;
        fs::remove_dir_all(cluster.sandbox.path("disk2/data")).unwrap();
        cluster.start(2);
        let (started, folder) = (Instant::now(), cluster.sandbox.path("disk2/data/node/packs"));
        // From when the first copy arrives.
        while fs::read_dir(&folder).unwrap().count() == 0 {
            assert!(started.elapsed() < Duration::from_secs(60), "no repair began");
            thread::sleep(Duration::from_millis(5));
        }
        let started = Instant::now();
        thread::sleep(length.unwrap_or_default().mul_f64(cluster.random.f64()));
        cluster.cut_power(victims);
        cluster.until_whole();
        length.get_or_insert(started.elapsed());

        // What the catalog counts as a copy must be on the disk, and serve alone.
        cluster.servers[1] = None;
        cluster.cut_power(&[2]);
        assert!(cluster.read() == document(&cluster.values), "{victims:?}");
        cluster.start(1);
        cluster.until_whole();
    }
    cluster.verify();
}

fn setting(name: &str) -> Option<u64> {
    env::var(name).ok().map(|text| text.parse().unwrap())
}

fn rounds() -> impl Iterator<Item = &'static [usize]> {
    VICTIMS.into_iter().cycle().take(setting("KAKERA_TEST_ROUNDS").unwrap_or(4) as usize)
}

impl Cluster {
    /// With the collection `data`.
    fn new(replicas: &'static str) -> Self {
        let sandbox = Sandbox::new();
        let mut random = Rng::with_seed(setting("KAKERA_TEST_SEED").unwrap_or(1));
        let mut cluster = Self {
            servers: [None, None, None],
            disks: [0, 1, 2].map(|index| Disk::new(&sandbox, &format!("disk{index}"), 256)),
            sandbox,
            ports: [(); 3].map(|()| ReservedPort::new()),
            replicas,
            values: (0..VALUES).map(|_| noise(&mut random)).collect(),
            random,
        };
        (0..3).rev().for_each(|index| cluster.start(index));
        cluster.sandbox.write("data.xml", document(&cluster.values));
        cluster.sandbox.write("workload.tsv", "2\t/r/i/a\n");
        // Two fragments, so that a change of a value reaches both nodes.
        cluster.run(&["load", "data", "data.xml", "--workload", "workload.tsv"]).ok();
        cluster
    }

    fn start(&mut self, index: usize) {
        let data = format!("disk{index}/data");
        let mut arguments = vec!["node", "--data", &data];
        if index == 0 {
            arguments = vec!["coordinator", "--data", &data, "--replicas", self.replicas];
            arguments.extend(self.ports[1..].iter().flat_map(|port| ["--node", &port.address]));
        }
        self.servers[index] = Some(self.sandbox.start_at(&arguments, &self.ports[index].address));
    }

    /// Starts them again afterwards.
    fn cut_power(&mut self, victims: &[usize]) {
        // Dropping a server sends it SIGKILL.
        victims.iter().for_each(|&victim| self.servers[victim] = None);
        victims.iter().for_each(|&victim| self.disks[victim].cut_power(&mut self.random));
        victims.iter().rev().for_each(|&victim| self.start(victim));
    }

    fn run(&self, arguments: &[&str]) -> Outcome {
        self.sandbox.run(&[&["--server", &self.ports[0].address], arguments].concat())
    }

    /// Waits for the coordinator to find the nodes that came back.
    fn read(&self) -> String {
        eventually(|| {
            let got = self.run(&["get", "data"]);
            (!got.stderr.contains("[Unavailable]")).then(|| got.ok().to_owned())
        })
    }

    fn verify(&self) {
        assert!(self.read() == document(&self.values), "the document differs");
        self.run(&["check"]).ok();
    }

    fn until_whole(&self) {
        eventually(|| {
            let status = self.run(&["status", "--json"]).json();
            let id = status["nodes"][1]["id"].as_str()?;
            (status["missing_copies"] == 0 && status["fragments"].to_string().contains(id))
                .then_some(())
        });
    }
}
