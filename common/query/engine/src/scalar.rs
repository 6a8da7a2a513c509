//! Evaluates an expression row after row. Strings are built in buffers that each row reuses, so a
//! filter over a gigabyte of text holds one value at a time.

use kakera_block::Node;
use kakera_plan::Scalar;
use kakera_values::{self as values, Pattern, Translation};
use kakera_xpath::{Arithmetic, Comparison, Function, Type};
use memchr::memmem;

use crate::{
    Error, Result,
    context::{Context, Pace},
    groups::Groups,
    read::{NodeReader, read_all},
    sets,
    table::{Strings, Table, Tables, at, common_rows, concat},
    vector,
};

pub(crate) fn compute(scalar: &Scalar, tables: &Tables, context: &Context) -> Result<Table> {
    if let Scalar::Read(read) = scalar {
        return read_all(read, tables, context).map(Table::Strings);
    }
    let rows = rows_of(scalar, tables)?;
    if let Some(column) = vector::evaluate(scalar, rows, tables, context)? {
        return Ok(column);
    }
    let job = Job { scalar, tables, context, rows, least: slice_rows(scalar) };
    Ok(match scalar.value_type() {
        Type::Boolean => Table::Booleans(concat(job.run(|out: &mut Vec<_>, bound, row| {
            out.push(bound.boolean(row, context)?);
            Ok(Some(0))
        })?)),
        Type::Number => Table::Numbers(concat(job.run(|out: &mut Vec<_>, bound, row| {
            out.push(bound.number(row, context)?);
            Ok(Some(0))
        })?)),
        _ => Table::Strings(Strings::concat(job.run(|out: &mut Strings, bound, row| {
            out.text.push_str(bound.string(row, context)?);
            out.end_row();
            Ok(Some(out.weight()))
        })?)),
    })
}

pub(crate) fn filter(
    nodes: &[Node],
    test: &Scalar,
    limit: Option<u64>,
    tables: &Tables,
    context: &Context,
) -> Result<Vec<Node>> {
    common_rows([rows_of(test, tables)?, nodes.len()])?;
    if let Some(Table::Booleans(mask)) = vector::evaluate(test, nodes.len(), tables, context)? {
        let mut kept = sets::masked(nodes, mask.into_iter());
        kept.truncate(limit.map_or(usize::MAX, |limit| limit as usize));
        return Ok(kept);
    }
    let least = if limit.is_some() { usize::MAX } else { slice_rows(test) };
    let job = Job { scalar: test, tables, context, rows: nodes.len(), least };
    Ok(concat(job.run(|out: &mut Vec<Node>, bound, row| {
        if limit == Some(out.len() as u64) {
            return Ok(None);
        }
        if bound.boolean(row, context)? {
            out.push(nodes[row]);
        }
        Ok(Some(0))
    })?))
}

fn rows_of(scalar: &Scalar, tables: &Tables) -> Result<usize> {
    match scalar {
        Scalar::Column(table, _) | Scalar::Exists(table) | Scalar::First(table, _) => {
            Ok(tables.get(*table)?.rows())
        }
        Scalar::Read(read) => Ok(tables.get(read.nodes)?.rows()),
        _ => {
            let sizes = scalar.operands().into_iter().map(|operand| rows_of(operand, tables));
            common_rows(sizes.collect::<Result<Vec<_>>>()?)
        }
    }
}

/// The fewest rows that are worth a thread.
fn slice_rows(scalar: &Scalar) -> usize {
    let own = if scalar.value_type() == Type::String { 1 << 9 } else { 1 << 15 };
    scalar.operands().into_iter().map(slice_rows).fold(own, usize::min)
}

struct Job<'a> {
    scalar: &'a Scalar,
    tables: &'a Tables,
    context: &'a Context,
    rows: usize,
    least: usize,
}

