//! Tests of constructed trees: their axes, and the rules of their content.

use crate::*;

fn name(text: &str, uri: &str) -> QName {
    let (prefix, local) = split_qname(text).unwrap();
    QName::new(uri, prefix, local)
}

pub fn random_tree(seed: u64, size: usize) -> Node {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut builder = TreeBuilder::new(None);
    builder.start_element(&name("root", ""), &[]).unwrap();
    let mut depth = 1;
    for _ in 0..size {
        builder.start_element(&name(["a", "b"][random.usize(..2)], ""), &[]).unwrap();
        for local in &["x", "y"][random.usize(..=2)..] {
            builder.attribute(&name(local, ""), "1").unwrap();
        }
        depth += 1;
        while depth > 1 && random.bool() {
            builder.end().unwrap();
            builder.text(["", "text"][random.usize(..2)]).unwrap();
            depth -= 1;
        }
    }
    (0..depth).for_each(|_| builder.end().unwrap());
    builder.finish().unwrap()
}

/// The axes by their definitions, from parents and document order alone.
fn is_on(axis: Axis, from: &Node, node: &Node) -> bool {
    fn parent(node: &Node) -> Option<Node> {
        node.parent().unwrap()
    }
    let is_above = |outer: &Node, inner: &Node| {
        std::iter::successors(parent(inner), parent).any(|it| it == *outer)
    };
    let is_content = node.kind() != NodeKind::Attribute;
    let is_sibling =
        is_content && from.kind() != NodeKind::Attribute && parent(from) == parent(node);
    match axis {
        Axis::SelfNode => node == from,
        Axis::Child => is_content && parent(node).as_ref() == Some(from),
        Axis::Attribute => !is_content && parent(node).as_ref() == Some(from),
        Axis::Descendant => is_content && is_above(from, node),
        Axis::DescendantOrSelf => node == from || is_content && is_above(from, node),
        Axis::Parent => parent(from).as_ref() == Some(node),
        Axis::Ancestor => is_above(node, from),
        Axis::AncestorOrSelf => node == from || is_above(node, from),
        Axis::FollowingSibling => is_sibling && node > from,
        Axis::PrecedingSibling => is_sibling && node < from,
        Axis::Following => is_content && node > from && !is_above(from, node),
        Axis::Preceding => is_content && node < from && !is_above(node, from),
    }
}

fn all_nodes(node: &Node) -> Vec<Node> {
    let inside = node.children().unwrap().into_iter().flat_map(|child| all_nodes(&child));
    [node.clone()].into_iter().chain(node.attributes().unwrap()).chain(inside).collect()
}

#[test]
fn steps_and_paths_follow_the_definitions_of_the_axes() {
    use Axis::*;
    let downward = [SelfNode, Child, Attribute, Descendant, DescendantOrSelf];
    let others = [
        Parent,
        Ancestor,
        AncestorOrSelf,
        FollowingSibling,
        PrecedingSibling,
        Following,
        Preceding,
    ];
    let mut random = fastrand::Rng::with_seed(3);
    let all = all_nodes(&random_tree(3, 14));
    assert!(all.is_sorted());
    for from in &all {
        let mut paths: Vec<_> = downward.iter().chain(&others).map(|&axis| vec![axis]).collect();
        paths.extend((0..12).map(|_| (0..3).map(|_| downward[random.usize(..5)]).collect()));
        for axes in paths {
            let mut expected = vec![from.clone()];
            let mut steps = Vec::new();
            for axis in axes {
                let local = (random.u8(..4) == 0).then(|| "a".into());
                let test = NodeTest { local, ..NodeTest::default() };
                let is_reached = |node: &&Node| expected.iter().any(|from| is_on(axis, from, node));
                expected =
                    all.iter().filter(|it| it.matches(&test)).filter(is_reached).cloned().collect();
                if axis.is_reverse() {
                    expected.reverse();
                }
                steps.push(Step { axis, test });
            }
            assert_eq!(
                from.selected(&steps.clone().into()).unwrap(),
                expected,
                "{from:?} {steps:?}"
            );
        }
    }
}

#[test]
fn content_that_breaks_a_rule_gets_its_code() {
    type Build = fn(&mut TreeBuilder) -> Result<()>;
    let cases: [(&str, Build); 9] = [
        ("XQTY0024", |it| it.text("x").and_then(|()| it.attribute(&name("a", ""), ""))),
        ("XPTY0004", |it| it.start_document().and_then(|()| it.attribute(&name("a", ""), ""))),
        ("XQDY0025", |it| {
            (0..40).try_for_each(|n| it.attribute(&name(&format!("a{}", n % 30), ""), ""))
        }),
        ("XQDY0044", |it| it.attribute(&name("xmlns", ""), "")),
        ("XQDY0096", |it| it.start_element(&name("xml:a", "urn:other"), &[])),
        ("XQDY0102", |it| it.namespace("p", "urn:a").and_then(|()| it.namespace("p", "urn:b"))),
        ("XQDY0102", |it| it.namespace("", "urn:a")),
        ("XQDY0072", |it| it.comment("a-")),
        ("XQDY0064", |it| it.instruction("XmL", "")),
    ];
    for (code, build) in cases {
        let mut builder = TreeBuilder::new(None);
        builder.start_element(&name("e", ""), &[]).unwrap();
        assert!(build(&mut builder).unwrap_err().is(code), "{code}");
    }
}

#[test]
fn a_copy_has_the_namespaces_that_its_mode_gives_it() {
    let element = |text: &str, bound: &str, child: Option<(&Node, CopyMode)>| {
        let mut builder = TreeBuilder::new(None);
        builder
            .start_element(&name(text, "urn:used"), &[(bound.into(), "urn:other".into())])
            .unwrap();
        child.into_iter().for_each(|(node, mode)| builder.copy(node, mode).unwrap());
        builder.end().unwrap();
        builder.finish().unwrap()
    };
    let inner = element("used:inner", "own", None);
    for (preserve, inherit, expected) in [
        (true, true, "outer own used"),
        (true, false, "own used"),
        (false, true, "outer used"),
        (false, false, "used"),
    ] {
        let outer = element("used:outer", "outer", Some((&inner, CopyMode { preserve, inherit })));
        let bindings = outer.children().unwrap()[0].bindings().unwrap();
        let mut prefixes: Vec<_> = bindings.iter().map(|(prefix, _)| prefix.as_str()).collect();
        prefixes.sort_unstable();
        assert_eq!(prefixes.join(" "), expected);
    }
}

#[test]
fn a_base_uri_is_resolved_through_xml_base() {
    let mut builder = TreeBuilder::new(Some("http://example.org/a/b.xml".into()));
    for base in ["c/", "../d/e.xml"] {
        builder.start_element(&name("e", ""), &[]).unwrap();
        builder.attribute(&name("xml:base", namespace::XML), base).unwrap();
    }
    (0..2).for_each(|_| builder.end().unwrap());
    let inner = builder.finish().unwrap().children().unwrap().remove(0);
    assert_eq!(inner.base_uri().unwrap().unwrap(), "http://example.org/a/d/e.xml");
}
