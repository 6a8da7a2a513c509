//! A disk that fills up, and a byte that flips on one.

use std::{
    fs,
    path::Path,
    process::{Command, Stdio},
};

use crate::{
    format::files,
    support::{ReservedPort, Sandbox, Server},
};

/// A server that can write no file past 900 blocks, as if its disk had no more.
fn cramped(sandbox: &Sandbox, arguments: &[&str]) -> Server {
    let mut command = Command::new("sh");
    command.args(["-c", "trap '' XFSZ; ulimit -f 900; exec \"$@\"", "sh"]);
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
        run(&["load", "other", "shop.xml"]).ok();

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
        let expected = format!("{}\n", 2 * acknowledged);
        assert_eq!(run(&count).ok(), expected);

        drop(server);
        let server = cramped(&sandbox, full);
        assert_eq!(run(&count).ok(), expected);
        run(&["backup", "--output", "shop.kakera"]).ok();
        run(&["drop", "other"]).ok();

        drop(server);
        let _server = Server::start(&mut sandbox.command(full));
        assert_eq!(run(&count).ok(), expected);
        assert_eq!(run(&["list"]).names(), ["shop"]);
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
    run("good", &["load", "old", "shop.xml"]).ok();
    let old = run("good", &["get", "old"]).stdout;
    // Killed, so that nothing has collected the older version's blocks.
    let server = sandbox.start(&["serve", "--data", "good"]);
    sandbox.ask(&server, &["set", "shop", "//price", "99"]).ok();
    let expected = sandbox.ask(&server, &["get", "shop"]).ok().to_owned();
    drop(server);

    let (good, mut noticed) = (files(&sandbox.path("good")), 0);
    let holds_data = |name: &Path| ["db", "journal-0"].iter().any(|file| name.ends_with(file));
    for (victim, bytes) in good.iter().filter(|(name, _)| holds_data(name)) {
        // A small pack is mostly zeros that only pad it.
        let data: Vec<_> = (0..bytes.len()).filter(|&offset| bytes[offset] != 0).collect();
        for offset in [10, data[data.len() / 3], data[data.len() / 2], data[data.len() - 20]] {
            for (name, bytes) in &good {
                let mut bytes = bytes.clone();
                if name == victim {
                    bytes[offset] ^= 4;
                }
                let name = name.strip_prefix(sandbox.path("good")).unwrap();
                sandbox.write(&format!("bad/{}", name.display()), bytes);
            }
            let answers = ["shop", "old"].map(|name| run("bad", &["get", name]));
            for (answer, expected) in answers.iter().zip([&expected, &old]) {
                assert!(!answer.stderr.contains("panicked"), "{answer:?}");
                if answer.code == Some(0) {
                    assert_eq!(answer.stdout, *expected, "{victim:?} at {offset}");
                    continue;
                }
                assert!(victim.ends_with("db") && expected.starts_with(&answer.stdout));
                answer.says(1, &["DataLoss", "restore a backup"]);
                noticed += 1;
            }
            fs::remove_dir_all(sandbox.path("bad")).unwrap();
        }
    }
    assert!(noticed > 0);
}
