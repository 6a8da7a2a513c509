//! Moves beside queries and updates, with a process killed at a random point of each.

use std::{
    collections::BTreeSet,
    sync::{
        Mutex,
        atomic::{AtomicBool, AtomicUsize, Ordering},
    },
    thread,
    time::{Duration, Instant},
};

use super::site;
use crate::support::{Outcome, ReservedPort, Sandbox, Server};

const RECORDS: usize = 40;
const WORKLOADS: [&str; 3] =
    ["2\t//name\n1\t//entry/b\n", "2\t//about\n1\t//entry\n", "2\t//p[age > 1]/@id\n1\t//date\n"];

#[test]
fn no_answer_is_wrong_and_no_write_lost_when_moves_are_killed() {
    kill_moves(5, 1);
}

#[test]
#[ignore = "takes minutes"]
fn the_same_for_200_rounds() {
    kill_moves(200, 2);
}

/// Three nodes, and the coordinator last.
struct Cluster {
    sandbox: Sandbox,
    ports: [ReservedPort; 4],
    /// By number, what the writer knows of each entry.
    entries: Mutex<Vec<Entry>>,
    answers: AtomicUsize,
    stopping: AtomicBool,
}

/// An entry only ever goes down this list.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Entry {
    MaybeInserted,
    Inserted,
    MaybeDeleted,
    Deleted,
}

/// Stops the writer and the reader, also when the test fails.
struct Stop<'a>(&'a AtomicBool);

impl Drop for Stop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::SeqCst);
    }
}

fn kill_moves(rounds: usize, seed: u64) {
    let cluster = Cluster {
        sandbox: Sandbox::new(),
        ports: [(); 4].map(|()| ReservedPort::new()),
        entries: Mutex::default(),
        answers: AtomicUsize::new(0),
        stopping: AtomicBool::new(false),
    };
    let mut servers: Vec<_> = (0..4).map(|index| Some(cluster.start(index))).collect();
    cluster.sandbox.write("site.xml", site(RECORDS));
    cluster.run(&["load", "site", "site.xml"]).ok();
    let mut random = fastrand::Rng::with_seed(seed);
    let (mut finished, mut broken) = (0, 0);
    thread::scope(|scope| {
        let _stop = Stop(&cluster.stopping);
        scope.spawn(|| cluster.until_stopped(Cluster::write));
        scope.spawn(|| cluster.until_stopped(Cluster::read));
        // A whole move under this load says how long to wait for a kill to land inside one.
        let started = Instant::now();
        Outcome::of(cluster.repartition(0, 3)).says(0, &["repartitioned"]);
        let length = started.elapsed();
        for round in 1..=rounds {
            let mut client = cluster.repartition(round, random.u32(2..6));
            thread::sleep(length.mul_f64(random.f64() * 1.2));
            // Each of the five processes in turn.
            match servers.get_mut((round + 2) % 5) {
                Some(server) => {
                    *server = None;
                    *server = Some(cluster.start((round + 2) % 5));
                }
                None => client.kill().unwrap(),
            }
            let outcome = Outcome::of(client);
            let is_done = outcome.code.is_some() && succeeded(&outcome);
            *if is_done { &mut finished } else { &mut broken } += 1;
            cluster.wait_for_a_write_and_an_answer();
        }
    });
    eprintln!("{finished} moves finished and {broken} were broken off");

    Outcome::of(cluster.repartition(rounds + 1, 3)).ok();
    let answers = cluster.answers.load(Ordering::SeqCst);
    cluster.read();
    assert_eq!(cluster.answers.load(Ordering::SeqCst), answers + 1);
    cluster.run(&["check", "site"]).ok();
}

/// A call may fail for a process that is down, and for no other reason.
fn succeeded(outcome: &Outcome) -> bool {
    let excuses = ["[Unavailable]", "[Cancelled]", "[Unknown]", "another call during this move"];
    let is_excused = excuses.iter().any(|excuse| outcome.stderr.contains(excuse));
    assert!(outcome.code == Some(0) || is_excused, "{}", outcome.stderr);
    outcome.code == Some(0)
}

/// Every fifth has a path that is new to the collection.
fn entry(number: usize) -> String {
    let novelty = if number.is_multiple_of(5) { format!("<new{number}/>") } else { String::new() };
    format!("<entry n=\"{number}\"><a>{number}</a>{novelty}<b>{number}</b></entry>")
}

