//! Groups rows by their keys.

use foldhash::HashMap;

use crate::{
    Result,
    context::{Context, Pace},
    groups::{Groups, Run},
    table::{Strings, common_rows},
};

/// A group for each distinct key, in the order first seen.
pub(crate) fn classes(rows: usize, keys: &Strings, context: &Context) -> Result<Groups> {
    common_rows([rows, keys.len()])?;
    let (mut numbers, mut pace) = (HashMap::<&[u8], u32>::default(), Pace::default());
    let (mut runs, mut class_of) = (Vec::<Run>::new(), Vec::with_capacity(rows));
    for row in 0..rows {
        let class = *numbers.entry(keys.bytes_at(row)).or_insert_with(|| {
            runs.push(Run::default());
            runs.len() as u32 - 1
        });
        runs[class as usize].to += 1;
        class_of.push(class);
        pace.step(context, 1, 48 * runs.len())?;
    }
    // Each run so far holds its size. It now starts empty, and grows as its rows are placed.
    let mut start = 0;
    for run in &mut runs {
        (*run, start) = (Run { from: start, to: start }, start + run.to);
    }
    let mut order = vec![0; rows];
    for (row, class) in (0..).zip(class_of) {
        let run = &mut runs[class as usize];
        order[run.to as usize] = row;
        run.to += 1;
    }
    Ok(Groups { runs, row_ends: None, order: Some(order.into()) })
}
