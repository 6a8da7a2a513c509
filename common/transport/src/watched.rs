//! A value made from files, and made again when they change.

use std::{
    fs,
    path::PathBuf,
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::Mutex;

use super::Error;

const PAUSE: Duration = Duration::from_secs(1);

/// A file, and the option that named it.
#[derive(Clone)]
pub(super) struct File(pub &'static str, pub PathBuf);

impl File {
    pub fn read(&self) -> Result<Vec<u8>, Error> {
        fs::read(&self.1).map_err(|error| self.fault(error))
    }

    pub fn fault(&self, reason: impl ToString) -> Error {
        Error::File { flag: self.0, path: self.1.clone(), reason: reason.to_string() }
    }
}

type Make<T> = dyn Fn() -> Result<T, Error> + Send + Sync;

pub(super) struct Watched<T> {
    files: Vec<File>,
    make: Box<Make<T>>,
    current: Mutex<(Instant, Arc<T>)>,
    /// Contents are compared, since times say little of a volume whose links are swapped.
    contents: Mutex<Vec<Option<Vec<u8>>>>,
}

impl<T> Watched<T> {
    pub fn new(
        files: Vec<File>,
        make: impl Fn() -> Result<T, Error> + Send + Sync + 'static,
    ) -> Result<Self, Error> {
        let contents = Mutex::new(contents(&files));
        let current = Mutex::new((Instant::now(), Arc::new(make()?)));
        Ok(Self { files, make: Box::new(make), current, contents })
    }

    /// Looks at the files at most once a second. Files that cannot be used leave the last value.
    pub fn get(&self) -> Arc<T> {
        let mut current = self.current.lock();
        if current.0.elapsed() >= PAUSE {
            let (now, mut before) = (contents(&self.files), self.contents.lock());
            if now != *before {
                *before = now;
                match (self.make)() {
                    Ok(value) => {
                        tracing::info!(option = self.files[0].0, "read the changed files");
                        current.1 = Arc::new(value);
                    }
                    Err(error) => tracing::warn!(%error, "the earlier contents stay in use"),
                }
            }
            current.0 = Instant::now();
        }
        current.1.clone()
    }
}

fn contents(files: &[File]) -> Vec<Option<Vec<u8>>> {
    files.iter().map(|file| file.read().ok()).collect()
}
