//! Finds nodes by the attributes that have the types ID and IDREF.

use foldhash::HashSet;
use kakera_model::{
    Axis, Error, Flow, Node, NodeKind, NodeTest, Path, Result, Sequence, SequenceBuilder, Step,
    Text, collapse_space, is_ncname, is_space, memory,
};
use kakera_xml::{Declarations, ValueKind};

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

fn idref(context: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let mut wanted = HashSet::<Text>::default();
    for id in &args[0] {
        memory::tick()?;
        wanted.insert(collapse_space(&id.string_value()?).as_ref().into());
    }
    wanted.retain(|id| is_ncname(id));
    let references = references(context, &args.node(1)?.root()?)?;
    let written =
        |node: &Node| Ok::<_, Error>(node.name()?.map(|it| it.to_string()).unwrap_or_default());
    let mut found = SequenceBuilder::default();
    each_attribute(args.node(1)?, &mut |attribute| {
        if references.is_empty() {
            return Ok(Flow::Stop);
        }
        if let Some(element) = attribute.parent()?
            && references.contains(&(written(&element)?, written(&attribute)?))
            && attribute.string_value()?.split(is_space).any(|id| wanted.contains(id))
        {
            found.push(attribute.into())?;
        }
        Ok(Flow::Continue)
    })?;
    Ok(found.finish())
}

/// The names of the elements and attributes that a document's DTD gives the type IDREF or IDREFS.
fn references(context: &dyn Context, document: &Node) -> Result<HashSet<(String, String)>> {
    let Some(doctype) = document.doctype()? else { return Ok(HashSet::default()) };
    let location = document.base_uri()?.unwrap_or_else(|| "DTD".into());
    let mut fetch = |uri: &str| Some(context.resource(uri)?.bytes.clone());
    let dtd = Declarations::read(&location, whole_dtd(&doctype).as_bytes(), &mut fetch);
    let dtd = dtd.map_err(|_| {
        Error::unsupported(
            "fn:idref needs the document's external DTD, and only its DOCTYPE is kept",
        )
    })?;
    let refers = |kind| matches!(kind, ValueKind::Reference | ValueKind::References);
    let declared = dtd.attributes.into_iter().filter(|attribute| refers(attribute.kind));
    Ok(declared.map(|attribute| (attribute.element, attribute.name)).collect())
}

/// A DOCTYPE's internal subset, followed by a reference to its external one.
fn whole_dtd(doctype: &str) -> String {
    let mut rest = doctype;
    let mut external = String::new();
    while let Some(at) = rest.find(['"', '\'', '['])
        && let Some(quote @ ("\"" | "'")) = rest.get(at..=at)
        && let Some((literal, after)) = rest[at + 1..].split_once(quote)
    {
        external = format!("<!ENTITY % _external SYSTEM {quote}{literal}{quote}>%_external;");
        rest = after;
    }
    let internal = rest.split_once('[').and_then(|(_, rest)| rest.rsplit_once(']'));
    format!("{}{external}", internal.map_or("", |(subset, _)| subset))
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
