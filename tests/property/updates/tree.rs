//! A plain tree, changed in the phases in which XQuery Update applies a pending update list.

use std::collections::{BTreeMap, BTreeSet};

use crate::{
    forest::{Forest, Kind},
    query::Axis,
    source::{Content, Document, Element},
};

#[derive(Clone, Default)]
pub struct Tree {
    /// Its index in the forest before the transaction, unless it is new.
    origin: Option<usize>,
    kind: Kind,
    name: String,
    uri: &'static str,
    value: String,
    /// Whether its name is new to the document.
    is_named_anew: bool,
    declarations: Vec<(&'static str, &'static str)>,
    attributes: Vec<Tree>,
    children: Vec<Tree>,
}

#[derive(Clone)]
pub enum Action {
    First(Vec<Tree>),
    Last(Vec<Tree>),
    Before(Vec<Tree>),
    After(Vec<Tree>),
    Attributes(Vec<Tree>),
    Replace(Vec<Tree>),
    Set(&'static str),
    Delete,
    Rename(String, &'static str),
}

type Scope = BTreeMap<&'static str, &'static str>;

impl Action {
    pub fn suits(&self, kind: Kind) -> bool {
        use Kind::*;
        match self {
            Self::First(_) | Self::Last(_) => matches!(kind, Document | Element),
            Self::Before(_) | Self::After(_) => !matches!(kind, Document | Attribute | Namespace),
            Self::Attributes(_) => kind == Element,
            Self::Replace(_) => kind != Namespace,
            Self::Set(value) if matches!(kind, Comment | Instruction) => !value.contains('\r'),
            Self::Rename(name, _) if kind == Instruction => !name.contains(':'),
            Self::Rename(..) => matches!(kind, Element | Attribute),
            _ => !matches!(kind, Document | Namespace),
        }
    }
}

/// The documents after a transaction, or why it must be refused.
pub fn apply(
    documents: &[Document],
    forest: &Forest,
    changes: &[(Action, Vec<usize>)],
) -> Result<Vec<Document>, &'static str> {
    let mut actions = BTreeMap::<usize, Vec<&Action>>::new();
    for (action, targets) in changes {
        for &target in targets {
            let earlier = actions.entry(target).or_default();
            let is_alike = |other: &&Action| is_same_sole(action, other);
            if !action.suits(forest.nodes[target].kind) || earlier.iter().any(is_alike) {
                return Err("an action does not suit its target, or conflicts");
            }
            let is_top = |node: usize| forest.nodes[node].kind == Kind::Document;
            let top = match action {
                Action::First(new) | Action::Last(new) if is_top(target) => &new[..],
                Action::Before(new) | Action::After(new) | Action::Replace(new)
                    if forest.nodes[target].parent.is_none_or(is_top) =>
                {
                    new
                }
                _ => &[],
            };
            if top.iter().any(|new| new.kind == Kind::Text && !new.value.trim().is_empty()) {
                return Err("text is not allowed outside the root");
            }
            earlier.push(action);
        }
    }
    let change = |(document, &root): (&Document, &usize)| {
        let mut tree = Tree::stored(forest, root);
        tree.change(&actions);
        tree.children.retain(|child| child.kind != Kind::Text);
        if tree.children.iter().filter(|child| child.kind == Kind::Element).count() != 1 {
            return Err("a document has one root");
        }
        let children = contents(&tree.children, &Scope::new(), forest)?;
        Ok(Document { children, ..document.clone() })
    };
    documents.iter().zip(&forest.roots).map(change).collect()
}

/// Whether both are of one of the kinds that a node may get only once.
fn is_same_sole(left: &Action, right: &Action) -> bool {
    use Action::*;
    matches!((left, right), (Replace(_), Replace(_)) | (Set(_), Set(_)) | (Rename(..), Rename(..)))
}

impl Tree {
    pub fn attribute(name: String, uri: &'static str, value: &str) -> Self {
        let (kind, value) = (Kind::Attribute, value.to_owned());
        Self { kind, name, uri, value, is_named_anew: true, ..Self::default() }
    }

    /// A node of another forest, as its XML would be read.
    pub fn copy(forest: &Forest, index: usize) -> Self {
        let mut tree = Self::stored(forest, index);
        let own = std::mem::take(&mut tree.declarations);
        let inherited = scope_of(forest, index).into_iter();
        let inherited = inherited.filter(|(prefix, _)| own.iter().all(|each| each.0 != *prefix));
        tree.declarations = inherited.chain(own.iter().copied()).collect();
        tree.forget_origins();
        tree
    }

    fn stored(forest: &Forest, index: usize) -> Self {
        let node = &forest.nodes[index];
        let along = |axis| forest.along(index, axis).into_iter().map(|n| Self::stored(forest, n));
        Self {
            origin: Some(index),
            kind: node.kind,
            name: node.name.clone(),
            uri: node.uri,
            value: node.value.clone(),
            is_named_anew: false,
            declarations: node.declarations.clone(),
            attributes: along(Axis::Attribute).collect(),
            children: along(Axis::Child).collect(),
        }
    }

    fn forget_origins(&mut self) {
        self.origin = None;
        self.attributes.iter_mut().chain(&mut self.children).for_each(Self::forget_origins);
    }

