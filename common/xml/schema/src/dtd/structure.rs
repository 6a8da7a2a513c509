//! SPIDER's StruDTD: a cOrder for each pair of a parent and a child that the DTD names.
//!
//! Parents are taken in the order of their declarations. One parent's attributes and then its
//! children get consecutive numbers, the lowest for which no (child, cOrder) pair repeats.

use foldhash::HashMap;

use super::{Dtd, Type};

pub(crate) struct Structure {
    rows: HashMap<(Type, Member), Row>,
    /// The highest cOrder.
    pub fanout: u32,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Member {
    /// By its place in the parent's list.
    Attribute(usize),
    Element(Type),
}

#[derive(Clone, Copy)]
pub(crate) struct Row {
    pub order: u32,
    pub repeats: bool,
}

/// For each order that a name has, a higher one up to which it has them all.
#[derive(Default)]
struct Taken<'a>(HashMap<(Name<'a>, u32), u32>);

/// Whether it is an attribute's, and its text.
type Name<'a> = (bool, &'a str);

impl<'a> Taken<'a> {
    fn next_free(&mut self, name: Name<'a>, from: u32) -> u32 {
        let mut free = from;
        while let Some(&later) = self.0.get(&(name, free)) {
            free = later;
        }
        let mut order = from;
        while let Some(later) = self.0.get_mut(&(name, order)) {
            order = std::mem::replace(later, free);
        }
        free
    }
}

impl Structure {
    pub(super) fn of(dtd: &Dtd) -> Self {
        let (mut rows, mut fanout, mut taken) = (HashMap::default(), 1, Taken::default());
        for &parent in &dtd.declared {
            let declared = dtd.get(parent);
            let attributes = declared.attributes.iter().enumerate();
            let attributes = attributes
                .map(|(index, rule)| (Member::Attribute(index), (true, &*rule.name), false));
            let children = declared.children.iter().map(|&(child, repeats)| {
                (Member::Element(child), (false, &*dtd.get(child).name), repeats)
            });
            let members: Vec<_> = attributes.chain(children).collect();
            let (mut first, mut tried) = (1, 0);
            while tried != first {
                tried = first;
                for (&(_, name, _), offset) in members.iter().zip(0..) {
                    first = taken.next_free(name, first + offset) - offset;
                }
            }
            for ((member, name, repeats), order) in members.into_iter().zip(first..) {
                taken.0.insert((name, order), order + 1);
                rows.insert((parent, member), Row { order, repeats });
                fanout = fanout.max(order);
            }
        }
        Self { rows, fanout }
    }

    pub fn element(&self, parent: Type, child: Type) -> Option<Row> {
        self.rows.get(&(parent, Member::Element(child))).copied()
    }

    /// `index` is its place in the parent's list.
    pub fn attribute(&self, parent: Type, index: usize) -> Option<Row> {
        self.rows.get(&(parent, Member::Attribute(index))).copied()
    }
}
