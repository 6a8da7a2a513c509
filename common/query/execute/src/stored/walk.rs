//! Reports a stored subtree node by node, for a copy or for a serialiser that changes its form.

use std::rc::Rc;

use kakera_block::Position;
use kakera_guide::Kind;
use kakera_model::{Binding, Error, Event, Flow, NodeId, QName, Result, Text, memory};

use super::{StoredTree, columns::Direction, text::utf8};

type Listener<'a> = &'a mut dyn FnMut(Event<'_>) -> Result<()>;

/// An element whose end is yet to come, and the namespaces in its scope.
type Open = (Position, Rc<[Binding]>);

impl StoredTree {
    pub(super) fn report(&self, top: NodeId, listener: Listener<'_>) -> Result<()> {
        let (mut open, mut value) = (Vec::<Open>::new(), Vec::new());
        let within = top.order..self.end(top)?;
        let _ = self.visit(&self.subtree(top.path), within, Direction::Forward, &mut |node| {
            while open.pop_if(|(end, _)| *end <= node.order).is_some() {
                listener(Event::End)?;
            }
            match self.guide().kind(node.path) {
                Kind::Document | Kind::Namespace => {}
                Kind::Element => {
                    let element = self.report_start(node, open.last(), listener)?;
                    open.push(element);
                }
                kind => {
                    value.clear();
                    self.append_value(node, &mut value)?;
                    self.report_leaf(node, kind, utf8(&value)?, listener)?;
                }
            }
            memory::tick().map(|()| Flow::Continue)
        })?;
        open.iter().try_for_each(|_| listener(Event::End))
    }

    fn report_start(
        &self,
        element: NodeId,
        parent: Option<&Open>,
        listener: Listener<'_>,
    ) -> Result<Open> {
        let (name, end) = (&self.required_name(element)?, self.end(element)?);
        let declares = self.tag(element)? & 1 == 1;
        if let Some((_, inherited)) = parent.filter(|_| !declares) {
            listener(Event::Start { name, bindings: &[] })?;
            return Ok((end, inherited.clone()));
        }
        let (scope, before) = (self.in_scope(element)?, parent.map_or(&[][..], |open| &open.1));
        let is_unbound = |(prefix, _): &&Binding| scope.iter().all(|own| own.0 != *prefix);
        let unbound =
            before.iter().filter(is_unbound).map(|(prefix, _)| (prefix.clone(), Text::new()));
        let new = scope.iter().filter(|binding| !before.contains(binding)).cloned();
        listener(Event::Start { name, bindings: &new.chain(unbound).collect::<Vec<_>>() })?;
        Ok((end, scope.into()))
    }

    fn report_leaf(
        &self,
        node: NodeId,
        kind: Kind,
        value: &str,
        listener: Listener<'_>,
    ) -> Result<()> {
        match kind {
            Kind::Attribute => {
                let (name, is_id) = (&self.required_name(node)?, self.tag(node)? != 0);
                listener(Event::Attribute { name, value, is_id })
            }
            Kind::Comment => listener(Event::Comment(value)),
            Kind::Instruction => {
                let target = self.guide().label(node.path).local;
                listener(Event::Instruction { target, data: value })
            }
            _ => listener(Event::Text(value)),
        }
    }

    fn required_name(&self, node: NodeId) -> Result<QName> {
        self.name_of(node)?.ok_or_else(|| Error::bug("an element or attribute has no name"))
    }
}
