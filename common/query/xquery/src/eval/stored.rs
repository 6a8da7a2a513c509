//! The columns of stored nodes. Each is fetched whole, the first time that any of its rows is read.

use std::{ops::Range, sync::Arc};

use foldhash::HashMap;
use kakera_block::Node;
use kakera_engine::{Groups, Table};
use kakera_guide::{PathId, PathSet, ROOT};
use kakera_plan::Total;

use super::{Machine, xml::Window};
use crate::{
    Program,
    ast::Expr,
    budget::{self, Charge},
    error::{Error, Result, bug},
    name::Name,
    tables::{Part, Selection, Tables},
    value::{Item, Sequence, Stored, Text},
};

pub(super) struct Columns {
    pub tables: Tables,
    /// By table, and then by part.
    fetched: Vec<Vec<Option<Arc<Table>>>>,
    pub windows: HashMap<u32, Window>,
    /// How much of a table's XML is kept behind the row that is read.
    pub window_bytes: usize,
    /// The tables of all the nodes on a path.
    homes: HashMap<(usize, PathId), u32>,
    /// The names that have no namespace.
    pub names: HashMap<(usize, PathId), Arc<Name>>,
    /// The ordinals of the collection's documents.
    ordinals: Option<HashMap<String, u32>>,
    charge: Charge,
}

pub(super) fn misfit() -> Error {
    bug("a column does not fit its table")
}

impl Columns {
    pub fn new(program: &Program, fetched: Vec<Option<Arc<Table>>>, memory: u64) -> Result<Self> {
        let mut columns = Self {
            tables: program.tables.clone(),
            fetched: Vec::new(),
            windows: HashMap::default(),
            window_bytes: (memory / 16).min(32 << 20) as usize,
            homes: HashMap::default(),
            names: HashMap::default(),
            ordinals: None,
            charge: Charge::default(),
        };
        for (&(table, part), column) in program.foreseen.iter().zip(fetched) {
            column.into_iter().try_for_each(|column| columns.keep(table, part, column))?;
        }
        Ok(columns)
    }

    fn keep(&mut self, table: u32, part: Part, column: Arc<Table>) -> Result<()> {
        self.charge.add(column.weight())?;
        self.fetched.resize_with(self.tables.len(), Vec::new);
        let parts = &mut self.fetched[table as usize];
        parts.resize(parts.len().max(part.index() + 1), None);
        parts[part.index()] = Some(column);
        Ok(())
    }

    #[inline]
    fn get(&self, table: u32, part: Part) -> Option<&Arc<Table>> {
        self.fetched.get(table as usize)?.get(part.index())?.as_ref()
    }
}

impl<'a> Machine<'a> {
    #[inline]
    pub(super) fn column(&mut self, table: u32, part: Part) -> Result<&Arc<Table>> {
        if self.columns.get(table, part).is_none() {
            self.fetch(table, part)?;
        }
        self.columns.get(table, part).ok_or_else(misfit)
    }

    #[cold]
    fn fetch(&mut self, table: u32, part: Part) -> Result<()> {
        let column = self.host.fetch(self.columns.tables.want(table, part))?;
        self.columns.keep(table, part, column)
    }

    /// One row stands for all.
    pub(super) fn scalar(&mut self, node: Stored, part: Part) -> Result<Item> {
        let column = &**self.column(node.table, part)?;
        let row = if column.rows() == 1 { 0 } else { node.row as usize };
        let value = match column {
            Table::Numbers(numbers) => numbers.get(row).copied().map(Item::Double),
            Table::Booleans(truths) => truths.get(row).copied().map(Item::Boolean),
            _ => None,
        };
        value.ok_or_else(misfit)
    }

    pub(super) fn whole(&mut self, table: u32) -> Result<Sequence> {
        if self.columns.tables.get(table).paths.is_empty() {
            return Ok(Sequence::Empty);
        }
        let size = self.scalar(Stored { table, row: 0 }, Part::Size)?.as_double();
        Ok(Sequence::Rows(table, 0..size.ok_or_else(misfit)? as u32))
    }

    pub(super) fn total(&mut self, table: u32, how: Total) -> Result<Sequence> {
        self.scalar(Stored { table, row: 0 }, Part::Total(how)).map(Sequence::One)
    }

    #[inline(never)]
    pub(super) fn computed(
        &mut self,
        node: &'a Expr,
        value: u32,
        is_integer: bool,
    ) -> Result<Sequence> {
        let Sequence::One(Item::Stored(node)) = self.eval(node)? else { return Err(misfit()) };
        Ok(match self.scalar(node, Part::Computed(value))? {
            Item::Double(number) if is_integer => Sequence::one(number as i64),
            other => Sequence::One(other),
        })
    }

