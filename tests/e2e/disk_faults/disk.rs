//! An ext4 file system in a file, which can be filled or lose its power.

use std::{
    fs::{self, File},
    io::Write,
    path::PathBuf,
    process::Command,
};

use fastrand::Rng;

use crate::support::{Sandbox, eventually};

pub struct Disk {
    image: PathBuf,
    folder: PathBuf,
}

impl Disk {
    /// Mounts it as the sandbox's folder `name`.
    pub fn new(sandbox: &Sandbox, name: &str, megabytes: u64) -> Self {
        let disk = Self { image: sandbox.path(&format!("{name}.img")), folder: sandbox.path(name) };
        File::create(&disk.image).unwrap().set_len(megabytes << 20).unwrap();
        call(Command::new("mkfs.ext4").args(["-q", "-b", "4096", "-m", "0"]).arg(&disk.image));
        fs::create_dir(&disk.folder).unwrap();
        disk.mount();
        disk
    }

    /// Loses all that ext4 has not yet written, and mounts what is left. No process may be using it.
    pub fn cut_power(&self, random: &mut Rng) {
        if random.bool() {
            // Another program's sync commits names and sizes, but not the data that they stand for.
            File::create(self.folder.join("bystander")).unwrap().sync_all().unwrap();
        }
        call(Command::new("xfs_io").args(["-x", "-c", "shutdown"]).arg(&self.folder));
        call(Command::new("umount").arg(&self.folder));
        // A container that started meanwhile may hold the dead file system, which `mount` would reuse.
        eventually(|| {
            let devices = Command::new("losetup").arg("-j").arg(&self.image).output().unwrap();
            devices.stdout.is_empty().then_some(())
        });
        self.mount();
    }

    pub fn sync(&self) {
        call(Command::new("sync").arg("-f").arg(&self.folder));
    }

    pub fn filler(&self) -> PathBuf {
        self.folder.join("filler")
    }

    pub fn fill(&self) {
        let mut filler = File::options().create(true).append(true).open(self.filler()).unwrap();
        // A sync returns the blocks that ext4 had set aside.
        for _ in 0..2 {
            while filler.write_all(&[1; 4096]).is_ok() {}
            self.sync();
        }
        assert!(!self.has_room());
    }

    /// For a megabyte.
    pub fn has_room(&self) -> bool {
        let probe = self.folder.join("probe");
        let has_room = fs::write(&probe, vec![1; 1 << 20]).is_ok();
        drop(fs::remove_file(probe));
        has_room
    }

    fn mount(&self) {
        call(Command::new("mount").args(["-o", "loop"]).args([&self.image, &self.folder]));
    }
}

impl Drop for Disk {
    fn drop(&mut self) {
        drop(Command::new("umount").arg("--lazy").arg(&self.folder).status());
    }
}

#[track_caller]
pub fn call(command: &mut Command) {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    assert!(output.status.success(), "{command:?}: {output:?}");
}
