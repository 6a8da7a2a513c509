//! A plan, written for people.

use std::fmt::Write;

use kakera_guide::{Guide, PathSet};

use crate::{
    Answer, COORDINATOR, Distance, Emit, Form, Items, Join, Op, OpId, Operand, Plan, Property,
    Relation, Scalar, Scan, Scope, Site, Test,
};

/// What an operator did in a real run.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Measured {
    pub operator: OpId,
    pub rows: u64,
    /// The table's size when sent, or 0 if it stayed where it was made.
    pub bytes: u64,
    pub nanos: u64,
}

impl Measured {
    /// Stands for a subquery's [`Emit`].
    pub const EMIT: OpId = OpId::MAX;
}

impl Plan {
    /// The subqueries in the order that they run, with estimates and any measurements.
    pub fn describe(
        &self,
        guide: &Guide,
        site_name: impl Fn(Site) -> String,
        measured: &[(Site, Measured)],
    ) -> String {
        let mut ids: Vec<_> =
            self.subqueries.iter().flat_map(|(_, each)| &each.ops).map(|op| op.0).collect();
        ids.sort_unstable();
        ids.dedup();
        let writer = Writer { guide, ids };
        let mut out = String::new();
        for (site, subquery) in &self.subqueries {
            let actual = |id: OpId| {
                let found = measured.iter().find(|(at, each)| at == site && each.operator == id);
                found.map_or(String::new(), |(_, Measured { rows, bytes, nanos, .. })| {
                    let sent =
                        if *bytes > 0 { format!(", bytes sent {bytes}") } else { String::new() };
                    format!("  [real: rows {rows}{sent}, {:.3} ms]", *nanos as f64 / 1e6)
                })
            };
            let name =
                if *site == COORDINATOR { "the coordinator".to_owned() } else { site_name(*site) };
            let _ = writeln!(out, "On {name}:");
            for (id, op) in &subquery.ops {
                let estimate = self.estimates[*id as usize];
                let sent = match subquery.exports.contains(id) {
                    true => format!(", bytes sent {:.0}", estimate.bytes),
                    false => String::new(),
                };
                let (table, op, rows) = (writer.table(*id), writer.op(op), estimate.rows);
                let _ =
                    writeln!(out, "  {table} = {op}  (about: rows {rows:.0}{sent}){}", actual(*id));
            }
            if let Some(emit) = &subquery.emit {
                let _ = writeln!(out, "  {}{}", writer.emit(emit), actual(Measured::EMIT));
            }
        }
        let streams = self.subqueries.iter().filter(|(_, each)| each.emit.is_some()).count();
        let _ = match (self.answer, streams) {
            (Answer::Strings(table), _) => writeln!(out, "  answer with {}", writer.table(table)),
            (_, 0) => writeln!(out, "  answer with nothing"),
            (_, 1) => writeln!(out, "  pass the stream on"),
            _ => writeln!(out, "  merge {streams} streams by edge ID"),
        };
        out
    }
}

struct Writer<'a> {
    guide: &'a Guide,
    /// The operators in use, to number them without gaps.
    ids: Vec<OpId>,
}

