//! Lays paths out as an icicle on its side: a column for each depth, and for each path a cell as
//! tall as its subtree's bytes. Names then run level, however many paths there are.
//!
//! No cell is under [`THINNEST`], so the number of cells is bounded whatever the guide's size.

use std::collections::BTreeMap;

use super::paths::Paths;

pub const MOST_COLUMNS: usize = 14;
/// In pixels. Siblings that would be thinner share a cell, one for each fragment.
const THINNEST: f64 = 1.5;

pub struct Cell {
    /// The index of its path, or of the first of those that share it.
    pub path: usize,
    /// How many siblings share it.
    pub siblings: u64,
    pub column: usize,
    pub top: f64,
    pub height: f64,
    pub bytes: u64,
    /// The highest, if it is shared.
    pub sac: f64,
    /// Whether it has descendants past the last column.
    pub is_cut_off: bool,
}

/// Each cell comes after its parent's. The document node, which has no bytes, gets none.
pub fn cells(guide: &Paths, height: f64) -> Vec<Cell> {
    let mut cells = Vec::new();
    if let Some(root) = guide.paths.first().filter(|root| root.total > 0) {
        add_children(guide, 0, (0, 0.0), height / root.total as f64, &mut cells);
    }
    cells
}

/// `scale` is in pixels a byte.
fn add_children(
    guide: &Paths,
    parent: usize,
    (column, mut top): (usize, f64),
    scale: f64,
    cells: &mut Vec<Cell>,
) {
    let mut shared = BTreeMap::<u32, Cell>::new();
    for index in guide.children(parent) {
        let path = &guide.paths[index];
        let (bytes, sac, height) = (path.total, path.info.sac, path.total as f64 * scale);
        let is_cut_off = column + 1 == MOST_COLUMNS && path.end > index + 1;
        let cell = Cell { path: index, siblings: 1, column, top, height, bytes, sac, is_cut_off };
        if height < THINNEST {
            let join = |all: &mut Cell| {
                all.siblings += 1;
                all.bytes += bytes;
                all.height += height;
                all.sac = all.sac.max(sac);
            };
            shared.entry(path.info.fragment).and_modify(join).or_insert(cell);
            continue;
        }
        cells.push(cell);
        if !is_cut_off {
            add_children(guide, index, (column + 1, top), scale, cells);
        }
        top += height;
    }
    for cell in shared.into_values() {
        let height = cell.height;
        cells.extend((height >= THINNEST).then_some(Cell { top, ..cell }));
        top += height;
    }
}