    #[inline]
    pub(super) fn cell(&mut self, node: Stored, part: Part) -> Result<Text> {
        let column = self.column(node.table, part)?;
        let fits = column.rows() == 1 || (node.row as usize) < column.rows();
        if fits { Ok(Text::Cell(column.clone(), node.row)) } else { Err(misfit()) }
    }

    fn nodes(&mut self, table: u32) -> Result<&[Node]> {
        if let Table::Nodes(nodes) = &**self.column(table, Part::Nodes)? {
            Ok(nodes)
        } else {
            Err(misfit())
        }
    }

    pub(super) fn node(&mut self, node: Stored) -> Result<Node> {
        self.nodes(node.table)?.get(node.row as usize).copied().ok_or_else(misfit)
    }

    fn home(&mut self, source: usize, path: PathId) -> u32 {
        let Columns { tables, homes, .. } = &mut self.columns;
        *homes.entry((source, path)).or_insert_with(|| {
            tables.select(&Selection::on_paths(source, &PathSet::one(path), tables.guide(source)))
        })
    }

    /// The node on a path that is, or lies around, this one.
    pub(super) fn on_path(&mut self, node: Stored, path: PathId) -> Result<Stored> {
        let (start, source) = (self.node(node)?.start, self.columns.tables.get(node.table).source);
        let table = self.home(source, path);
        let row = self.nodes(table)?.partition_point(|other| other.start <= start).checked_sub(1);
        Ok(Stored { table, row: row.ok_or_else(misfit)? as u32 })
    }

    /// A document of the collection that is asked.
    pub fn document(&mut self, name: &str) -> Option<Item> {
        let (table, Columns { tables, ordinals, .. }) = (self.home(0, ROOT), &mut self.columns);
        let all = || tables.sources[0].layout.documents().map(|(name, _)| name.to_owned()).zip(0..);
        let row = *ordinals.get_or_insert_with(|| all().collect()).get(name)?;
        Some(Item::Stored(Stored { table, row }))
    }

    /// The documents of a collection that the query has open.
    pub fn collection(&mut self, name: Option<&str>) -> Result<Option<Sequence>> {
        let mut sources = self.columns.tables.sources.iter();
        let source = sources.position(|source| name.is_none_or(|name| source.name == name));
        source.map(|source| self.home(source, ROOT)).map(|table| self.whole(table)).transpose()
    }

    /// The table that a route reaches, with its groups and the node's row in them.
    #[inline]
    fn groups(&mut self, mut node: Stored, route: u32) -> Result<Option<(u32, &Groups, usize)>> {
        let table = match self.columns.tables.known_step(node.table, route) {
            Some(table) => table,
            None => {
                if self.columns.tables.is_overgrown(node.table, route) {
                    node = self.node(node).and_then(|own| self.on_path(node, own.path))?;
                }
                self.columns.tables.step(node.table, route)
            }
        };
        if self.columns.tables.get(table).paths.is_empty() {
            return Ok(None);
        }
        match (&**self.column(table, Part::Groups)?, node.row as usize) {
            (Table::Groups(groups), row) if groups.rows() == 1 || row < groups.rows() => {
                Ok(Some((table, groups, row)))
            }
            _ => Err(misfit()),
        }
    }

    /// What a route reaches from a node, if that is one run of rows, as it mostly is.
    #[inline]
    pub(super) fn step_as_run(&mut self, node: Stored, route: u32) -> Result<Option<Sequence>> {
        let Some((table, groups, row)) = self.groups(node, route)? else {
            return Ok(Some(Sequence::Empty));
        };
        Ok(match groups.row(row).iter().find(|run| run.to > run.from) {
            None => Some(Sequence::Empty),
            Some(_) if groups.row(row).len() > 1 => None,
            Some(run) if run.from + 1 == run.to => {
                let row = groups.item(run.from as usize) as u32;
                Some(Sequence::One(Item::Stored(Stored { table, row })))
            }
            Some(run) => groups.order.is_none().then_some(Sequence::Rows(table, run.from..run.to)),
        })
    }

    pub(super) fn step_into(
        &mut self,
        node: Stored,
        route: u32,
        runs: &mut Vec<(u32, Range<u32>)>,
    ) -> Result<()> {
        let Some((table, groups, row)) = self.groups(node, route)? else { return Ok(()) };
        if groups.order.is_some() {
            runs.extend(groups.members(row).map(|row| (table, row as u32..row as u32 + 1)));
        } else {
            let own = groups.row(row).iter().filter(|run| run.to > run.from);
            runs.extend(own.map(|run| (table, run.from..run.to)));
        }
        budget::check(size_of_val(&**runs))
    }
}
