//! Power cuts and full disks, on file systems that the tests mount. They need root.

mod cluster;
mod disk;

use std::{fs, process::Command};

use fastrand::Rng;

use crate::{
    format,
    support::{Outcome, Sandbox, eventually},
};
use disk::Disk;

/// Text that compresses to half at best, so that a few megabytes of it make a pack.
fn noise(random: &mut Rng) -> String {
    (0..250).map(|_| format!("{:016x}", random.u64(..))).collect()
}

/// Written the way that `get` writes it. Each value is 4 KB.
fn document(values: &[String]) -> String {
    let item = |value| format!("<i><a>{value}</a><b>small</b></i>");
    format!("<r>{}</r>\n", values.iter().map(item).collect::<String>())
}

fn run(sandbox: &Sandbox, arguments: &[&str]) -> Outcome {
    sandbox.run(&[&["--data", "disk/store"], arguments].concat())
}

fn copy(sandbox: &Sandbox, from: &str, to: &str) {
    disk::call(Command::new("cp").arg("-RT").args([sandbox.path(from), sandbox.path(to)]));
}

fn content(sandbox: &Sandbox) -> [String; 3] {
    let commands = [&["list"][..], &["get", "shop"], &["get", "notes"]];
    commands.map(|arguments| run(sandbox, arguments).ok().to_owned())
}

#[test]
#[ignore = "needs root, mkfs.ext4, xfs_io and strace"]
fn an_upgrade_survives_a_kill_or_a_power_cut_at_each_of_its_syncs() {
    let sandbox = format::unpacked();
    let disk = Disk::new(&sandbox, "disk", 64);
    copy(&sandbox, "store", "disk/store");
    let expected = content(&sandbox);
    copy(&sandbox, "disk/store", "upgraded");
    let (mut random, mut cuts) = (Rng::with_seed(1), 0);
    // strace counts each call in each thread by itself, so the two stores are upgraded in turn.
    for (old, new) in [("node", "coordinator"), ("coordinator", "node")] {
        for call in ["fsync", "fdatasync"] {
            for count in 1.. {
                fs::remove_dir_all(sandbox.path("disk/store/embedded")).unwrap();
                fs::create_dir(sandbox.path("disk/store/embedded")).unwrap();
                for (source, role) in [("store", old), ("upgraded", new)] {
                    let to = format!("disk/store/embedded/{role}");
                    copy(&sandbox, &format!("{source}/embedded/{role}"), &to);
                }
                disk.sync();
                let mut strace = Command::new("strace");
                strace.args(["-f", "-e", &format!("trace={call}"), "-e"]);
                strace.arg(format!("inject={call}:signal=KILL:when={count}"));
                strace.args([env!("CARGO_BIN_EXE_kakera"), "--data", "disk/store", "list"]);
                let traced = strace.current_dir(sandbox.path("")).output().unwrap();
                if traced.status.success() {
                    break;
                }
                assert!(String::from_utf8_lossy(&traced.stderr).contains("SIGKILL"), "{traced:?}");
                // A copy is what a kill alone leaves.
                copy(&sandbox, "disk/store", "killed");
                sandbox.run(&["--data", "killed", "check"]).ok();
                fs::remove_dir_all(sandbox.path("killed")).unwrap();
                disk.cut_power(&mut random);
                assert_eq!(content(&sandbox), expected, "{old}, at {call} {count}");
                cuts += 1;
            }
        }
    }
    assert!(cuts > 30, "{cuts}");
}

#[test]
#[ignore = "needs root and mkfs.ext4"]
fn a_full_disk_can_be_read_backed_up_and_freed_by_a_drop() {
    for is_served in [false, true] {
        let (sandbox, mut random) = (Sandbox::new(), Rng::with_seed(1));
        let disk = Disk::new(&sandbox, "disk", 64);
        let large = document(&Vec::from_iter((0..1500).map(|_| noise(&mut random))));
        sandbox.write("large.xml", &large);
        run(&sandbox, &["load", "shop", "shop.xml"]).ok();
        run(&sandbox, &["load", "large", "large.xml"]).ok();
        disk.fill();

        let server = is_served.then(|| sandbox.start(&["serve", "--data", "disk/store"]));
        let run = |arguments: &[&str]| match &server {
            Some(server) => sandbox.ask(server, arguments),
            None => run(&sandbox, arguments),
        };
        run(&["load", "more", "large.xml"]).says(1, &["ResourceExhausted"]);
        run(&["set", "large", "/r/i[9]/b", "new"]).says(1, &["free some space"]);
        disk.fill();
        assert!(run(&["get", "large"]).ok() == large);
        assert_eq!(run(&["query", "shop", "sum(//price)"]).ok(), "19\n");
        run(&["backup", "--output", "all.kakera"]).ok();
        run(&["drop", "large"]).ok();
        // With no restart, and in the room that the drop made.
        eventually(|| {
            (run(&["load", "more", "shop.xml"]).code == Some(0) && disk.has_room()).then_some(())
        });
        assert_eq!(run(&["list"]).names(), ["more", "shop"]);
        run(&["check"]).ok();

        sandbox.run(&["--data", "restored", "restore", "all.kakera"]).ok();
        assert!(sandbox.run(&["--data", "restored", "get", "large"]).ok() == large);
    }
}

#[test]
#[ignore = "needs root and mkfs.ext4"]
fn a_store_of_format_1_is_read_on_a_full_disk_and_upgraded_later() {
    let sandbox = format::unpacked();
    let disk = Disk::new(&sandbox, "disk", 64);
    copy(&sandbox, "store", "disk/store");
    let expected = sandbox.run(&["--data", "store", "get", "shop"]).stdout;
    disk.fill();
    assert_eq!(run(&sandbox, &["get", "shop"]).ok(), expected);
    run(&sandbox, &["backup", "--output", "all.kakera"]).ok();
    run(&sandbox, &["drop", "notes"]).says(1, &["free some space"]);
    fs::remove_file(disk.filler()).unwrap();
    run(&sandbox, &["drop", "notes"]).ok();
    assert_eq!(run(&sandbox, &["get", "shop"]).ok(), expected);
    run(&sandbox, &["check"]).ok();
}
