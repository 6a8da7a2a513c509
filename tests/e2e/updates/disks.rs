//! A disk that fills up, and a byte that flips on one.

use std::{
    fs,
    path::Path,
    process::{Command, Stdio},
};

use crate::support::{ReservedPort, Sandbox, Server};

/// A server that can write no file past 200 blocks, as if its disk had no more.
fn cramped(sandbox: &Sandbox, arguments: &[&str]) -> Server {
    let mut command = Command::new("sh");
    command.args(["-c", "trap '' XFSZ; ulimit -f 200; exec \"$@\"", "sh"]);
    command.arg(env!("CARGO_BIN_EXE_kakera")).args(arguments).env_clear();
    Server::start(command.current_dir(sandbox.path("")).stderr(Stdio::piped()))
}

#[test]
fn a_full_disk_is_named_and_loses_nothing() {
    for is_node_full in [true, false] {
        let (sandbox, ports) = (Sandbox::new(), [(); 2].map(|()| ReservedPort::new()));
        let [node_at, own] = [0, 1].map(|index| ports[index].address.as_str());
        let node = ["node", "--data", "node", "--listen", node_at];
        let coordinator = ["coordinator", "--data", "catalog", "--listen", own, "--node", node_at];
        let (full, other) = if is_node_full {
            (&node[..], &coordinator[..])
        } else {
            (&coordinator[..], &node[..])
        };
        let _other = Server::start(&mut sandbox.command(other));
        let server = cramped(&sandbox, full);
        let run = |arguments: &[&str]| sandbox.run(&[&["--server", own], arguments].concat());
        run(&["load", "shop", "shop.xml"]).ok();

        // Long new names fill the catalog as well as the node.
        let mut random = fastrand::Rng::with_seed(1);
        let mut insert = || {
            let mut name = || (0..3000).map(|_| random.alphabetic()).collect::<String>();
            run(&["insert", "shop", "/shop", &format!("<new><{}/><{}/></new>", name(), name())])
        };
        let mut outcomes = (0..100).map(|_| insert()).enumerate();
        let (acknowledged, refusal) = outcomes.find(|(_, each)| each.code != Some(0)).unwrap();
        for refusal in [refusal, insert()] {
            refusal.says(1, &["ResourceExhausted", "free some space"]);
        }
        let count = ["query", "shop", "count(/shop/new/*[name() != ''])"];
        let (answer, expected) = (run(&count), format!("{}\n", 2 * acknowledged));
        assert!(answer.stdout == expected || answer.stderr.contains("free some"), "{answer:?}");

        drop(server);
        let _server = Server::start(&mut sandbox.command(full));
        assert_eq!(run(&count).ok(), expected);
        insert().ok();
        run(&["check", "shop"]).ok();
    }
}

#[test]
fn a_flipped_byte_gives_an_error_and_never_an_older_answer() {
    let sandbox = Sandbox::new();
    let run =
        |data: &str, arguments: &[&str]| sandbox.run(&[&["--data", data], arguments].concat());
    run("good", &["load", "shop", "shop.xml"]).ok();
    // Killed, so that nothing has collected the older version's blocks.
    let server = sandbox.start(&["serve", "--data", "good"]);
    sandbox.ask(&server, &["set", "shop", "//price", "99"]).ok();
    let expected = sandbox.ask(&server, &["get", "shop"]).ok().to_owned();
    drop(server);

    for role in ["node", "coordinator"] {
        let log = fs::read(sandbox.path(&format!("good/embedded/{role}/sled/db"))).unwrap();
        let (used, mut noticed) = (log.iter().rposition(|&byte| byte != 0).unwrap(), 0);
        for offset in [used / 3, used * 3 / 4, used - 300, used - 20] {
            let (data, mut flipped) = (format!("{role}-{offset}"), log.clone());
            flipped[offset] ^= 4;
            copy(&sandbox.path("good"), &sandbox.path(&data));
            sandbox.write(&format!("{data}/embedded/{role}/sled/db"), flipped);
            let answer = run(&data, &["get", "shop"]);
            if answer.code == Some(0) {
                assert_eq!(answer.stdout, expected, "{data}");
                continue;
            }
            assert!(expected.starts_with(&answer.stdout), "{answer:?}");
            let is_clear = ["damaged", "DataLoss"].iter().any(|word| answer.stderr.contains(word));
            assert!(answer.code == Some(1) && is_clear, "{answer:?}");
            noticed += 1;
        }
        assert!(noticed > 0, "{role}");
    }
}

fn copy(from: &Path, to: &Path) {
    fs::create_dir(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        match entry.file_type().unwrap().is_dir() {
            true => copy(&entry.path(), &to.join(entry.file_name())),
            false => drop(fs::copy(entry.path(), to.join(entry.file_name())).unwrap()),
        }
    }
}
