//! Functions on sequences, and on truth.

use kakera_values::round;
use kakera_xpath::Comparison;

use super::{Builtin, Gives, Reads::Nothing, function, one, streamed};
use crate::{
    ast::Order,
    budget,
    error::{Result, error},
    eval::{Machine, sort},
    value::{Item, Items, Sequence, compare_values},
};

pub const ALL: &[Builtin] = &[
    function("boolean", 1..=1, |_, args| one(args[0].truth()?)).reading(Nothing).test(),
    function("not", 1..=1, |_, args| one(!args[0].truth()?)).reading(Nothing).test(),
    function("empty", 1..=1, streamed).reading(Nothing).test(),
    function("exists", 1..=1, streamed).reading(Nothing).test(),
    function("data", 1..=1, |it, args| it.atoms(&args[0])),
    function("head", 1..=1, |_, args| args[0].slice(0..1)).part(),
    function("tail", 1..=1, |_, args| args[0].slice(1..usize::MAX)).part(),
    function("reverse", 1..=1, |_, args| Sequence::collect(args[0].iter().rev())).part(),
    function("unordered", 1..=1, |_, args| Ok(args[0].clone())).part(),
    function("subsequence", 2..=3, |it, args| {
        let first = round(it.double(&args[1])?);
        let length = args.get(2).map(|length| it.double(length)).transpose()?;
        let end = length.map_or(f64::INFINITY, |length| first + round(length));
        let index = |position: f64| (position - 1.0) as usize;
        args[0].slice(if first < end { index(first)..index(end) } else { 0..0 })
    })
    .part(),
    function("remove", 2..=2, |it, args| {
        let position = it.integer(&args[1])?;
        let others = args[0].iter().zip(1..).filter(|(_, own)| *own != position);
        Sequence::collect(others.map(|(item, _)| item))
    })
    .part(),
    function("insert-before", 3..=3, |it, args| {
        let before = it.integer(&args[1])?.max(1) as usize - 1;
        let (head, tail) = (args[0].slice(0..before)?, args[0].slice(before..usize::MAX)?);
        Sequence::collect(head.iter().chain(args[2].iter()).chain(tail.iter()))
    })
    .reading(Nothing),
    function("index-of", 2..=2, |it, args| {
        let (wanted, mut found) = (it.one_atom(&args[1])?, Items::default());
        for (index, item) in args[0].iter().enumerate() {
            it.tick()?;
            let is_equal = compare_values(Comparison::Equal, &it.atom(item)?, &wanted);
            found.extend(is_equal.unwrap_or(false).then(|| Item::from(index + 1)))?;
        }
        Ok(found.finish())
    }),
    function("distinct-values", 1..=1, streamed),
    Builtin { gives: Gives::Part, ..function("sort", 1..=1, sorted) },
    function("zero-or-one", 1..=1, |_, args| sized(args, 0..=1, "FORG0003", "at most one")).part(),
    function("one-or-more", 1..=1, |_, args| sized(args, 1..=usize::MAX, "FORG0004", "an")).part(),
    function("exactly-one", 1..=1, |_, args| sized(args, 1..=1, "FORG0005", "exactly one")).part(),
    function("error", 0..=3, |it, args| {
        let code = match args.first().map(|code| it.optional_atom(code)).transpose()?.flatten() {
            Some(Item::Name(name)) if name.prefix == "err" => name.local.clone(),
            Some(Item::Name(name)) => name.to_string(),
            Some(_) => return Err(error("XPTY0004", "error() takes an xs:QName or (), then text")),
            None => "FOER0000".to_owned(),
        };
        let cause = args.get(1).map(|cause| it.one_text(cause)).transpose()?;
        let cause = cause.as_deref().unwrap_or("the query called error()");
        Err(error(&code, &cause[..cause.floor_char_boundary(1024)]))
    }),
];

fn sized(
    args: &[Sequence],
    lengths: std::ops::RangeInclusive<usize>,
    code: &str,
    how_many: &str,
) -> Result<Sequence> {
    match args[0].len() {
        length if lengths.contains(&length) => Ok(args[0].clone()),
        length => Err(error(code, format!("expected {how_many} item, and got {length}"))),
    }
}

fn sorted(it: &mut Machine<'_>, args: &[Sequence]) -> Result<Sequence> {
    budget::check(args[0].len().saturating_mul(3 * size_of::<Item>()))?;
    let keys: Vec<_> = args[0].iter().map(|item| it.atom(item).map(Some)).collect::<Result<_>>()?;
    let mut rows: Vec<_> = (0..keys.len()).collect();
    sort(&mut rows, &keys, Order { is_descending: false, is_empty_greatest: false })?;
    Sequence::collect(rows.into_iter().map(|row| args[0].at(row)))
}
