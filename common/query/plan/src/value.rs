//! Plans the reading of nodes' values and names, at the sites that hold them.

use kakera_guide::{Kind, PathId, PathSet};
use kakera_xpath::{Axis, Expr, Function, NodeTest, Type};

use crate::{
    Op, OpId, Planner, Property, Read, Rewrite, Scalar, Scope, Site,
    analysis::{bare_step, is_context_node, with_step},
    set::{Part, Set},
};

impl Planner<'_> {
    /// Whether each element on the path has at most one text node in it, or with `needs_text`
    /// exactly one.
    pub(crate) fn is_leaf(&self, path: PathId, needs_text: bool) -> bool {
        let guide = self.guide;
        let mut texts = 0;
        let plain = guide.kind(path) == Kind::Element
            && guide.children(path).all(|child| {
                if guide.kind(child) == Kind::Text {
                    texts = guide.stats(child).count;
                }
                matches!(guide.kind(child), Kind::Text | Kind::Attribute)
            });
        plain && (!needs_text || texts == guide.stats(path).count)
    }

    /// A node-set with the same values in the same order, but for empty ones unless `needs_text`.
    pub(crate) fn value_nodes(
        &mut self,
        context: &PathSet,
        nodes: &Expr,
        needs_text: bool,
    ) -> Expr {
        let paths = self.reach(context, nodes);
        if paths.is_empty() || !paths.paths().all(|path| self.is_leaf(path, needs_text)) {
            return nodes.clone();
        }
        self.note(Rewrite::LeafValue);
        with_step(nodes, bare_step(Axis::Child, NodeTest::Text))
    }

    /// At least the nodes on the paths that lie inside the set's. The paths are below the set's.
    pub(crate) fn within(&mut self, paths: &PathSet, set: &Set) -> Set {
        let scope =
            if self.is_whole(set) { Scope::Everywhere } else { Scope::Within(self.table(set)) };
        self.scan(paths, scope)
    }

    /// The paths of the text nodes that the string values of these paths are made of.
    pub(crate) fn text_paths(&mut self, paths: &PathSet) -> PathSet {
        let texts = self.guide.step(paths, Axis::Descendant, &NodeTest::Text);
        self.effort += texts.len();
        texts
    }

    /// A row for each node of the set.
    pub(crate) fn string_values(&mut self, set: &Set) -> Scalar {
        let (guide, paths) = (self.guide, set.paths());
        if let Some(stored) = self.uncut_subtrees(&paths) {
            let (nodes, property) = (self.table(set), Property::Content);
            return Scalar::Read(Read { nodes, paths, property, stored: Some(stored) });
        }
        let text_paths = self.text_paths(&paths);
        let stored = text_paths.union(&paths.filter(|path| !guide.kind(path).is_container()));
        let texts = self.within(&text_paths, set);
        let mut sites = self.paths_by_site(&stored);
        if sites.len() <= 1 {
            let texts = (!texts.is_empty()).then(|| self.table(&texts));
            let (nodes, property) = (self.table(set), Property::Value { texts });
            return Scalar::Read(Read { nodes, paths, property, stored: sites.pop() });
        }
        let own = self.restrict(set, |path| !guide.kind(path).is_container());
        let leaves = self.union(&[own, texts]);
        self.assemble(set, &leaves, Property::Value { texts: None })
    }

    /// The elements' subtrees and their one site, if no cut runs through them and passing over
    /// their markup is cheaper than finding their text nodes.
    fn uncut_subtrees(&mut self, paths: &PathSet) -> Option<(Site, PathSet)> {
        const BYTES_PER_TEXT_NODE: u64 = 256;
        const MOST_BYTES_EACH: u64 = 64 << 10;
        let (guide, below) =
            (self.guide, self.guide.step(paths, Axis::Descendant, &NodeTest::Text));
        let subtrees = guide.subtrees(paths);
        self.effort += subtrees.len();
        let follows_parent = |path| {
            guide.parent(path).is_some_and(|parent| {
                !subtrees.has(parent) || guide.fragment(parent) == guide.fragment(path)
            })
        };
        let suitable = paths.paths().all(|path| guide.kind(path) == Kind::Element)
            && subtrees.paths().all(follows_parent)
            && guide.bytes(&subtrees) - guide.bytes(&below)
                <= guide.count(&below) * BYTES_PER_TEXT_NODE
            && guide.bytes(&subtrees) <= guide.count(paths) * MOST_BYTES_EACH;
        let mut sites = self.paths_by_site(&subtrees);
        sites.pop().filter(|_| suitable && sites.is_empty())
    }

    /// `property` is one of the names.
    pub(crate) fn names(&mut self, set: &Set, property: Property) -> Scalar {
        let guide = self.guide;
        let stored = set.paths().filter(|path| match property {
            Property::NamespaceUri => false,
            Property::Name if !guide.label(path).uri.is_empty() => true,
            _ => guide.kind(path) == Kind::Namespace,
        });
        let mut sites = self.paths_by_site(&stored);
        if sites.len() <= 1 {
            let (nodes, paths) = (self.table(set), set.paths());
            return Scalar::Read(Read { nodes, paths, property, stored: sites.pop() });
        }
        let parts = self.by_site(set);
        self.assemble(set, &parts, property)
    }

    /// Reads each part at its own site.
    fn assemble(&mut self, set: &Set, parts: &Set, property: Property) -> Scalar {
        let read = |Part { op, paths }: &Part| {
            let stored = Some((self.site(paths[0]), paths.clone()));
            let read = Read { nodes: *op, paths: paths.clone(), property, stored };
            (*op, self.add(Op::Compute(Scalar::Read(read))))
        };
        let parts = parts.parts.iter().map(read).collect();
        let nodes = self.table(set);
        Scalar::Column(self.add(Op::Assemble { nodes, parts }), Type::String)
    }

    pub(crate) fn number_values(&mut self, set: &Set) -> Scalar {
        let (guide, paths) = (self.guide, set.paths());
        let is_value = |path| matches!(guide.kind(path), Kind::Attribute | Kind::Text);
        if paths.paths().all(is_value) && self.paths_by_site(&paths).len() == 1 {
            let nodes = (!self.is_whole(set)).then(|| self.table(set));
            let op = Op::Numbers { nodes, paths, indexed: !self.options.no_index };
            return Scalar::Column(self.add(op), Type::Number);
        }
        Scalar::Call(Function::Number, vec![self.string_values(set)])
    }

    /// Like `value_nodes`, for an operand whose every value counts.
    pub(crate) fn operand_nodes(&mut self, context: &Set, nodes: &Expr, wanted: Type) -> Expr {
        if is_context_node(nodes) && wanted == Type::String {
            return nodes.clone();
        }
        self.value_nodes(&context.paths(), nodes, true)
    }

    pub(crate) fn column(&mut self, value: Scalar) -> OpId {
        match self.on_one_site(value) {
            Scalar::Column(column, _) => column,
            value => self.add(Op::Compute(value)),
        }
    }

    /// The same value, reading stored text at one site only: the one with the most to read. What
    /// reads elsewhere is computed there, as far as it can be, and arrives as a column.
    pub(crate) fn on_one_site(&mut self, mut value: Scalar) -> Scalar {
        if let Some(&(home, _)) =
            value.stored().into_iter().max_by_key(|(_, paths)| self.guide.bytes(paths))
        {
            self.move_reads_away(&mut value, home);
        }
        value
    }

    fn move_reads_away(&mut self, value: &mut Scalar, home: Site) {
        let sites: Vec<Site> = value.stored().iter().map(|(site, _)| *site).collect();
        if sites.iter().all(|&site| site == home) {
            return;
        }
        if sites.iter().all(|&site| site == sites[0]) {
            *value = Scalar::Column(self.add(Op::Compute(value.clone())), value.value_type());
            return;
        }
        value.operands_mut().into_iter().for_each(|operand| self.move_reads_away(operand, home));
    }
}
