//! The notation of FLWOR expressions.

use super::{Printer, list, var};
use crate::ir::{Aggregate, Clause, Expr, OrderKey, WindowCondition};

impl Printer<'_> {
    pub(super) fn flwor(&self, clauses: &[Clause], result: &Expr) -> String {
        let lines: String = clauses.iter().map(|clause| self.clause(clause) + "\n").collect();
        format!("{lines}return {}", self.indented(result))
    }

    /// An expression that follows a keyword. One that is itself lines of keywords goes below it.
    pub(super) fn indented(&self, expr: &Expr) -> String {
        let text = self.expr(expr);
        let is_bracketed =
            text.lines().next().is_some_and(|first| first.ends_with(['(', '{', '[', ' ']));
        if is_bracketed || !text.contains('\n') {
            text
        } else {
            format!("\n  {}", text.replace('\n', "\n  "))
        }
    }

    fn clause(&self, clause: &Clause) -> String {
        match clause {
            Clause::For { var: own, position, allows_empty, input } => {
                let empty = if *allows_empty { " allowing empty" } else { "" };
                let position = position.map(|it| format!(" at {}", var(it))).unwrap_or_default();
                format!("for {}{empty}{position} in {}", var(*own), self.indented(input))
            }
            Clause::Let(own, value) => format!("let {} := {}", var(*own), self.indented(value)),
            Clause::Where(test) => format!("where {}", self.indented(test)),
            Clause::Count(own) => format!("count {}", var(*own)),
            Clause::OrderBy(keys) => {
                format!("order by {}", list(keys.iter().map(|key| self.order_key(key))))
            }
            Clause::GroupBy { keys, members, aggregates } => {
                let keys = keys
                    .iter()
                    .map(|key| format!("{} := {}", var(key.var), self.indented(&key.key)));
                let members = members
                    .iter()
                    .map(|(each, all)| format!("\n  holding {} := {}", var(*all), var(*each)));
                let aggregates = aggregates.iter().map(|it| self.aggregate(it));
                format!("group by {}{}", list(keys), members.chain(aggregates).collect::<String>())
            }
            Clause::Window(window) => {
                let kind = if window.is_sliding { "sliding" } else { "tumbling" };
                let word = if window.is_only_end { "only end" } else { "end" };
                let end = window.end.as_ref().map(|end| self.window_condition(word, end));
                let start = self.window_condition("start", &window.start);
                let input = self.indented(&window.input);
                format!(
                    "for {kind} window {} in {input}{start}{}",
                    var(window.var),
                    end.unwrap_or_default()
                )
            }
        }
    }

    fn order_key(&self, key: &OrderKey) -> String {
        let direction = if key.is_descending { " descending" } else { "" };
        let empty = if key.is_empty_greatest { " empty greatest" } else { "" };
        format!("{}{direction}{empty}", self.indented(&key.key))
    }

    fn aggregate(&self, aggregate: &Aggregate) -> String {
        let name = aggregate.function.name().trim_start_matches("fn:");
        let order = if aggregate.member.is_some() { " in document order" } else { "" };
        format!(
            "\n  running {} := {name}({}){order}",
            var(aggregate.var),
            self.indented(&aggregate.input)
        )
    }

    fn window_condition(&self, word: &str, condition: &WindowCondition) -> String {
        let WindowCondition { item, position, previous, next, when } = condition;
        let parts = [("", item), (" at", position), (" previous", previous), (" next", next)];
        let vars: String = parts
            .iter()
            .filter_map(|(word, own)| Some(format!("{word} {}", var((**own)?))))
            .collect();
        format!("\n  {word}{vars} when {}", self.indented(when))
    }
}
