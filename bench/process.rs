//! Child processes. Each is ended, by its id, when its `Process` is dropped or a signal arrives.

use std::{
    collections::BTreeMap,
    fs,
    io::{self, BufRead, BufReader},
    path::PathBuf,
    process::{self, Child, Command, Stdio},
    sync::{
        Mutex, MutexGuard, PoisonError,
        mpsc::{self, Receiver, RecvTimeoutError},
    },
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, anyhow, bail, ensure};
use tokio::signal::unix::{SignalKind, signal};

/// How long a server may take to start or to stop.
const PATIENCE: Duration = Duration::from_secs(120);

/// Children that have not been reaped, so that no other process can have their ids.
static CHILDREN: Mutex<BTreeMap<u32, Child>> = Mutex::new(BTreeMap::new());

pub struct Process {
    name: String,
    id: u32,
    /// Its standard output and standard error. The channel closes when the process ends.
    lines: Receiver<String>,
}

/// What a process that ran to a successful end left behind.
pub struct Finished {
    pub output: String,
    /// Sampled every 10 ms, because the kernel forgets the figure at exit.
    pub peak_memory: u64,
}

impl Process {
    pub fn spawn(name: &str, mut command: Command, input: Stdio) -> Result<Process> {
        let (reader, writer) = io::pipe()?;
        command.stdin(input).stdout(writer.try_clone()?).stderr(writer);
        let mut children = children();
        let child =
            command.spawn().with_context(|| format!("cannot start {:?}", command.get_program()))?;
        let id = child.id();
        children.insert(id, child);
        let (sender, lines) = mpsc::channel();
        thread::spawn(move || {
            let mut lines = BufReader::new(reader).split(b'\n').map_while(Result::ok);
            lines.try_for_each(|line| sender.send(String::from_utf8_lossy(&line).into_owned()))
        });
        Ok(Process { name: name.to_owned(), id, lines })
    }

    /// Waits for a line that holds `marker`, and returns what follows it.
    pub fn wait_for(&self, marker: &str) -> Result<String> {
        let deadline = Instant::now() + PATIENCE;
        let mut output = String::new();
        while let Ok(line) = self.lines.recv_timeout(deadline - Instant::now()) {
            if let Some((_, rest)) = line.split_once(marker) {
                return Ok(rest.to_owned());
            }
            output = output + "\n" + &line;
        }
        bail!("{} did not start:{output}", self.name)
    }

    /// Waits for the process to end by itself.
    pub fn finish(self) -> Result<Finished> {
        let mut finished = Finished { output: String::new(), peak_memory: 0 };
        loop {
            finished.peak_memory = finished.peak_memory.max(self.peak_memory());
            match self.lines.recv_timeout(Duration::from_millis(10)) {
                Ok(line) => finished.output = finished.output + &line + "\n",
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => break,
            }
        }
        let child = children().remove(&self.id);
        let status = child.ok_or_else(|| anyhow!("{} is already gone", self.name))?.wait()?;
        ensure!(status.success(), "{} failed ({status}):\n{}", self.name, finished.output.trim());
        Ok(finished)
    }

    /// Asks the process to stop, and waits until it has.
    pub fn stop(self) -> Result<()> {
        // The standard library can only send SIGKILL.
        Command::new("sh").args(["-c", "kill -TERM \"$0\"", &self.id.to_string()]).status()?;
        let deadline = Instant::now() + PATIENCE;
        loop {
            match self.lines.recv_timeout(deadline - Instant::now()) {
                Ok(_) => {}
                Err(RecvTimeoutError::Timeout) => bail!("{} ignored SIGTERM", self.name),
                Err(RecvTimeoutError::Disconnected) => return Ok(()),
            }
        }
    }

    /// The largest resident set so far, in bytes; 0 once the process has ended.
    pub fn peak_memory(&self) -> u64 {
        kilobytes_field(&format!("/proc/{}/status", self.id), "VmHWM").unwrap_or(0)
    }

    /// The resident set now, in bytes; 0 once the process has ended.
    pub fn resident_memory(&self) -> u64 {
        kilobytes_field(&format!("/proc/{}/status", self.id), "VmRSS").unwrap_or(0)
    }

    /// The bytes that it has passed to `write` and `writev`.
    pub fn written_bytes(&self) -> u64 {
        let count = field(&format!("/proc/{}/io", self.id), "wchar");
        count.and_then(|count| count.parse().ok()).unwrap_or(0)
    }

    /// What the process has printed since it was last asked.
    pub fn recent_output(&self) -> Vec<String> {
        self.lines.try_iter().map(|line| format!("{}: {line}", self.name)).collect()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if let Some(child) = children().remove(&self.id) {
            kill(child);
        }
    }
}

/// Makes Ctrl-C, SIGTERM and SIGHUP end every child and remove the scratch folder.
pub fn clean_up_on_signal(scratch: PathBuf) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let listen = |kind| runtime.block_on(async { signal(kind) });
    let mut interrupt = listen(SignalKind::interrupt())?;
    let mut terminate = listen(SignalKind::terminate())?;
    let mut hangup = listen(SignalKind::hangup())?;
    thread::spawn(move || {
        runtime.block_on(async {
            tokio::select! {
                _ = interrupt.recv() => {}
                _ = terminate.recv() => {}
                _ = hangup.recv() => {}
            }
        });
        // The lock is held to the end, so that no other child starts.
        let mut children = children();
        std::mem::take(&mut *children).into_values().for_each(kill);
        // A generator may still be adding files.
        let _ = (0..10).any(|_| fs::remove_dir_all(&scratch).is_ok());
        process::exit(130);
    });
    Ok(())
}

/// The value of a `name: value` line in a file under /proc.
pub fn field(file: &str, name: &str) -> Option<String> {
    let text = fs::read_to_string(file).ok()?;
    let mut fields = text.lines().filter_map(|line| line.split_once(':'));
    fields.find(|(key, _)| key.trim() == name).map(|(_, value)| value.trim().to_owned())
}

/// As `field`, for a value in kB. Returns bytes.
pub fn kilobytes_field(file: &str, name: &str) -> Option<u64> {
    Some(field(file, name)?.strip_suffix(" kB")?.parse::<u64>().ok()? * 1024)
}

fn children() -> MutexGuard<'static, BTreeMap<u32, Child>> {
    CHILDREN.lock().unwrap_or_else(PoisonError::into_inner)
}

fn kill(mut child: Child) {
    // Either call fails only if the child is gone already.
    let _ = child.kill();
    let _ = child.wait();
}