impl Job<'_> {
    /// `step` gives the bytes that it has built, or `None` to stop.
    #[inline]
    fn run<T: Default + Send>(
        &self,
        step: impl Fn(&mut T, &mut Bound<'_>, usize) -> Result<Option<usize>> + Sync,
    ) -> Result<Vec<T>> {
        let work = (1 << 16) / slice_rows(self.scalar);
        self.context.in_slices(self.rows, self.least, |rows, slices| {
            let (mut out, mut pace, mut checked) = (T::default(), Pace::default(), 0);
            let mut bound = Bound::new(self.scalar, self.tables, self.context)?;
            for row in rows {
                let Some(built) = step(&mut out, &mut bound, row)? else { break };
                pace.step(self.context, work + (built - checked) / 16, built * slices)?;
                checked = built;
            }
            Ok(out)
        })
    }
}

/// A [`Scalar`] with its tables looked up, and the state that one thread needs to evaluate it.
enum Bound<'a> {
    Boolean(bool),
    Number(f64),
    String(&'a str),
    Booleans(&'a [bool]),
    Numbers(&'a [f64]),
    Strings(&'a Strings),
    Exists(&'a Groups),
    First(&'a Groups, Box<Bound<'a>>),
    Read(Box<NodeReader<'a>>),
    /// `and` stops at the first false, and `or` at the first true.
    Logic {
        stop_at: bool,
        operands: Vec<Bound<'a>>,
    },
    Compare(Comparison, Type, Box<[Bound<'a>; 2]>),
    Arithmetic(Arithmetic, Box<[Bound<'a>; 2]>),
    Negate(Box<Bound<'a>>),
    Call(Box<Call<'a>>),
}

pub(crate) const MISTYPED: Error = Error::Protocol("an operand has the wrong type");

impl<'a> Bound<'a> {
    fn new(scalar: &'a Scalar, tables: &'a Tables, context: &Context) -> Result<Self> {
        let bind = |scalar| Self::new(scalar, tables, context);
        let all = |all: &'a [Scalar]| all.iter().map(bind).collect::<Result<Vec<_>>>();
        Ok(match scalar {
            Scalar::Boolean(value) => Self::Boolean(*value),
            Scalar::Number(value) => Self::Number(value.0),
            Scalar::String(text) => Self::String(text),
            Scalar::Column(column, Type::Boolean) => Self::Booleans(tables.booleans(*column)?),
            Scalar::Column(column, Type::Number) => Self::Numbers(tables.numbers(*column)?),
            Scalar::Column(column, _) => Self::Strings(tables.strings(*column)?),
            Scalar::Exists(groups) => Self::Exists(tables.groups(*groups)?),
            Scalar::First(groups, value) => {
                Self::First(tables.groups(*groups)?, Box::new(bind(value)?))
            }
            Scalar::Read(read) => Self::Read(Box::new(NodeReader::new(read, tables, context)?)),
            Scalar::And(operands) => Self::Logic { stop_at: false, operands: all(operands)? },
            Scalar::Or(operands) => Self::Logic { stop_at: true, operands: all(operands)? },
            Scalar::Compare(comparison, left, right) => {
                Self::Compare(*comparison, left.value_type(), Box::new([bind(left)?, bind(right)?]))
            }
            Scalar::Arithmetic(operator, left, right) => {
                Self::Arithmetic(*operator, Box::new([bind(left)?, bind(right)?]))
            }
            Scalar::Negate(value) => Self::Negate(Box::new(bind(value)?)),
            Scalar::Call(function, arguments) => Self::Call(Box::new(Call {
                function: *function,
                first_type: arguments.first().map_or(Type::Nodes, Scalar::value_type),
                arguments: all(arguments)?,
                buffer: String::new(),
                prepared: Prepared::default(),
            })),
        })
    }

    fn boolean(&mut self, row: usize, context: &Context) -> Result<bool> {
        Ok(match self {
            Self::Boolean(value) => *value,
            Self::Booleans(column) => at(column, row),
            Self::Exists(groups) => groups.first(row).is_some(),
            Self::First(groups, value) => match groups.first(row) {
                Some(item) => value.boolean(item, context)?,
                None => false,
            },
            Self::Logic { stop_at, operands } => {
                for operand in operands {
                    if operand.boolean(row, context)? == *stop_at {
                        return Ok(*stop_at);
                    }
                }
                !*stop_at
            }
            Self::Compare(comparison, common, operands) => {
                let [left, right] = &mut **operands;
                match common {
                    Type::Number => {
                        comparison.holds(left.number(row, context)?, right.number(row, context)?)
                    }
                    Type::Boolean => {
                        comparison.holds(left.boolean(row, context)?, right.boolean(row, context)?)
                    }
                    _ => comparison.holds(left.string(row, context)?, right.string(row, context)?),
                }
            }
            Self::Call(call) => call.boolean(row, context)?,
            _ => return Err(MISTYPED),
        })
    }

    fn number(&mut self, row: usize, context: &Context) -> Result<f64> {
        Ok(match self {
            Self::Number(value) => *value,
            Self::Numbers(column) => at(column, row),
            Self::First(groups, value) => match groups.first(row) {
                Some(item) => value.number(item, context)?,
                None => f64::NAN,
            },
            Self::Arithmetic(operator, operands) => {
                operator.apply(operands[0].number(row, context)?, operands[1].number(row, context)?)
            }
            Self::Negate(value) => -value.number(row, context)?,
            Self::Call(call) => call.number(row, context)?,
            _ => return Err(MISTYPED),
        })
    }

    fn string(&mut self, row: usize, context: &Context) -> Result<&str> {
        match self {
            Self::String(text) => Ok(text),
            Self::Strings(column) => Ok(column.at(row)),
            Self::First(groups, value) => {
                groups.first(row).map_or(Ok(""), |item| value.string(item, context))
            }
            Self::Read(reader) => reader.read(row, context),
            Self::Call(call) => call.string(row, context),
            _ => Err(MISTYPED),
        }
    }
}

struct Call<'a> {
    function: Function,
    first_type: Type,
    arguments: Vec<Bound<'a>>,
    buffer: String,
    prepared: Prepared,
}

/// What a function derives from its later arguments, kept for as long as they stay the same.
#[derive(Default)]
struct Prepared {
    finder: Option<memmem::Finder<'static>>,
    keys: [String; 2],
    translation: Option<Translation>,
    pattern: Option<Pattern>,
}

impl Prepared {
    fn find(&mut self, text: &str, needle: &str, constant: bool) -> Option<usize> {
        if !constant {
            return memmem::find(text.as_bytes(), needle.as_bytes());
        }
        self.finder
            .get_or_insert_with(|| memmem::Finder::new(needle).into_owned())
            .find(text.as_bytes())
    }

    fn rekey(&mut self, keys: [&str; 2]) {
        if self.keys != keys {
            *self = Self { keys: keys.map(str::to_owned), ..Self::default() };
        }
    }

    fn translation(&mut self, from: &str, to: &str) -> &Translation {
        self.rekey([from, to]);
        self.translation.get_or_insert_with(|| Translation::new(from, to))
    }

    fn pattern(&mut self, pattern: &str, flags: &str) -> Result<&Pattern> {
        self.rekey([pattern, flags]);
        let compiled = self.pattern.take().map_or_else(|| Pattern::new(pattern, flags), Ok);
        Ok(self.pattern.insert(compiled.map_err(bad_pattern)?))
    }
}

fn bad_pattern(error: values::PatternError) -> Error {
    Error::Query(error.to_string().into())
}

fn flags<'b>(rest: &'b mut [Bound<'_>], row: usize, context: &Context) -> Result<&'b str> {
    rest.first_mut().map_or(Ok(""), |flags| flags.string(row, context))
}

impl Call<'_> {
    fn boolean(&mut self, row: usize, context: &Context) -> Result<bool> {
        Ok(match (self.function, &mut self.arguments[..]) {
            (Function::Not, [value]) => !value.boolean(row, context)?,
            (Function::Boolean, [value]) if self.first_type == Type::Number => {
                vector::is_true(value.number(row, context)?)
            }
            (Function::Boolean, [value]) => !value.string(row, context)?.is_empty(),
            (Function::Matches, [text, pattern, rest @ ..]) => {
                let pattern = self
                    .prepared
                    .pattern(pattern.string(row, context)?, flags(rest, row, context)?)?;
                pattern.is_match(text.string(row, context)?).map_err(bad_pattern)?
            }
            (function, [text, other]) => {
                let constant = matches!(other, Bound::String(_));
                let (text, other) = (text.string(row, context)?, other.string(row, context)?);
                match function {
                    Function::Contains => self.prepared.find(text, other, constant).is_some(),
                    Function::StartsWith => text.starts_with(other),
                    Function::EndsWith => text.ends_with(other),
                    Function::Lang => values::lang_matches(text, other),
                    _ => return Err(MISTYPED),
                }
            }
            _ => return Err(MISTYPED),
        })
    }

    fn number(&mut self, row: usize, context: &Context) -> Result<f64> {
        let [value] = &mut self.arguments[..] else { return Err(MISTYPED) };
        Ok(match self.function {
            Function::Number if self.first_type == Type::Boolean => {
                value.boolean(row, context)?.into()
            }
            Function::Number => values::parse_number(value.string(row, context)?.as_bytes()),
            Function::StringLength => values::length(value.string(row, context)?) as f64,
            function => vector::rounding(function)?(value.number(row, context)?),
        })
    }

    fn string(&mut self, row: usize, context: &Context) -> Result<&str> {
        let Self { function, first_type, arguments, buffer, prepared } = self;
        buffer.clear();
        match (*function, &mut arguments[..]) {
            (Function::String, [value]) if *first_type == Type::Boolean => {
                return Ok(if value.boolean(row, context)? { "true" } else { "false" });
            }
            (Function::String, [value]) => {
                values::write_number(value.number(row, context)?, buffer)
            }
            (Function::Concat, parts) => {
                for part in parts {
                    buffer.push_str(part.string(row, context)?);
                    check_size(buffer.len(), context)?;
                }
            }
            (Function::SubstringBefore | Function::SubstringAfter, [text, needle]) => {
                let constant = matches!(needle, Bound::String(_));
                let (text, needle) = (text.string(row, context)?, needle.string(row, context)?);
                return Ok(match prepared.find(text, needle, constant) {
                    Some(at) if *function == Function::SubstringBefore => &text[..at],
                    Some(at) => &text[at + needle.len()..],
                    None => "",
                });
            }
            (Function::Substring, [text, start, rest @ ..]) => {
                let length =
                    rest.first_mut().map(|length| length.number(row, context)).transpose()?;
                return Ok(values::substring(
                    text.string(row, context)?,
                    start.number(row, context)?,
                    length,
                ));
            }
            (Function::NormalizeSpace, [text]) => {
                values::normalize_space(text.string(row, context)?, buffer)
            }
            (Function::Translate, [text, from, to]) => {
                let translation =
                    prepared.translation(from.string(row, context)?, to.string(row, context)?);
                translation.apply(text.string(row, context)?, buffer);
            }
            (Function::Replace, [text, pattern, replacement, rest @ ..]) => {
                let pattern =
                    prepared.pattern(pattern.string(row, context)?, flags(rest, row, context)?)?;
                let (text, replacement) =
                    (text.string(row, context)?, replacement.string(row, context)?);
                pattern.replace(text, replacement, buffer).map_err(bad_pattern)?;
                check_size(buffer.len(), context)?;
            }
            (Function::LowerCase, [text]) => *buffer = text.string(row, context)?.to_lowercase(),
            (Function::UpperCase, [text]) => *buffer = text.string(row, context)?.to_uppercase(),
            _ => return Err(MISTYPED),
        }
        Ok(buffer)
    }
}

#[inline]
fn check_size(bytes: usize, context: &Context) -> Result<()> {
    const LARGE: usize = 1 << 16;
    if bytes > LARGE { context.check(bytes) } else { Ok(()) }
}
