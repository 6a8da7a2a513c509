//! The node-sets that a query works on, and the names of their columns.

use std::sync::Arc;

use foldhash::HashMap;
use kakera_block::Layout;
use kakera_guide::{Guide, Kind, PathId, PathSet, ROOT};
use kakera_plan::{Class, Column, Total};
use kakera_xpath::{Axis, Expr, NodeTest, Start, Step};

/// One snapshot of a collection.
#[derive(Clone)]
pub struct Source {
    pub name: String,
    pub layout: Arc<Layout>,
}

#[derive(Debug)]
pub struct Document {
    pub name: String,
    /// The start and end of its node.
    pub span: (u64, u64),
}

/// A node-set that depends on no variable.
#[derive(Debug, Clone)]
pub struct Selection {
    pub source: usize,
    /// What `/` stands for, unless it is every document.
    pub document: Option<Arc<Document>>,
    pub nodes: Expr,
    /// At least the paths that its nodes are on.
    pub paths: PathSet,
}

/// A column to be fetched.
#[derive(Debug, Clone)]
pub struct Want {
    /// 0 is the collection that is asked, and the others count up as they are opened.
    pub source: usize,
    pub document: Option<Arc<Document>>,
    pub nodes: Arc<Expr>,
    /// `None` is the nodes' XML, which is the answer to `nodes` as an XPath query.
    pub column: Option<Column>,
    /// Tells it from every other column of its collection.
    pub name: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Part {
    Size,
    Total(Total),
    Nodes,
    Values,
    Names,
    /// For each row of the table that it is reached from, its own rows.
    Groups,
    Xml,
    Computed(u32),
    Class(u32, Class),
}

pub struct Definition {
    pub source: usize,
    pub document: Option<Arc<Document>>,
    nodes: Arc<Expr>,
    pub paths: PathSet,
    /// The kind that all its nodes have.
    pub kind: Option<Kind>,
    /// A path whose kind and name they all have.
    pub namesake: Option<PathId>,
    /// Whether any is a comment or an instruction, whose values are strings.
    pub has_remarks: bool,
    /// The table and the route that it is reached by.
    origin: Option<(u32, u32)>,
}

#[derive(Clone, Default)]
pub struct Tables {
    pub sources: Vec<Source>,
    all: Vec<Arc<Definition>>,
    selected: HashMap<Arc<str>, u32>,
    reached: HashMap<(u32, u32), u32>,
    routes: Vec<Arc<[Step]>>,
    computed: Vec<Arc<Expr>>,
    /// Routes and computed values, by their text.
    numbers: HashMap<Arc<str>, u32>,
}

impl Part {
    pub fn index(self) -> usize {
        match self {
            Self::Size => 0,
            Self::Xml => 1,
            Self::Nodes => 2,
            Self::Values => 3,
            Self::Names => 4,
            Self::Groups => 5,
            Self::Total(how) => 6 + how as usize,
            Self::Computed(value) => 9 + 4 * value as usize,
            Self::Class(key, class) => 10 + 4 * key as usize + class as usize,
        }
    }
}

impl Selection {
    pub fn documents(source: usize, document: Option<Arc<Document>>) -> Self {
        let nodes = Expr::Path(Start::Root, Vec::new());
        Self { source, document, nodes, paths: PathSet::one(ROOT) }
    }

    /// Every node on the paths.
    pub fn on_paths(source: usize, paths: &PathSet, guide: &Guide) -> Self {
        let step = |path| {
            let (label, kind) = (guide.label(path), guide.kind(path));
            let test = match kind {
                Kind::Text => NodeTest::Text,
                Kind::Comment => NodeTest::Comment,
                Kind::Instruction => NodeTest::Instruction(Some(label.local.to_owned())),
                _ => NodeTest::Name { uri: label.uri.to_owned(), local: label.local.to_owned() },
            };
            let axis = if kind == Kind::Attribute { Axis::Attribute } else { Axis::Child };
            Step { axis, test, predicates: Vec::new() }
        };
        let whole = |path| {
            let line = [path].into_iter().chain(guide.ancestors(path));
            let mut steps: Vec<_> = line.filter(|&path| path != ROOT).map(step).collect();
            steps.reverse();
            Expr::Path(Start::Root, steps)
        };
        let mut all: Vec<_> = paths.paths().map(whole).collect();
        let nodes = if all.len() == 1 { all.swap_remove(0) } else { Expr::Union(all) };
        Self { source, document: None, nodes, paths: paths.clone() }
    }
}

impl Want {
    pub(crate) fn new(
        (source, document): (usize, Option<Arc<Document>>),
        nodes: Arc<Expr>,
        column: Option<Column>,
    ) -> Self {
        let name = format!("{:?} {nodes:?} {column:?}", document.as_ref().map(|it| &it.name));
        Self { source, document, nodes, column, name }
    }

    /// Its node-set as one path, where it is one.
    pub fn path(&self) -> Expr {
        flattened(&self.nodes)
    }
}

impl Tables {
    pub fn guide(&self, source: usize) -> &Guide {
        self.sources[source].layout.guide()
    }

    #[inline]
    pub fn get(&self, table: u32) -> &Definition {
        &self.all[table as usize]
    }

    pub fn route(&mut self, steps: &[Step]) -> u32 {
        *self.numbers.entry(format!("{steps:?}").into()).or_insert_with(|| {
            self.routes.push(steps.into());
            self.routes.len() as u32 - 1
        })
    }

