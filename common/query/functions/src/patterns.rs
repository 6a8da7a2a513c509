//! Functions on regular expressions.

use std::{cell::RefCell, ops::Range, rc::Rc};

use kakera_model::{
    Error, QName, Receiver, Result, Sequence, SequenceBuilder, Text, TreeBuilder, namespace,
};
use kakera_values::{Groups, Pattern, PatternError};

use crate::{Arguments, Builtin, Context, Effects, strings::checked};

pub const FUNCTIONS: &[Builtin] = &[
    Builtin::new("fn:matches", "(xs:string?, xs:string) as xs:boolean", matches),
    Builtin::new("fn:matches", "(xs:string?, xs:string, xs:string) as xs:boolean", matches),
    Builtin::new("fn:replace", "(xs:string?, xs:string, xs:string) as xs:string", replace),
    Builtin::new(
        "fn:replace",
        "(xs:string?, xs:string, xs:string, xs:string) as xs:string",
        replace,
    ),
    Builtin::new("fn:tokenize", "(xs:string?) as xs:string*", words),
    Builtin::new("fn:tokenize", "(xs:string?, xs:string) as xs:string*", tokenize),
    Builtin::new("fn:tokenize", "(xs:string?, xs:string, xs:string) as xs:string*", tokenize),
    Builtin::new(
        "fn:analyze-string",
        "(xs:string?, xs:string) as element(fn:analyze-string-result)",
        analyze,
    )
    .effects(Effects::MakesNodes),
    Builtin::new(
        "fn:analyze-string",
        "(xs:string?, xs:string, xs:string) as element(fn:analyze-string-result)",
        analyze,
    )
    .effects(Effects::MakesNodes),
];

/// Carries an error of the query, or of its pattern, out of a search.
pub(crate) struct Failure(pub Error);

impl From<PatternError> for Failure {
    fn from(cause: PatternError) -> Self {
        Self(pattern_error(cause))
    }
}

pub(crate) fn pattern_error(cause: PatternError) -> Error {
    match cause {
        PatternError::Flag(_) => Error::new("FORX0001", cause),
        PatternError::Syntax { .. } => Error::new("FORX0002", cause),
        PatternError::MatchesEmpty => {
            Error::new("FORX0003", "the regular expression matches the empty string")
        }
        PatternError::Replacement => Error::new("FORX0004", cause),
        PatternError::TooLarge | PatternError::Growth | PatternError::Steps => Error::limit(cause),
    }
}

/// A thread keeps its latest patterns, newest first, so that a search takes no lock.
pub(crate) fn compiled(text: &str, flags: &str) -> Result<Rc<Pattern>> {
    const MOST_KEPT: usize = 64;
    const MOST_KEPT_BYTES: usize = 16 << 20;
    thread_local! {
        static KEPT: RefCell<Vec<(Text, Text, Rc<Pattern>)>> = const { RefCell::new(Vec::new()) };
    }
    KEPT.with_borrow_mut(|kept| {
        if let Some((.., pattern)) = kept.iter().find(|known| known.0 == text && known.1 == flags) {
            return Ok(pattern.clone());
        }
        let pattern = Rc::new(Pattern::with_backtracking(text, flags).map_err(pattern_error)?);
        kept.truncate(MOST_KEPT - 1);
        while kept.iter().map(|known| known.2.weight()).sum::<usize>() > MOST_KEPT_BYTES {
            kept.pop();
        }
        kept.insert(0, (text.into(), flags.into(), pattern.clone()));
        Ok(pattern)
    })
}

fn matches(_: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    Ok(compiled(args.str(1), args.str(2))?.is_match(args.str(0)).map_err(pattern_error)?.into())
}

fn replace(_: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let mut text = String::with_capacity(args.str(0).len());
    let pattern = compiled(args.str(1), args.str(3))?;
    pattern.replace(args.str(0), args.str(2), &mut text).map_err(pattern_error)?;
    checked(text)
}

fn words(_: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let mut parts = SequenceBuilder::default();
    kakera_values::tokens(args.str(0)).try_for_each(|word| parts.push(word.into()))?;
    Ok(parts.finish())
}

fn tokenize(_: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let mut parts = SequenceBuilder::default();
    compiled(args.str(1), args.str(2))?
        .split(args.str(0), |part| parts.push(part.into()).map_err(Failure))
        .map_err(|failure| failure.0)?;
    Ok(parts.finish())
}

fn analyze(_: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let pattern = compiled(args.str(1), args.str(2))?;
    let text = args.str(0);
    let mut analysis =
        Analysis { text, written: 0, parents: pattern.parents(), tree: TreeBuilder::new(None) };
    analysis.start("analyze-string-result")?;
    pattern
        .each_match(text, |found, groups| analysis.matched(found, groups).map_err(Failure))
        .map_err(|failure| failure.0)?;
    analysis.unmatched(text.len())?;
    analysis.tree.end()?;
    Ok(analysis.tree.finish()?.into())
}

struct Analysis<'a> {
    text: &'a str,
    /// How many bytes of the text are in the tree.
    written: usize,
    parents: &'a [usize],
    tree: TreeBuilder,
}

impl Analysis<'_> {
    fn start(&mut self, local: &str) -> Result<()> {
        self.tree.start_element(&QName::new(namespace::FN, "fn", local), &[])
    }

    fn write_to(&mut self, end: usize) -> Result<()> {
        let start = std::mem::replace(&mut self.written, end);
        if start < end { self.tree.text(&self.text[start..end]) } else { Ok(()) }
    }

    fn unmatched(&mut self, end: usize) -> Result<()> {
        if self.written == end {
            return Ok(());
        }
        self.start("non-match")?;
        self.write_to(end)?;
        self.tree.end()
    }

    fn matched(&mut self, found: Range<usize>, groups: Groups<'_>) -> Result<()> {
        self.unmatched(found.start)?;
        self.start("match")?;
        self.finish_group(0, found.end, groups)
    }

    /// Writes the rest of a group, with those inside it. Their depth is limited by the pattern's.
    fn finish_group(&mut self, parent: usize, end: usize, groups: Groups<'_>) -> Result<()> {
        let children = (1..).zip(self.parents).filter(|(_, own)| **own == parent);
        let mut children: Vec<_> =
            children.filter_map(|(number, _)| Some((groups(number)?, number))).collect();
        children.sort_by_key(|(range, _)| (range.start, range.end));
        for (range, number) in children {
            // One that matched only in an earlier round of its parent lies outside it.
            if range.start >= self.written && range.end <= end {
                self.write_to(range.start)?;
                self.start("group")?;
                self.tree.attribute(&QName::new("", "", "nr"), &number.to_string())?;
                self.finish_group(number, range.end, groups)?;
            }
        }
        self.write_to(end)?;
        self.tree.end()
    }
}
