//! Narrows a DataGuide to what lies below one path, down to some depth.

use anyhow::{Result, bail};
use kakera_proto::v1::GuideResponse;

use super::paths::Paths;
use crate::report::printable;

#[derive(Clone, Copy)]
pub struct View<'a> {
    /// Steps as the guide shows them, from the root. One with no prefix matches under any, and `*`
    /// matches every element.
    pub start: Option<&'a str>,
    /// How many steps below the start to show.
    pub depth: Option<u32>,
}

impl View<'_> {
    pub fn is_whole(self) -> bool {
        self.start.is_none() && self.depth.is_none()
    }

    /// Keeps the start's ancestors too. A path's total still counts what is too deep to be shown.
    pub fn apply(self, guide: Paths) -> Result<Paths> {
        if self.is_whole() || guide.paths.is_empty() {
            return Ok(guide);
        }
        let (mut shown, mut deepest) = (vec![false; guide.paths.len()], u32::MAX);
        for start in self.starts(&guide)? {
            let path = &guide.paths[start];
            shown[start..path.end].fill(true);
            let ancestors = std::iter::successors(path.parent, |&at| guide.paths[at].parent);
            ancestors.for_each(|ancestor| shown[ancestor] = true);
            deepest = path.info.depth.saturating_add(self.depth.unwrap_or(u32::MAX));
        }
        Ok(cut_below(keep(guide, shown), deepest))
    }

    /// Several paths can look alike, if they differ in a namespace.
    fn starts(self, guide: &Paths) -> Result<Vec<usize>> {
        let (text, mut found) = (self.start.unwrap_or_default(), vec![0]);
        if text.contains("//") || text.contains('[') {
            bail!(
                "{text:?} is not a path of the guide; write every step from the root, as in /a/b"
            );
        }
        for step in text.split('/').filter(|step| !step.is_empty()) {
            let children = || found.iter().flat_map(|&parent| guide.children(parent));
            let step_of = |index: usize| guide.paths[index].info.step.as_str();
            let next: Vec<_> = children().filter(|&child| matches(step, step_of(child))).collect();
            if next.is_empty() {
                let choices = listing(children().map(step_of).collect());
                bail!("the guide has no path {text:?}: in place of {step:?} it has {choices}");
            }
            found = next;
        }
        Ok(found)
    }
}

fn matches(wanted: &str, step: &str) -> bool {
    let is_element = !step.starts_with('@') && !step.ends_with(')');
    let is_local_name = || {
        let (wanted, step) = match (wanted.strip_prefix('@'), step.strip_prefix('@')) {
            (Some(wanted), Some(step)) => (wanted, step),
            (None, None) => (wanted, step),
            _ => return false,
        };
        step.split_once(':').is_some_and(|(_, local)| local == wanted)
    };
    wanted == step || wanted == "*" && is_element || is_local_name()
}

fn listing(steps: Vec<&str>) -> String {
    const SHOWN: usize = 12;
    match steps.len() {
        0 => "nothing".into(),
        1..=SHOWN => printable(&steps.join(", ")),
        _ => printable(&steps[..SHOWN].join(", ")) + " and more",
    }
}

fn keep(guide: Paths, shown: Vec<bool>) -> Paths {
    let GuideResponse { paths, fragments } = guide.into_response();
    let paths = paths.into_iter().zip(shown).filter_map(|(path, shown)| shown.then_some(path));
    Paths::new(GuideResponse { paths: paths.collect(), fragments })
}

fn cut_below(guide: Paths, deepest: u32) -> Paths {
    let shown: Vec<_> = guide.paths.iter().map(|path| path.info.depth <= deepest).collect();
    let kept = guide.paths.iter().enumerate().filter(|&(index, _)| shown[index]);
    let sizes: Vec<_> = kept.map(|(index, path)| (path.total, path.end - index - 1)).collect();
    let mut guide = keep(guide, shown);
    for (path, (total, descendants)) in guide.paths.iter_mut().zip(sizes) {
        path.total = total;
        path.omitted = if path.info.depth == deepest { descendants } else { 0 };
    }
    guide
}
