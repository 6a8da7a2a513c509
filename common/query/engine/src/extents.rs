//! Which segments a scan has to visit. Most paths lie in one stretch of a large document, and the
//! first scan of a snapshot finds that stretch for the later ones.

use std::ops::Range;

use kakera_guide::{FragmentId, PathId};

use crate::{Result, context::Context, search::gallop};

/// In order, at least the ranks of the segments where nodes on the paths start.
pub(crate) fn ranks_with(
    fragments: &[(FragmentId, Vec<PathId>)],
    context: &Context,
) -> Result<Vec<usize>> {
    let mut extents = Vec::new();
    for (fragment, paths) in fragments {
        let known: Option<Vec<_>> = paths.iter().map(|&path| context.layout.extent(path)).collect();
        extents.extend(known.map_or_else(|| find(*fragment, paths, context), Ok)?);
    }
    extents.sort_unstable_by_key(|extent| extent.start);
    let mut ranks = Vec::new();
    for extent in extents {
        ranks.extend(
            ranks.last().map_or(extent.start, |last| extent.start.max(last + 1))..extent.end,
        );
    }
    Ok(ranks)
}

fn find(fragment: FragmentId, paths: &[PathId], context: &Context) -> Result<Vec<Range<usize>>> {
    let mut extents = vec![0..0; paths.len()];
    for rank in 0..context.layout.segments().len() {
        context.check(0)?;
        let Some((_, head)) = context.head(rank, fragment)? else { continue };
        for (index, _) in shared_paths(paths, &head.paths) {
            let extent = &mut extents[index];
            *extent = if extent.end == 0 { rank } else { extent.start }..rank + 1;
        }
    }
    for (&path, extent) in paths.iter().zip(&extents) {
        context.layout.remember_extent(path, extent.clone());
    }
    Ok(extents)
}

/// The indexes, in each of two sorted lists, of the paths that both have.
pub(crate) fn shared_paths<'a>(
    left: &'a [PathId],
    right: &'a [PathId],
) -> impl Iterator<Item = (usize, usize)> + 'a {
    let (mut one, mut two) = (0, 0);
    std::iter::from_fn(move || {
        loop {
            let wanted = *left.get(one)?;
            two = gallop(right, two, |&path| path < wanted);
            let found = *right.get(two)?;
            if found == wanted {
                one += 1;
                return Some((one - 1, two));
            }
            one = gallop(left, one, |&path| path < found);
        }
    })
}
