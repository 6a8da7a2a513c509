//! The stored collections that one evaluation reads, each as one tree.

use std::{cell::RefCell, rc::Rc};

use foldhash::HashMap;
use kakera_block::{BlockId, Position, page::Page};
use kakera_guide::FragmentId;
use kakera_model::{Error, Item, Node, Result, Sequence, SequenceBuilder, Text, TreeRef};

use super::{Answer, Cluster, Host, SourceId};
use crate::{
    Database,
    stored::{Storage, StoredTree},
};

/// Some of a collection's documents.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Documents {
    All,
    /// By their places in load order, rising.
    These(Vec<usize>),
}

pub struct Collections {
    pub(super) host: Rc<dyn Host>,
    /// The documents of the asked collection that are the query's context.
    pub(super) context: Documents,
    pub(super) answer: Rc<Answer>,
    /// False for `--no-index`.
    pub(super) uses_indexes: bool,
    trees: RefCell<HashMap<SourceId, TreeRef>>,
    /// By name, so that a loop lists the documents once.
    listed: RefCell<HashMap<Option<String>, Sequence>>,
}

struct Source(Rc<dyn Host>, SourceId);

impl Storage for Source {
    fn page(&self, fragment: FragmentId, block: BlockId, number: u32) -> Result<Page> {
        self.0.page(self.1, fragment, block, number)
    }

    fn document_uri(&self, start: Position) -> Result<Option<Text>> {
        self.0.document_uri(self.1, start)
    }
}

impl Collections {
    pub fn new(host: Rc<dyn Host>, context: Documents, answer: Rc<Answer>) -> Self {
        let (trees, listed) = Default::default();
        Self { host, context, answer, uses_indexes: true, trees, listed }
    }

    pub fn without_indexes(self) -> Self {
        Self { uses_indexes: false, ..self }
    }

    pub fn tree(&self, source: SourceId) -> Result<TreeRef> {
        if let Some(tree) = self.trees.borrow().get(&source) {
            return Ok(tree.clone());
        }
        let tree = StoredTree::new(self.host.layout(source)?, Source(self.host.clone(), source));
        let tree = TreeRef::with_rank(source.into(), tree);
        self.trees.borrow_mut().insert(source, tree.clone());
        Ok(tree)
    }

    /// The tree of a stored node that another process sent.
    pub(super) fn tree_of_rank(&self, rank: u64) -> Result<TreeRef> {
        self.tree(rank.try_into().map_err(Error::bug)?)
    }

    pub(super) fn cluster(&self) -> Result<&dyn Cluster> {
        self.host.cluster().ok_or_else(|| Error::unsupported("only a coordinator has the catalog"))
    }

    fn documents(&self, source: SourceId, which: &Documents) -> Result<Sequence> {
        self.cluster()?;
        let (tree, layout) = (self.tree(source)?, self.host.layout(source)?);
        let mut nodes = SequenceBuilder::default();
        let mut add = |document| nodes.push(Item::Node(tree.node(StoredTree::id_of(document))));
        match which {
            Documents::All => {
                (0..).map_while(|ordinal| layout.document(ordinal)).try_for_each(&mut add)?;
            }
            Documents::These(ordinals) => {
                ordinals.iter().filter_map(|&it| layout.document(it)).try_for_each(&mut add)?;
            }
        }
        Ok(nodes.finish())
    }
}

impl Database for Collections {
    fn context(&self) -> Result<Sequence> {
        self.collection(None).map(Option::unwrap_or_default)
    }

    fn document(&self, name: &str) -> Result<Option<Node>> {
        let Some((source, ordinal)) = self.cluster()?.find_document(name)? else { return Ok(None) };
        let (tree, layout) = (self.tree(source)?, self.host.layout(source)?);
        Ok(layout.document(ordinal).map(|document| tree.node(StoredTree::id_of(document))))
    }

    fn collection(&self, name: Option<&str>) -> Result<Option<Sequence>> {
        let key = name.map(str::to_owned);
        if let Some(nodes) = self.listed.borrow().get(&key) {
            return Ok(Some(nodes.clone()));
        }
        let nodes = match name {
            None => self.documents(0, &self.context)?,
            Some(name) => match self.cluster()?.find_collection(name)? {
                Some((source, which)) => self.documents(source, &which)?,
                None => return Ok(None),
            },
        };
        self.listed.borrow_mut().insert(key, nodes.clone());
        Ok(Some(nodes))
    }

    fn collections(&self) -> Option<&Collections> {
        Some(self)
    }
}
