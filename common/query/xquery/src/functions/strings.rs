//! Functions on strings, and regular expressions.

use std::{fmt::Write, rc::Rc};

use kakera_values::{self as values, Pattern, Translation};

use super::{Builtin, function, one};
use crate::{
    budget,
    error::{Result, error},
    eval::{Machine, as_integer},
    name::{is_space, is_xml_character},
    value::{Item, Items, Sequence},
};

pub const ALL: &[Builtin] = &[
    function("string", 1..=1, |it, args| match args[0].optional("string()")? {
        Some(item) => one(it.string(item)?),
        None => one(""),
    }),
    function("concat", 2..=usize::MAX, |it, args| {
        let mut text = String::new();
        for arg in args {
            arg.optional("each part of a concatenation")?;
            it.join_strings(arg, "", &mut text)?;
        }
        one(text)
    }),
    function("string-join", 1..=2, |it, args| {
        let separator = args.get(1).map(|arg| it.one_text(arg)).transpose()?;
        let mut text = String::new();
        it.join_strings(&args[0], separator.as_deref().unwrap_or_default(), &mut text)?;
        one(text)
    }),
    function("substring", 2..=3, |it, args| {
        let length = args.get(2).map(|arg| it.double(arg)).transpose()?;
        one(values::substring(&it.text(&args[0])?, it.double(&args[1])?, length))
    }),
    function("string-length", 1..=1, |it, args| one(values::length(&it.text(&args[0])?))),
    function("normalize-space", 1..=1, |it, args| {
        let mut text = String::new();
        values::normalize_space(&it.text(&args[0])?, &mut text);
        one(text)
    }),
    function("upper-case", 1..=1, |it, args| one(it.text(&args[0])?.to_uppercase())),
    function("lower-case", 1..=1, |it, args| one(it.text(&args[0])?.to_lowercase())),
    function("translate", 3..=3, |it, args| {
        let (from, to, mut text) = (it.one_text(&args[1])?, it.one_text(&args[2])?, String::new());
        Translation::new(&from, &to).apply(&it.text(&args[0])?, &mut text);
        one(text)
    }),
    function("contains", 2..=2, |it, args| on_two(it, args, |a, b| a.contains(b).into())).test(),
    function("starts-with", 2..=2, |it, args| on_two(it, args, |a, b| a.starts_with(b).into()))
        .test(),
    function("ends-with", 2..=2, |it, args| on_two(it, args, |a, b| a.ends_with(b).into())).test(),
    function("substring-before", 2..=2, |it, args| {
        on_two(it, args, |text, mark| text.split_once(mark).unwrap_or_default().0.into())
    }),
    function("substring-after", 2..=2, |it, args| {
        on_two(it, args, |text, mark| text.split_once(mark).unwrap_or_default().1.into())
    }),
    function("contains-token", 2..=2, |it, args| {
        let (wanted, mut found) = (it.one_text(&args[1])?, false);
        for item in args[0].iter() {
            let text = it.one_text(&Sequence::One(item))?;
            found |= values::tokens(&text).any(|token| token == wanted.trim_matches(is_space));
        }
        one(found)
    })
    .test(),
    function("compare", 2..=2, |it, args| {
        let both = it.optional_text(&args[0])?.zip(it.optional_text(&args[1])?);
        Ok(both.map(|(left, right)| str::cmp(&left, &right) as i64).into())
    }),
    function("codepoint-equal", 2..=2, |it, args| {
        let both = it.optional_text(&args[0])?.zip(it.optional_text(&args[1])?);
        Ok(both.map(|(left, right)| left == right).into())
    })
    .test(),
    function("string-to-codepoints", 1..=1, |it, args| {
        Sequence::collect(it.text(&args[0])?.chars().map(|letter| Item::Integer(letter as i64)))
    }),
    function("codepoints-to-string", 1..=1, |it, args| {
        let letter = |item| {
            let code = as_integer(it.atom(item)?)?;
            let letter =
                code.try_into().ok().and_then(char::from_u32).filter(|it| is_xml_character(*it));
            letter.ok_or_else(|| error("FOCH0001", format!("XML has no character {code}")))
        };
        one(args[0].iter().map(letter).collect::<Result<String>>()?)
    }),
    function("encode-for-uri", 1..=1, |it, args| {
        let mut out = String::new();
        for byte in it.text(&args[0])?.bytes() {
            let is_plain = byte.is_ascii_alphanumeric() || b"-_.~".contains(&byte);
            let _ = if is_plain { out.write_char(byte.into()) } else { write!(out, "%{byte:02X}") };
        }
        one(out)
    }),
    function("matches", 2..=3, |it, args| {
        one(pattern(it, &args[1], args.get(2))?.is_match(&it.text(&args[0])?)?)
    })
    .test(),
    function("replace", 3..=4, |it, args| {
        let (text, with, mut out) = (it.text(&args[0])?, it.one_text(&args[2])?, String::new());
        pattern(it, &args[1], args.get(3))?.replace(&text, &with, &mut out)?;
        budget::check(out.len())?;
        one(out)
    }),
    function("tokenize", 1..=3, |it, args| {
        let (text, mut parts) = (it.text(&args[0])?, Items::default());
        match args.get(1) {
            Some(mark) => {
                pattern(it, mark, args.get(2))?.split(&text, |part| parts.push(part.into()))?
            }
            None => parts.extend(values::tokens(&text).map(Item::from))?,
        }
        Ok(parts.finish())
    }),
];

fn on_two(
    it: &mut Machine<'_>,
    args: &[Sequence],
    work: fn(&str, &str) -> Item,
) -> Result<Sequence> {
    one(work(&it.text(&args[0])?, &it.text(&args[1])?))
}

fn pattern(it: &mut Machine<'_>, text: &Sequence, flags: Option<&Sequence>) -> Result<Rc<Pattern>> {
    const MOST_KEPT: usize = 16;
    let (text, flags) = (it.one_text(text)?, flags.map(|flags| it.one_text(flags)).transpose()?);
    let flags = flags.as_deref().unwrap_or_default();
    if let Some((.., known)) = it.patterns.iter().find(|known| known.0 == *text && known.1 == flags)
    {
        return Ok(known.clone());
    }
    let pattern = Rc::new(Pattern::new(&text, flags)?);
    it.patterns.truncate(MOST_KEPT - 1);
    it.patterns.insert(0, (text.to_string(), flags.to_owned(), pattern.clone()));
    Ok(pattern)
}