    pub fn computed(&mut self, value: Expr) -> u32 {
        *self.numbers.entry(format!("{value:?}").into()).or_insert_with(|| {
            self.computed.push(value.into());
            self.computed.len() as u32 - 1
        })
    }

    pub fn select(&mut self, selection: &Selection) -> u32 {
        let Selection { source, document, nodes, .. } = selection;
        let name = format!("{source} {:?} {nodes:?}", document.as_ref().map(|it| &it.name));
        if let Some(&table) = self.selected.get(&*name) {
            return table;
        }
        let table = self.add(selection.clone(), None);
        self.selected.insert(name.into(), table);
        table
    }

    #[inline]
    pub fn known_step(&self, from: u32, route: u32) -> Option<u32> {
        self.reached.get(&(from, route)).copied()
    }

    /// The table of what a route reaches from all the nodes of another.
    pub fn step(&mut self, from: u32, route: u32) -> u32 {
        if let Some(table) = self.known_step(from, route) {
            return table;
        }
        let (origin, steps) = (self.get(from), &self.routes[route as usize]);
        // Nested, so that the planner makes the same operators for the origin as for its own table.
        let nodes = Expr::Path(Start::Nodes(Expr::clone(&origin.nodes).into()), steps.to_vec());
        let (source, document) = (origin.source, origin.document.clone());
        let paths = follow(self.guide(source), &origin.paths, steps);
        let table = self.add(Selection { source, document, nodes, paths }, Some((from, route)));
        self.reached.insert((from, route), table);
        table
    }

    /// Whether steps from this table could go on making new ones, as a recursion along siblings
    /// would for each node. They then start from all the nodes on a path, which are finitely many.
    pub fn is_overgrown(&self, from: u32, route: u32) -> bool {
        const MOST_DEPTH: usize = 40;
        const MANY_TABLES: usize = 1024;
        let mut line = std::iter::successors(self.get(from).origin, |it| self.get(it.0).origin);
        let depth = line.clone().count();
        let repeats = line.any(|(_, earlier)| earlier == route)
            && !self.routes[route as usize].iter().all(leads_down);
        repeats || depth >= MOST_DEPTH || depth > 0 && self.all.len() >= MANY_TABLES
    }

    fn add(&mut self, selection: Selection, origin: Option<(u32, u32)>) -> u32 {
        let Selection { source, document, nodes, paths } = selection;
        let (guide, first) = (self.guide(source), paths.first().copied());
        let kind = first.map(|first| guide.kind(first));
        let kind = kind.filter(|&kind| paths.paths().all(|path| guide.kind(path) == kind));
        let name = |path| (guide.label(path).uri, guide.label(path).local);
        let namesake = first
            .filter(|&first| kind.is_some() && paths.paths().all(|path| name(path) == name(first)));
        let has_remarks =
            paths.paths().any(|path| matches!(guide.kind(path), Kind::Comment | Kind::Instruction));
        let nodes = nodes.into();
        let table =
            Definition { source, document, nodes, paths, kind, namesake, has_remarks, origin };
        self.all.push(table.into());
        self.all.len() as u32 - 1
    }

    pub fn want(&self, table: u32, part: Part) -> Want {
        let own = self.get(table);
        let (nodes, column) = match (part, own.origin) {
            (Part::Xml, _) => (flattened(&own.nodes).into(), None),
            (Part::Groups, Some((from, route))) => {
                let steps = self.routes[route as usize].clone();
                (self.get(from).nodes.clone(), Some(Column::Groups(steps)))
            }
            _ => {
                let column = match part {
                    Part::Total(how) => Column::Total(how),
                    Part::Class(key, class) => {
                        Column::Classes(self.computed[key as usize].clone(), class)
                    }
                    Part::Nodes => Column::Nodes,
                    Part::Values => Column::Values,
                    Part::Names => Column::Names,
                    Part::Computed(value) => {
                        Column::Computed(self.computed[value as usize].clone())
                    }
                    Part::Size | Part::Groups | Part::Xml => Column::Size,
                };
                (own.nodes.clone(), Some(column))
            }
        };
        Want::new((own.source, own.document.clone()), nodes, column)
    }

    /// The node-sets of the collection that is asked which no path can hold.
    pub fn impossible(&self) -> impl Iterator<Item = &Expr> {
        self.all.iter().filter(|it| it.source == 0 && it.paths.is_empty()).map(|it| &*it.nodes)
    }

    pub fn len(&self) -> usize {
        self.all.len()
    }

    pub fn weight(&self) -> usize {
        self.all.iter().map(|table| 4096 + 4 * table.paths.len()).sum()
    }
}

/// The paths that steps can reach, whatever their predicates.
pub fn follow(guide: &Guide, from: &PathSet, steps: &[Step]) -> PathSet {
    steps.iter().fold(from.clone(), |paths, step| guide.step(&paths, step.axis, &step.test))
}

pub fn leads_down(step: &Step) -> bool {
    use Axis::*;
    matches!(step.axis, Child | Attribute | Descendant | DescendantOrSelf | Itself)
}

pub fn extended(nodes: Expr, more: &[Step]) -> Expr {
    match nodes {
        Expr::Path(start, mut steps) => {
            steps.extend_from_slice(more);
            Expr::Path(start, steps)
        }
        other => Expr::Path(Start::Nodes(other.into()), more.to_vec()),
    }
}

fn flattened(nodes: &Expr) -> Expr {
    match nodes {
        Expr::Path(Start::Nodes(inner), steps) => extended(flattened(inner), steps),
        other => other.clone(),
    }
}
