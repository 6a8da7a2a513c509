//! Function calls, and the checks on their arguments.

use kakera_values::{Pattern, PatternError};

use super::{Parser, Tree};
use crate::{Error, Expr, Function, advice, lexer::Kind};

/// Compiling can take milliseconds and parsing cannot be cancelled, so a query's later patterns
/// are left for the evaluator to refuse.
const MOST_PATTERNS_CHECKED: usize = 16;

impl Parser<'_> {
    /// The current token is a name, and the next is `(`.
    pub(super) fn call(&mut self) -> Result<Tree, Error> {
        let name = self.advance();
        let Some(function) = Function::named(name.text) else {
            return Err(self.invalid(name.offset, &advice::unknown_function(name.text)));
        };
        self.advance();
        let mut arguments = Vec::new();
        while !self.take(Kind::CloseParenthesis) {
            if !arguments.is_empty() && !self.take(Kind::Comma) {
                return Err(self.unexpected("an operator, `,` or `)`"));
            }
            arguments.push(self.expression()?);
        }
        self.checked_call(function, arguments, name.offset)
    }

    fn checked_call(
        &mut self,
        function: Function,
        mut arguments: Vec<Tree>,
        offset: usize,
    ) -> Result<Tree, Error> {
        if !function.arity().contains(&arguments.len()) {
            return Err(self.invalid(offset, &advice::wrong_arity(function, arguments.len())));
        }
        if arguments.is_empty() && function.arity().contains(&1) {
            arguments.push(Tree { expr: Expr::context(), depth: 1, offset });
        }
        match (function, &arguments[..]) {
            (Function::Matches, [_, pattern, flags @ ..]) => {
                self.check_pattern(pattern, None, flags.first())?;
            }
            (Function::Replace, [_, pattern, replacement, flags @ ..]) => {
                self.check_pattern(pattern, Some(replacement), flags.first())?;
            }
            (_, [nodes]) if function.needs_nodes() => {
                self.require_nodes(nodes, &format!("{function}()"))?;
            }
            _ => {}
        }
        let depth = arguments.iter().map(|argument| argument.depth).max().unwrap_or(0);
        let arguments = arguments.into_iter().map(|argument| argument.expr).collect();
        self.above(depth, Expr::Call(function, arguments), offset)
    }

    /// Checks whichever of the arguments are known before the query runs.
    fn check_pattern(
        &mut self,
        pattern: &Tree,
        replacement: Option<&Tree>,
        flags: Option<&Tree>,
    ) -> Result<(), Error> {
        let letters = flags.map_or(Some(""), |flags| flags.expr.as_literal());
        let (Some(text), Some(letters)) = (pattern.expr.as_literal(), letters) else {
            return Ok(());
        };
        self.patterns += 1;
        if self.patterns > MOST_PATTERNS_CHECKED {
            return Ok(());
        }
        let outcome = Pattern::new(text, letters).and_then(|compiled| match replacement {
            Some(with) => {
                compiled.replace("", with.expr.as_literal().unwrap_or(""), &mut String::new())
            }
            None => Ok(()),
        });
        outcome.map_err(|error| {
            let culprit = match error {
                PatternError::Flag(_) => flags,
                PatternError::Replacement => replacement,
                _ => None,
            };
            self.invalid(culprit.unwrap_or(pattern).offset, &error.to_string())
        })
    }
}