    fn change(&mut self, all: &BTreeMap<usize, Vec<&Action>>) {
        let of = |tree: &Tree| tree.origin.and_then(|at| all.get(&at)).cloned().unwrap_or_default();
        let mine = of(self);
        for action in &mine {
            match action {
                Action::Attributes(new) => self.attributes.extend_from_slice(new),
                Action::Set(value) => self.value = (*value).to_owned(),
                Action::Rename(name, uri) => {
                    let is_bare = self.kind != Kind::Element && !name.contains(':');
                    self.uri = if is_bare { "" } else { uri };
                    (self.name, self.is_named_anew) = (name.clone(), true);
                }
                _ => {}
            }
        }
        let gather = |actions: &[&Action], wanted: fn(&Action) -> Option<&Vec<Tree>>| -> Vec<_> {
            actions.iter().filter_map(|action| wanted(action)).flatten().cloned().collect()
        };
        macro_rules! nodes {
            ($actions:expr, $variant:ident) => {
                gather($actions, |it| if let Action::$variant(new) = it { Some(new) } else { None })
            };
        }
        for list in [&mut self.attributes, &mut self.children] {
            for mut node in std::mem::take(list) {
                let actions = of(&node);
                node.change(all);
                list.extend(nodes!(&actions, Before));
                list.extend(nodes!(&actions, Replace));
                if !actions.iter().any(|it| matches!(it, Action::Delete | Action::Replace(_))) {
                    list.push(node);
                }
                list.extend(nodes!(&actions, After));
            }
        }
        self.children.splice(..0, nodes!(&mine, First));
        self.children.extend(nodes!(&mine, Last));
        if self.kind == Kind::Document && mine.iter().any(|it| matches!(it, Action::Replace(_))) {
            self.children = nodes!(&mine, Replace);
        }
        if self.kind == Kind::Element && mine.iter().any(|it| matches!(it, Action::Set(_))) {
            let value = self.value.clone();
            self.children = vec![Self { kind: Kind::Text, value, ..Self::default() }];
        }
    }

    fn prefix(&self) -> &'static str {
        self.name.split_once(':').map_or("", |(prefix, _)| prefix.to_owned().leak())
    }

    /// Declares what the names need, and leaves out what a new element would declare in vain.
    fn element(&self, mut scope: Scope, before: &Forest) -> Result<Element, &'static str> {
        let mut declarations = Vec::new();
        if self.origin.is_some() {
            declarations.clone_from(&self.declarations);
            scope.extend(declarations.iter().copied());
        }
        let prefixed = self.attributes.iter().filter(|each| !matches!(each.prefix(), "" | "xml"));
        let named: Vec<_> = [self].into_iter().chain(prefixed).collect();
        let wanted = self.declarations.iter().copied().filter(|_| self.origin.is_none());
        for (prefix, uri) in wanted.chain(named.iter().map(|each| (each.prefix(), each.uri))) {
            if scope.insert(prefix, uri).unwrap_or("") != uri {
                declarations.retain(|each| each.0 != prefix);
                declarations.push((prefix, uri));
            }
        }
        let stored = self.origin.map(|origin| scope_of(before, origin)).unwrap_or_default();
        for each in named {
            let was_other = stored.get(each.prefix()).is_some_and(|uri| *uri != each.uri);
            if scope[each.prefix()] != each.uri || each.is_named_anew && was_other {
                return Err("a prefix would stand for two namespaces");
            }
        }
        let expanded = self.attributes.iter().map(|it| (it.uri, it.name.rsplit(':').next()));
        if expanded.collect::<BTreeSet<_>>().len() < self.attributes.len() {
            return Err("an attribute would appear twice");
        }
        let attribute = |each: &Tree| {
            let words = each.value.split(' ').filter(|word| !word.is_empty());
            match each.name.as_str() {
                "xml:id" => (each.name.clone(), words.collect::<Vec<_>>().join(" ")),
                _ => (each.name.clone(), each.value.clone()),
            }
        };
        Ok(Element {
            name: self.name.clone(),
            declarations,
            attributes: self.attributes.iter().map(attribute).collect(),
            children: contents(&self.children, &scope, before)?,
        })
    }
}

fn contents(trees: &[Tree], scope: &Scope, before: &Forest) -> Result<Vec<Content>, &'static str> {
    let mut contents = Vec::new();
    for tree in trees {
        let (name, value) = (tree.name.clone(), tree.value.clone());
        match (tree.kind, contents.last_mut()) {
            (Kind::Text, Some(Content::Text(text))) => *text += &value,
            (Kind::Text, _) if value.is_empty() => {}
            (Kind::Text, _) => contents.push(Content::Text(value)),
            (Kind::Comment, _) => contents.push(Content::Comment(value.leak())),
            (Kind::Instruction, _) => {
                contents.push(Content::Instruction(name.leak(), value.leak().trim_start()));
            }
            _ => contents.push(Content::Element(tree.element(scope.clone(), before)?)),
        }
    }
    Ok(contents)
}

fn scope_of(forest: &Forest, element: usize) -> Scope {
    let nodes = forest.along(element, Axis::Namespace).into_iter().map(|at| &forest.nodes[at]);
    let bound = nodes.filter(|node| node.name != "xml");
    bound.map(|node| (&*node.name.clone().leak(), &*node.value.clone().leak())).collect()
}
