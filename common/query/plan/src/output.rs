//! Plans the last stage: the answer in its format. Text is read last, and only for results.

use std::collections::{BTreeMap, BTreeSet};

use kakera_guide::{Kind, PathSet, ROOT, stored};
use kakera_xpath::{Axis, Expr, NodeTest, Type};

use crate::{
    Emit, Extras, Form, Format, Items, Notation, Op, OpId, Planner, Property, Scalar, Site,
    scalar::convert,
    set::{Part, Set},
};

pub(crate) enum Output {
    Strings(OpId),
    /// With the table of the items, if the coordinator is to have it.
    Emitted(Vec<(Site, Emit)>, Option<OpId>),
}

impl Planner<'_> {
    pub(crate) fn output(&mut self, query: &Expr, extras: &Extras) -> Output {
        let (format, limit) = (self.options.format, self.options.limit);
        if query.value_type() != Type::Nodes {
            let value = if format == Format::Count {
                convert(Scalar::number(limit.map_or(1, |limit| limit.min(1)) as f64), Type::String)
            } else {
                let context = self.top_context();
                self.scalar(&context, query, Type::String)
            };
            return Output::Strings(self.column(value));
        }
        let mut set = match &extras.result {
            Some(nodes) => self.listed(nodes.clone()),
            None => self.select(query),
        };
        if let Some(only) = &extras.only {
            set = self.restrict(&set, |path| only.has(path));
        }
        if let Some(count) = limit {
            // Emitted streams are cut to length as they are merged.
            let emitted = matches!(format, Format::Xml | Format::Text);
            set = if emitted { self.first(&set, count) } else { self.take(&set, count) };
        }
        match format {
            Format::Count => {
                let count = self.count_set(&set);
                Output::Strings(self.column(convert(count, Type::String)))
            }
            Format::Place => Output::Strings(self.locate(&set, extras)),
            Format::Nodes => Output::Emitted(Vec::new(), Some(self.table(&set))),
            Format::Xml | Format::Text => {
                let is_listed =
                    self.options.listed.is_some_and(|most| self.rows(&set) as u64 <= most);
                let listed = is_listed.then(|| self.table(&set));
                Output::Emitted(self.emit(&set, format, listed), listed)
            }
        }
    }

    fn locate(&mut self, set: &Set, extras: &Extras) -> OpId {
        let guide = self.guide;
        let line = guide.step(&set.paths(), Axis::AncestorOrSelf, &NodeTest::Node);
        let line =
            line.filter(|path| !matches!(guide.kind(path), Kind::Attribute | Kind::Namespace));
        let documents = self.documents_of(set);
        let kin = self.within(&line, &documents);
        let names = self.names(set, Property::LocalName);
        let (nodes, kin, names) = (self.table(set), self.table(&kin), self.column(names));
        let (notation, names_documents) = match &extras.notation {
            Notation::Label(numbering) => {
                let numbering = numbering.only(&line.union(&set.paths()));
                (Notation::Label(numbering), guide.stats(ROOT).count > 1)
            }
            notation => (notation.clone(), extras.names_documents),
        };
        let places = self.add(Op::Locate { nodes, kin, names, notation });
        if !names_documents {
            return places;
        }
        let kin = self.add(Op::Nothing);
        self.add(Op::Locate { nodes, kin, names: places, notation: Notation::InDocument })
    }

    /// Each site that holds bytes of some items is given those items.
    fn emit(&mut self, set: &Set, format: Format, listed: Option<OpId>) -> Vec<(Site, Emit)> {
        let guide = self.guide;
        let mut sites = BTreeMap::<Site, (Vec<Part>, PathSet)>::new();
        for part in self.by_site(set).parts {
            let read = match format {
                Format::Text => self.text_paths(&part.paths).union(&part.paths),
                _ => guide.subtrees(&part.paths),
            };
            for (site, paths) in self.paths_by_site(&read) {
                let (parts, all) = sites.entry(site).or_default();
                parts.push(part.clone());
                *all = all.union(&paths);
            }
        }
        let keyed = sites.len() > 1 || self.options.keyed;
        let emit = |(site, (parts, paths)): (Site, (Vec<Part>, PathSet))| {
            let is_verbatim = |path| match guide.kind(path) {
                Kind::Element => guide.stats(path).tagged == 0,
                kind => kind.is_child(),
            };
            let verbatim = parts.iter().all(|part| part.paths.paths().all(is_verbatim));
            let table = self.table(&Set { parts });
            let items = match self.graph.op(table) {
                Op::Scan(scan) if self.site(scan.paths[0]) == site && listed != Some(table) => {
                    Items::Scan(scan.clone())
                }
                _ => Items::Table(table),
            };
            let fragments: BTreeSet<_> =
                paths.paths().map(|path| guide.fragment(stored(path))).collect();
            let form = match format {
                Format::Text => Form::Text(paths.filter(|path| guide.kind(path) == Kind::Text)),
                _ if verbatim => Form::Verbatim,
                _ => Form::Xml,
            };
            let (fragments, no_cache) = (fragments.into_iter().collect(), self.options.no_cache);
            (site, Emit { items, fragments, form, keyed, no_cache })
        };
        sites.into_iter().map(emit).collect()
    }
}
