//! Lays paths out as an icicle on its side: a column for each depth, and for each path a cell as
//! tall as its subtree's bytes. Names then run level, however many paths there are.
//!
//! No cell is under [`THINNEST`], so the number of cells is bounded whatever the guide's size.

use std::collections::BTreeMap;

use super::paths::Paths;

pub const MOST_COLUMNS: usize = 14;
/// In pixels. Siblings that would be thinner share a cell, one for each fragment.
const THINNEST: f64 = 1.5;

#[derive(Clone, Copy)]
pub struct Cell {
    /// The index of its path, or of the most read of those that share it.
    pub path: usize,
    /// How many siblings share it.
    pub siblings: u64,
    pub column: usize,
    pub top: f64,
    pub height: f64,
    pub bytes: u64,
    pub sac: f64,
    /// Whether it is in another fragment than its parent, or is read much more.
    pub stands_out: bool,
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
    let above = &guide.paths[parent];
    let (room, mut shared) = (above.total as f64 * scale, BTreeMap::<u32, Cell>::new());
    let bottom = top + room;
    for index in guide.children(parent) {
        let path = &guide.paths[index];
        let (bytes, sac) = (path.total, path.info.sac);
        let (height, is_cut_off) =
            (bytes as f64 * scale, column + 1 == MOST_COLUMNS && path.end > index + 1);
        let stands_out = path.info.fragment != above.info.fragment || sac > 2.0 * above.info.sac;
        let cell = Cell {
            path: index,
            siblings: 1,
            column,
            top,
            height,
            bytes,
            sac,
            stands_out,
            is_cut_off,
        };
        if height < THINNEST {
            shared.entry(path.info.fragment).and_modify(|all| all.absorb(&cell)).or_insert(cell);
            continue;
        }
        cells.push(cell);
        if !is_cut_off {
            add_children(guide, index, (column + 1, top), scale, cells);
        }
        top += height;
    }
    // What is read most is often tiny. A few such cells are widened, over their neighbours.
    let (mut shared, mut spare) = (Vec::from_iter(shared.into_values()), room / 4.0);
    shared.sort_by_key(|cell| cell.stands_out);
    for cell in shared {
        let height = cell.height;
        if height >= THINNEST {
            cells.push(Cell { top, ..cell });
        } else if cell.stands_out && spare >= THINNEST {
            spare -= THINNEST;
            cells.push(Cell { top: top.min(bottom - THINNEST), height: THINNEST, ..cell });
        }
        top += height;
    }
}

impl Cell {
    fn absorb(&mut self, sibling: &Self) {
        self.siblings += 1;
        self.bytes += sibling.bytes;
        self.height += sibling.height;
        self.stands_out |= sibling.stands_out;
        if sibling.sac > self.sac {
            (self.path, self.sac) = (sibling.path, sibling.sac);
        }
    }

    pub fn middle(&self) -> f64 {
        self.top + self.height / 2.0
    }
}