impl Writer<'_> {
    fn table(&self, id: OpId) -> String {
        format!("t{}", self.ids.partition_point(|&other| other < id) + 1)
    }

    fn tables(&self, ids: &[OpId]) -> String {
        ids.iter().map(|&id| self.table(id)).collect::<Vec<_>>().join(", ")
    }

    fn paths(&self, paths: &PathSet) -> String {
        match &paths[..] {
            [] => "no path".to_owned(),
            [path] => self.guide.path_text(*path),
            [path, rest @ ..] => format!("{} and {} more", self.guide.path_text(*path), rest.len()),
        }
    }

    fn scan(&self, scan: &Scan) -> String {
        let mut text = format!("scan {}", self.paths(&scan.paths));
        let _ = match scan.scope {
            Scope::Everywhere => Ok(()),
            Scope::Within(table) => write!(text, " within {}", self.table(table)),
            Scope::Around(table) => write!(text, " around {}", self.table(table)),
        };
        let by = if scan.indexed { "index" } else { "value" };
        for test in &scan.tests {
            let _ = match test {
                Test::Equals(values) => write!(text, ", {by} in {values:?}"),
                Test::Number(comparison, value) => write!(text, ", {by} {comparison} {}", value.0),
                Test::Id => write!(text, ", IDs only"),
                Test::MayContain(needle) => write!(text, ", text index has {needle:?}"),
            };
        }
        text + &limit(scan.limit)
    }

    fn emit(&self, emit: &Emit) -> String {
        let items = match &emit.items {
            Items::Table(table) => self.table(*table),
            Items::Scan(scan) => format!("({})", self.scan(scan)),
        };
        let form = if matches!(emit.form, Form::Text(_)) { "text" } else { "XML" };
        format!("emit {items} as {form} from fragments {:?}", emit.fragments)
    }

    fn join(&self, join: &Join) -> String {
        let distance = |distance, side: &str| match distance {
            Distance::Exactly(levels) => format!("{levels} {side}"),
            Distance::OneOrMore => side.to_owned(),
            Distance::ZeroOrMore => format!("at or {side}"),
        };
        let relation = match join.relation {
            Relation::Same => "as itself".to_owned(),
            Relation::Below(levels) => distance(levels, "below"),
            Relation::Above(levels) => distance(levels, "above"),
            Relation::Following => "following".to_owned(),
            Relation::Preceding => "preceding".to_owned(),
            Relation::FollowingSibling => "as following sibling".to_owned(),
            Relation::PrecedingSibling => "as preceding sibling".to_owned(),
        };
        let bounds =
            join.bounds.map_or(String::new(), |bounds| format!(" in {}", self.table(bounds)));
        format!("{} with {} {relation}{bounds}", self.table(join.nodes), self.table(join.others))
    }

    fn operand(&self, operand: Operand) -> String {
        let by =
            operand.groups.map_or(String::new(), |groups| format!(" by {}", self.table(groups)));
        self.table(operand.values) + &by
    }

    fn op(&self, op: &Op) -> String {
        let name = match op {
            Op::Scan(scan) => return self.scan(scan),
            Op::Having(join) => return format!("semi-join {}", self.join(join)),
            Op::Link(join) => return format!("group {}", self.join(join)),
            Op::Compute(value) => return self.scalar(value),
            Op::Restrict { nodes, paths } => {
                return format!("{} on {}", self.table(*nodes), self.paths(paths));
            }
            Op::Take { nodes, count } => return self.table(*nodes) + &limit(Some(*count)),
            Op::Except { nodes, others } => {
                return format!("{} except {}", self.table(*nodes), self.table(*others));
            }
            Op::Filter { nodes, test, limit: most } => {
                return format!(
                    "filter {} by {}{}",
                    self.table(*nodes),
                    self.scalar(test),
                    limit(*most)
                );
            }
            Op::AnyPair { comparison, left, right } => {
                return format!(
                    "value join {} {comparison} {}",
                    self.operand(*left),
                    self.operand(*right)
                );
            }
            Op::Numbers { nodes: None, paths, .. } => {
                return format!("numbers of {}", self.paths(paths));
            }
            Op::Nothing => "nothing",
            Op::Document { .. } => "document",
            Op::Listed(_) => "listed",
            Op::Namespaces { .. } => "namespaces",
            Op::Union(_) => "union",
            Op::Reached { .. } => "members",
            Op::All { .. } => "one-group",
            Op::Compose { .. } => "compose",
            Op::Merge(_) => "merge-groups",
            Op::Slice { .. } => "slice",
            Op::Pairs { .. } => "pairs",
            Op::Keep { .. } => "keep-pairs",
            Op::Identify { .. } => "id",
            Op::Numbers { .. } => "numbers",
            Op::Assemble { .. } => "assemble",
            Op::Count { .. } => "count",
            Op::Sum { .. } => "sum",
            Op::StringJoin { .. } => "string-join",
            Op::Positions { .. } => "positions",
            Op::Sizes { .. } => "sizes",
            Op::Locate { .. } => "locate",
        };
        format!("{name}({})", self.tables(&op.inputs()))
    }

    fn scalar(&self, value: &Scalar) -> String {
        let operands = |separator: &str| {
            value
                .operands()
                .into_iter()
                .map(|each| self.scalar(each))
                .collect::<Vec<_>>()
                .join(separator)
        };
        match value {
            Scalar::Boolean(value) => format!("{value}()"),
            Scalar::Number(value) => kakera_values::format_number(value.0),
            Scalar::String(text) => format!("{text:?}"),
            Scalar::Column(table, _) => self.table(*table),
            Scalar::Exists(groups) => format!("exists({})", self.table(*groups)),
            Scalar::First(groups, _) => format!("first({}, {})", self.table(*groups), operands("")),
            Scalar::Read(read) => {
                let property = match read.property {
                    Property::Value { .. } | Property::Content => "value",
                    Property::Name => "name",
                    Property::LocalName => "local-name",
                    Property::NamespaceUri => "namespace-uri",
                };
                format!("{property}({})", self.table(read.nodes))
            }
            Scalar::And(_) => format!("({})", operands(" and ")),
            Scalar::Or(_) => format!("({})", operands(" or ")),
            Scalar::Compare(comparison, ..) => {
                format!("({})", operands(&format!(" {comparison} ")))
            }
            Scalar::Arithmetic(operator, ..) => format!("({})", operands(&format!(" {operator} "))),
            Scalar::Negate(_) => format!("-{}", operands("")),
            Scalar::Call(function, _) => format!("{function}({})", operands(", ")),
        }
    }
}

fn limit(limit: Option<u64>) -> String {
    limit.map_or(String::new(), |limit| format!(", first {limit}"))
}
