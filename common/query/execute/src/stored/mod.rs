//! The documents of a stored collection as a [`Tree`], read straight from their pages.
//!
//! A node is its order ID, its DataGuide path and the end of its bytes, so it means the same in
//! every process. A step asks the DataGuide which paths it can reach, and then reads those paths'
//! columns between two order IDs. Nothing here knows where a page comes from: any process can
//! follow any step, and being near the pages only makes it quicker.

mod axes;
mod columns;
mod names;
mod scan;
mod targets;
mod text;
mod walk;

use std::{cell::RefCell, sync::Arc};

use kakera_block::{
    BlockId, Damaged, Layout, OPEN, Position, offset_of,
    page::{Content, HEAD, Head, Page},
    position, rank_of,
};
use kakera_guide::{FragmentId, Guide, Kind, PathId, ROOT};
use kakera_model::{
    Binding, Error, Event, Flow, NodeId, NodeKind, NodeTest, Path, QName, Result, Text, Tree,
};

pub use self::{
    scan::{Probe, Scan, ValueTest},
    targets::paths_below,
};

/// Where a process gets a collection's data, from its own store or from another process.
pub trait Storage {
    fn page(&self, fragment: FragmentId, block: BlockId, number: u32) -> Result<Page>;

    /// The URI of the document that starts here, as `doc()` takes it.
    fn document_uri(&self, start: Position) -> Result<Option<Text>>;
}

/// One thread's view of a snapshot. It remembers the pages and places that it read last.
pub struct StoredTree {
    layout: Arc<Layout>,
    storage: Box<dyn Storage>,
    heads: RefCell<Heads>,
    columns: columns::Cursors,
    texts: text::Cursors,
    targets: targets::Known,
    names: names::Known,
}

type Visit<'a> = &'a mut dyn FnMut(NodeId) -> Result<Flow>;
type BlockHead = Option<(BlockId, Arc<Head>)>;

/// Indexed by a hash of the segment and the fragment.
type Heads = Vec<Option<((usize, FragmentId), BlockHead)>>;
const HEADS: usize = 512;

impl StoredTree {
    pub fn new(layout: Arc<Layout>, storage: impl Storage + 'static) -> Self {
        Self {
            heads: RefCell::new(vec![None; HEADS]),
            columns: columns::Cursors::new(layout.guide().size()),
            texts: text::Cursors::default(),
            targets: targets::Known::default(),
            names: names::Known::default(),
            storage: Box::new(storage),
            layout,
        }
    }

    pub fn layout(&self) -> &Arc<Layout> {
        &self.layout
    }

    /// The ID of a node of the layout.
    #[inline]
    pub fn id_of(node: kakera_block::Node) -> NodeId {
        let is_inside = rank_of(node.start) == rank_of(node.end);
        let row = if is_inside { offset_of(node.end) } else { OPEN };
        NodeId { order: node.start, path: node.path, row }
    }

    /// The node with its end, as the editor takes it.
    pub fn block_node(&self, node: NodeId) -> Result<kakera_block::Node> {
        Ok(kakera_block::Node { start: node.order, end: self.end(node)?, path: node.path, row: 0 })
    }

    /// Where the node's bytes end. `row` holds that offset, unless the node spans segments.
    #[inline]
    pub fn end(&self, node: NodeId) -> Result<Position> {
        match node.row {
            OPEN => self.layout.end_of(node.order).map_err(damaged),
            end => Ok(position(rank_of(node.order), end)),
        }
    }

    #[inline]
    fn guide(&self) -> &Guide {
        self.layout.guide()
    }

    fn page<T: Content>(
        &self,
        fragment: FragmentId,
        block: BlockId,
        number: u32,
    ) -> Result<Arc<T>> {
        T::from_page(self.storage.page(fragment, block, number)?).map_err(damaged)
    }

