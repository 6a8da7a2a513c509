//! Serialises one site's share of a result, a chunk at a time. XML is copied as it is stored.

mod excerpts;
mod writer;

use std::time::{Duration, Instant};

use kakera_block::{Node, Position, rank_of};
use kakera_guide::PathSet;
use kakera_plan::{Emit, Items};

use self::{excerpts::Excerpts, writer::Writer};
use crate::{
    Chunk, Error, Result,
    context::Context,
    scan::{Scanner, Scratch},
    table::{Table, Tables},
};

pub struct Emitter {
    context: Context,
    /// Where more items come from, the next visit, and how many items may still come.
    scan: Option<(Scanner, usize, usize)>,
    scratch: Scratch,
    items: Vec<Node>,
    next_item: usize,
    /// How far into that item the last chunk got.
    resume: Option<Position>,
    excerpts: Excerpts,
    writer: Writer,
    emitted: u64,
}

impl Emitter {
    /// `paths` are those that the items can be on.
    pub(crate) fn new(
        emit: &Emit,
        paths: &PathSet,
        mut tables: Tables,
        context: Context,
    ) -> Result<Self> {
        let (scan, items) = match &emit.items {
            Items::Scan(scan) => {
                let scanner = Scanner::new(scan, &tables, &context)?;
                let limit = scanner.limit();
                (Some((scanner, 0, limit)), Vec::new())
            }
            Items::Table(table) => match tables.0.remove(table) {
                Some(Table::Nodes(nodes)) => (None, nodes),
                _ => return Err(Error::Protocol("the items to emit are not nodes")),
            },
        };
        let wanted = scan.as_ref().map_or(items.len(), |(scanner, ..)| scanner.expected());
        let excerpts = Excerpts::new(emit, paths, wanted, &context);
        let writer = Writer::new(emit, &context)?;
        Ok(Self {
            context,
            scan,
            scratch: Scratch::default(),
            items,
            next_item: 0,
            resume: None,
            excerpts,
            writer,
            emitted: 0,
        })
    }

    /// The items that it has gone through.
    pub fn emitted(&self) -> u64 {
        self.emitted
    }

    pub fn is_done(&self) -> bool {
        self.next_item == self.items.len() && self.scan.is_none()
    }

    /// Works for a short while. The chunk may be empty.
    pub fn next_chunk(&mut self) -> Result<Chunk> {
        const SLICE: Duration = Duration::from_millis(4);
        const ITEMS_BETWEEN_CHECKS: u64 = 16;
        let (started, mut written) = (Instant::now(), 0);
        while !self.writer.out.is_full() {
            if self.resume.is_none() {
                if self.copy_from_excerpt()? {
                    if started.elapsed() > SLICE && self.next_item < self.items.len() {
                        break;
                    }
                    continue;
                }
                let copied = self.writer.copy_from_page(&self.items[self.next_item..]);
                (self.next_item, self.emitted) =
                    (self.next_item + copied, self.emitted + copied as u64);
            }
            if let Some(item) = self.items.get(self.next_item) {
                self.resume = self.writer.write(item, self.resume, &self.context)?;
                if self.resume.is_some() {
                    continue;
                }
                self.writer.out.end_item();
                (self.next_item, self.emitted) = (self.next_item + 1, self.emitted + 1);
                written += 1;
                if written % ITEMS_BETWEEN_CHECKS != 0 {
                    continue;
                }
            } else if !self.refill()? {
                break;
            }
            if started.elapsed() > SLICE {
                break;
            }
        }
        Ok(self.writer.out.take())
    }

    /// Copies the leading items that one segment's excerpt has, and says whether there were any.
    #[inline(never)]
    fn copy_from_excerpt(&mut self) -> Result<bool> {
        let Self { excerpts, items, next_item, writer, context, .. } = self;
        let Some(rank) = items.get(*next_item).map(|item| rank_of(item.start)) else {
            return Ok(false);
        };
        let (mut rest, before) = (&items[*next_item..], *next_item);
        while let Some(first) = rest.first().filter(|item| rank_of(item.start) == rank)
            && !writer.out.is_full()
            && let Some(finder) = excerpts.for_path(first.path, &writer.fragments, context)
        {
            writer.out.end_piece();
            let make = |nodes: &[Node], context: &Context| writer.excerpt(nodes, context);
            let rows = finder.leading(rest, context, make)?;
            if rows.is_empty() {
                break;
            }
            rest = &rest[finder.content().copy(rows, rest, &mut writer.out)..];
        }
        *next_item = items.len() - rest.len();
        self.emitted += (self.next_item - before) as u64;
        Ok(self.next_item > before)
    }

    fn refill(&mut self) -> Result<bool> {
        self.scan.take_if(|(scanner, visit, left)| *visit == scanner.visits() || *left == 0);
        let Some((scanner, visit, left)) = &mut self.scan else { return Ok(false) };
        self.items.clear();
        scanner.visit(*visit, &mut self.scratch, &mut self.items, &self.context)?;
        self.items.truncate(*left);
        (self.next_item, *visit, *left) = (0, *visit + 1, *left - self.items.len());
        Ok(true)
    }
}