impl Cluster {
    fn start(&self, index: usize) -> Server {
        let data = format!("server{index}");
        let mut arguments = vec!["node", "--data", &data];
        if index == 3 {
            arguments = vec!["coordinator", "--data", &data, "--segment-size", "1024"];
            arguments.extend(self.ports[..3].iter().flat_map(|port| ["--node", &port.address]));
        }
        self.sandbox.start_at(&arguments, &self.ports[index].address)
    }

    fn run(&self, arguments: &[&str]) -> Outcome {
        self.sandbox.run(&[&["--server", &self.ports[3].address], arguments].concat())
    }

    fn repartition(&self, round: usize, fragments: u32) -> std::process::Child {
        self.sandbox.write("next.tsv", WORKLOADS[round % WORKLOADS.len()]);
        let mut command = self.sandbox.command(&["repartition", "site", "--workload", "next.tsv"]);
        command.args(["--fragments", &fragments.to_string(), "--server", &self.ports[3].address]);
        command.spawn().unwrap()
    }

    fn until_stopped(&self, work: fn(&Self)) {
        let _stop = Stop(&self.stopping);
        while !self.stopping.load(Ordering::SeqCst) {
            work(self);
        }
    }

    fn wait_for_a_write_and_an_answer(&self) {
        let progress = || {
            let entries = self.entries.lock().unwrap();
            let writes = entries.iter().filter(|&&entry| entry != Entry::MaybeInserted).count();
            (writes, self.answers.load(Ordering::SeqCst))
        };
        let (before, started) = (progress(), Instant::now());
        while progress().0 == before.0 || progress().1 == before.1 {
            assert!(!self.stopping.load(Ordering::SeqCst), "the writer or the reader has failed");
            assert!(started.elapsed() < Duration::from_secs(120), "the cluster does not recover");
            thread::sleep(Duration::from_millis(10));
        }
    }

    /// Inserts an entry into some record, and may delete an earlier one.
    fn write(&self) {
        let set = |number: usize, state| self.entries.lock().unwrap()[number] = state;
        let number = self.entries.lock().unwrap().len();
        self.entries.lock().unwrap().push(Entry::MaybeInserted);
        let record = format!("/site/*[{}]/*[{}]", number % 3 + 1, number * 7 % RECORDS + 1);
        if succeeded(&self.run(&["insert", "site", &record, &entry(number)])) {
            set(number, Entry::Inserted);
        }
        let earlier = number / 2;
        if number % 4 == 3 && self.entries.lock().unwrap()[earlier] == Entry::Inserted {
            set(earlier, Entry::MaybeDeleted);
            if succeeded(&self.run(&["delete", "site", &format!("//entry[@n = {earlier}]")])) {
                set(earlier, Entry::Deleted);
            }
        }
    }

    /// Checks the whole document, and two queries that the cache may answer.
    fn read(&self) {
        let before = self.entries.lock().unwrap().clone();
        let whole = self.run(&["get", "site"]);
        let numbers = self.run(&["query", "site", "//entry[a = b]/@n", "--format", "text"]);
        let names = self.run(&["query", "site", "//p[age > 37]/name"]);
        let after = self.entries.lock().unwrap().clone();
        let check = |found: BTreeSet<usize>| {
            assert!(found.iter().all(|&number| number < after.len()));
            for (number, states) in before.iter().zip(&after).enumerate() {
                match states {
                    (Entry::Inserted, Entry::Inserted) => {
                        assert!(found.contains(&number), "{number}")
                    }
                    (Entry::Deleted, _) => assert!(!found.contains(&number), "{number}"),
                    _ => {}
                }
            }
        };
        if succeeded(&whole) {
            let (mut rest, mut found) = (whole.stdout.trim_end().to_owned(), BTreeSet::new());
            for number in 0..after.len() {
                if let Some(at) = rest.find(&entry(number)) {
                    rest.replace_range(at..at + entry(number).len(), "");
                    found.insert(number);
                }
            }
            assert_eq!(rest, site(RECORDS));
            check(found);
            self.answers.fetch_add(1, Ordering::SeqCst);
        }
        if succeeded(&numbers) {
            check(numbers.stdout.lines().map(|line| line.parse().unwrap()).collect());
        }
        if succeeded(&names) {
            assert_eq!(names.stdout, "<name>n38</name>\n<name>n39</name>\n");
        }
    }
}