    /// The fragment's block in the segment, if it has one there.
    fn head(&self, rank: usize, fragment: FragmentId) -> Result<BlockHead> {
        let slot = (rank + 131 * fragment as usize) % HEADS;
        if let Some((key, head)) = &self.heads.borrow()[slot]
            && *key == (rank, fragment)
        {
            return Ok(head.clone());
        }
        let head = match self.layout.block(rank, fragment) {
            Some(block) => Some((block, self.page(fragment, block, HEAD)?)),
            None => None,
        };
        self.heads.borrow_mut()[slot] = Some(((rank, fragment), head.clone()));
        Ok(head)
    }
}

#[cold]
fn damaged(cause: Damaged) -> Error {
    Error::damaged(cause)
}

#[inline]
fn node_kind(kind: Kind) -> NodeKind {
    match kind {
        Kind::Document => NodeKind::Document,
        Kind::Element => NodeKind::Element,
        Kind::Attribute => NodeKind::Attribute,
        Kind::Text => NodeKind::Text,
        Kind::Comment => NodeKind::Comment,
        Kind::Instruction => NodeKind::Instruction,
        Kind::Namespace => NodeKind::Namespace,
    }
}

/// Whether the nodes on a path pass the test.
#[inline]
pub fn passes(guide: &Guide, path: PathId, test: &NodeTest) -> bool {
    let label = guide.label(path);
    test.matches(node_kind(guide.kind(path)), label.uri, label.local)
}

impl Tree for StoredTree {
    #[inline]
    fn kind(&self, node: NodeId) -> NodeKind {
        node_kind(self.guide().kind(node.path))
    }

    fn name(&self, node: NodeId) -> Result<Option<QName>> {
        self.name_of(node)
    }

    fn matches(&self, node: NodeId, test: &NodeTest) -> bool {
        passes(self.guide(), node.path, test)
    }

    fn string_value(&self, node: NodeId) -> Result<Text> {
        self.value_of(node)
    }

    fn parent(&self, node: NodeId) -> Result<Option<NodeId>> {
        self.guide().parent(node.path).map(|path| self.ancestor_on(path, node)).transpose()
    }

    fn root(&self, node: NodeId) -> Result<NodeId> {
        self.ancestor_on(ROOT, node)
    }

    fn select(&self, node: NodeId, path: &Path, visit: Visit<'_>) -> Result<Flow> {
        self.follow(node, path, visit)
    }

    fn count(&self, node: NodeId, path: &Path) -> Result<u64> {
        self.count_along(node, path)
    }

    fn bindings(&self, node: NodeId) -> Result<Vec<Binding>> {
        self.in_scope(node)
    }

    fn is_id(&self, node: NodeId) -> Result<bool> {
        Ok(self.guide().kind(node.path) == Kind::Attribute && self.tag(node)? != 0)
    }

    /// Only a coordinator's layout has the documents' records.
    fn doctype(&self, node: NodeId) -> Result<Option<Text>> {
        let record = self.layout.record_at(node.order).map(|(record, _)| record);
        let prolog = record.and_then(|record| str::from_utf8(&record.prolog).ok());
        Ok(prolog.and_then(|text| text.find("<!DOCTYPE").map(|at| text[at..].trim_end().into())))
    }

    fn document_uri(&self, node: NodeId) -> Result<Option<Text>> {
        if node.path == ROOT { self.storage.document_uri(node.order) } else { Ok(None) }
    }

    fn root_base_uri(&self, root: NodeId) -> Result<Option<Text>> {
        self.document_uri(root)
    }

    fn walk(&self, node: NodeId, visit: &mut dyn FnMut(Event<'_>) -> Result<()>) -> Result<()> {
        self.report(node, visit)
    }

    fn write_xml(&self, node: NodeId, out: &mut dyn FnMut(&[u8]) -> Result<()>) -> Result<bool> {
        let is_container = self.guide().kind(node.path).is_container();
        if is_container {
            self.copy_xml(node, out)?;
        }
        Ok(is_container)
    }
}
