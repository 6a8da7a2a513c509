//! kill -9 of the coordinator or a node, at a random moment of a stream of transactions.

use std::{thread, time::Duration};

use kakera_proto::v1::{
    Change, UpdateRequest,
    change::{Action, Delete, Insert},
    update_service_client::UpdateServiceClient,
};
use kakera_transport as transport;
use tonic::Status;

use crate::support::{ReservedPort, Sandbox, Server};

/// The entries that each list keeps.
const KEPT: u64 = 30;

#[test]
fn no_acknowledged_update_is_lost_and_none_is_half_made() {
    kill_rounds(4);
}

#[test]
#[ignore = "takes minutes"]
fn nor_in_200_rounds() {
    kill_rounds(200);
}

/// The document after so many transactions.
fn log(count: u64) -> String {
    let list = |entry: fn(u64) -> String| -> String {
        (count.saturating_sub(KEPT) + 1..=count).map(entry).collect()
    };
    format!(
        "<log last=\"{count}\"><in><h/>{}</in><out><h/>{}</out></log>\n",
        list(debit),
        list(credit)
    )
}

fn debit(number: u64) -> String {
    format!("<e n=\"{number}\"/>")
}

fn credit(number: u64) -> String {
    format!("<e n=\"{number}\">the other half of {number}</e>")
}

/// Changes all three fragments.
fn transaction(number: u64) -> UpdateRequest {
    let change = |target: &str, action| Change {
        target: target.into(),
        action: Some(action),
        ..Change::default()
    };
    let append = |xml| Action::Insert(Insert { xml, ..Insert::default() });
    let changes = vec![
        change("/log/@last", Action::Set(number.to_string())),
        change("/log/in", append(debit(number))),
        change("/log/out", append(credit(number))),
        change(&format!("//e[@n = {}]", number.saturating_sub(KEPT)), Action::Delete(Delete {})),
    ];
    let (collection, request_id) = ("log".into(), number.to_string());
    UpdateRequest { collection, changes, request_id, ..UpdateRequest::default() }
}

/// Sends transactions in turn until one fails. Gives the last that was acknowledged.
fn send(url: &str, numbers: impl Iterator<Item = u64>) -> (Option<u64>, Option<Status>) {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    runtime.block_on(async {
        let (mut client, mut last) =
            (UpdateServiceClient::new(transport::connect(url).unwrap()), None);
        for number in numbers {
            match client.update(transaction(number)).await {
                Ok(_) => last = Some(number),
                Err(status) => return (last, Some(status)),
            }
        }
        (last, None)
    })
}

fn kill_rounds(rounds: usize) {
    let (sandbox, ports) = (Sandbox::new(), [(); 4].map(|()| ReservedPort::new()));
    let start = |index: usize| -> Server {
        let data = format!("data{index}");
        let mut arguments = vec!["node", "--data", &data];
        if index == 0 {
            arguments = vec!["coordinator", "--data", &data, "--segment-size", "256"];
            arguments.extend(ports[1..].iter().flat_map(|port| ["--node", &port.address]));
        }
        sandbox.start_at(&arguments, &ports[index].address)
    };
    let mut servers: Vec<_> = (0..4).map(|index| Some(start(index))).collect();
    let url = format!("http://{}", ports[0].address);
    let run = |arguments: &[&str]| sandbox.run(&[&["--server", &url], arguments].concat());
    sandbox.write("log.xml", log(1));
    sandbox.write("log.tsv", "2\t/log/in\n1\t/log/out\n");
    run(&["load", "log", "log.xml", "--workload", "log.tsv"]).ok();

    let (mut random, mut done, mut unacknowledged) = (fastrand::Rng::with_seed(1), 1, 0);
    for round in 0..rounds {
        let victim = if round % 2 == 0 { 0 } else { random.usize(1..4) };
        let acknowledged = thread::scope(|scope| {
            let writer = scope.spawn(|| send(&url, done + 1..));
            thread::sleep(Duration::from_micros(random.u64(20_000..400_000)));
            // Dropping a server sends it SIGKILL.
            servers[victim] = None;
            writer.join().unwrap().0.unwrap_or(done)
        });
        servers[victim] = Some(start(victim));

        let found = run(&["get", "log"]);
        let is_ahead = found.ok() != log(acknowledged);
        assert_eq!(found.ok(), log(acknowledged + u64::from(is_ahead)), "round {round}");
        unacknowledged += usize::from(is_ahead);
        run(&["check", "log"]).ok();
        done = acknowledged + 1;
        assert!(matches!(send(&url, done..=done), (Some(_), None)), "round {round}");
        assert_eq!(run(&["get", "log"]).ok(), log(done), "round {round}");
    }
    println!("{done} transactions, of which {unacknowledged} were made and not acknowledged");
}
