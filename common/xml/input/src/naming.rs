//! Gives each file of a load a name of its own.

use std::collections::HashMap;

use crate::names::{fold, folder, without_compression};

pub struct Namer {
    prefix: String,
    /// The names so far, without the prefix, each with its file's folded location.
    taken: HashMap<String, String>,
}

impl Namer {
    pub fn new(prefix: String) -> Self {
        Self { prefix, taken: HashMap::new() }
    }

    pub fn prefixed(&self, name: &str) -> String {
        format!("{}{name}", self.prefix)
    }

    /// `name` if no other file has it. Otherwise, as much more of the location as tells the two
    /// apart. A file that comes twice gets one name twice, which the server refuses.
    pub fn claim(&mut self, name: &str, location: &str) -> String {
        let location = fold(location);
        let is_free = |name: &String| self.taken.get(name).is_none_or(|owner| *owner == location);
        let chosen = match self.taken.get(name) {
            Some(owner) if *owner != location => {
                alternatives(name, &location, folder(owner) == folder(&location)).find(is_free)
            }
            _ => None,
        };
        let chosen = chosen.unwrap_or_else(|| name.to_owned());
        self.taken.insert(chosen.clone(), location);
        chosen
    }
}

/// Never ends.
fn alternatives(name: &str, location: &str, are_neighbours: bool) -> impl Iterator<Item = String> {
    let steps: Vec<_> = location.split('/').filter(|step| !matches!(*step, "" | "..")).collect();
    let tail = |length: usize| steps[steps.len().saturating_sub(length)..].join("/");
    let length = name.split('/').count();
    // Files in one folder differ only in their compression suffixes.
    let with_suffix = are_neighbours.then(|| tail(length));
    let longer = (length + 1..=steps.len()).map(|length| without_compression(&tail(length)));
    let from_location: Vec<_> = with_suffix.into_iter().chain(longer).collect();
    from_location.into_iter().chain((2_u64..).map(move |number| format!("{number}/{name}")))
}
