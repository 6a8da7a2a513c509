//! Finds nodes by the attributes that have the types ID and IDREF.

use foldhash::HashSet;
use kakera_model::{
    Axis, Error, Flow, Node, NodeKind, NodeTest, Path, Result, Sequence, SequenceBuilder, Step,
    Text, collapse_space, is_ncname, is_space, memory,
};

use crate::{Arguments, Builtin, Context, Focus};

pub const FUNCTIONS: &[Builtin] = &[
    Builtin::new("fn:id", "(xs:string*) as element()*", id).focus(Focus::Item),
    Builtin::new("fn:id", "(xs:string*, node()) as element()*", id),
    // They differ only for an element that is itself an ID, which takes a schema.
    Builtin::new("fn:element-with-id", "(xs:string*) as element()*", id).focus(Focus::Item),
    Builtin::new("fn:element-with-id", "(xs:string*, node()) as element()*", id),
    Builtin::new("fn:idref", "(xs:string*) as node()*", idref).focus(Focus::Item),
    Builtin::new("fn:idref", "(xs:string*, node()) as node()*", idref),
];

fn id(_: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let mut wanted = HashSet::<Text>::default();
    for list in &args[0] {
        memory::tick()?;
        wanted.extend(
            list.string_value()?.split(is_space).filter(|it| is_ncname(it)).map(Text::from),
        );
    }
    let mut found = SequenceBuilder::default();
    let mut last = None;
    each_attribute(args.node(1)?, &mut |attribute| {
        if attribute.is_id()? && wanted.remove(&*collapse_space(&attribute.string_value()?)) {
            let element = attribute.parent()?;
            if element != last {
                found.extend(element.clone().into())?;
                last = element;
            }
        }
        Ok(if wanted.is_empty() { Flow::Stop } else { Flow::Continue })
    })?;
    Ok(found.finish())
}

fn idref(_: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let mut wanted = HashSet::<Text>::default();
    for id in &args[0] {
        memory::tick()?;
        wanted.insert(collapse_space(&id.string_value()?).as_ref().into());
    }
    wanted.retain(|id| is_ncname(id));
    let mut found = SequenceBuilder::default();
    each_attribute(args.node(1)?, &mut |attribute| {
        if attribute.is_idrefs()?
            && attribute.string_value()?.split(is_space).any(|id| wanted.contains(id))
        {
            found.push(attribute.into())?;
        }
        Ok(Flow::Continue)
    })?;
    Ok(found.finish())
}

/// Visits the attributes of the node's document.
fn each_attribute(node: &Node, visit: &mut dyn FnMut(Node) -> Result<Flow>) -> Result<()> {
    let root = node.root()?;
    if root.kind() != NodeKind::Document {
        return Err(Error::new("FODC0001", "IDs can be looked up only in a document"));
    }
    let steps =
        [Axis::Descendant, Axis::Attribute].map(|axis| Step { axis, test: NodeTest::default() });
    root.select(&Path::from(steps.to_vec()), visit).map(drop)
}
