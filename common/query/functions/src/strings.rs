//! Functions that make and take apart strings.

use std::{cell::RefCell, fmt::Write};

use kakera_model::{
    Atomic, Error, Flow, Item, Result, Sequence, SequenceBuilder, Text, collapse_space, is_space,
    is_xml_character,
    memory::{self, Charge},
    quoted,
};
use kakera_values::Translation;
use unicode_normalization::UnicodeNormalization;

use crate::{Accumulator, Arguments, Builtin, Context, Focus, aggregates::feed};

const STRING: &str = "(xs:string?) as xs:string";

pub const FUNCTIONS: &[Builtin] = &[
    Builtin::new("fn:concat", "(xs:anyAtomicType?, xs:anyAtomicType?, ...) as xs:string", concat),
    string_join("(xs:anyAtomicType*) as xs:string"),
    string_join("(xs:anyAtomicType*, xs:string) as xs:string"),
    Builtin::new("fn:substring", "(xs:string?, xs:double) as xs:string", substring),
    Builtin::new("fn:substring", "(xs:string?, xs:double, xs:double) as xs:string", substring),
    Builtin::new("fn:string-length", "() as xs:integer", length).focus(Focus::StringOfItem),
    Builtin::new("fn:string-length", "(xs:string?) as xs:integer", length),
    Builtin::new("fn:normalize-space", "() as xs:string", normalize_space)
        .focus(Focus::StringOfItem),
    Builtin::new("fn:normalize-space", STRING, normalize_space),
    Builtin::new("fn:normalize-unicode", STRING, normalize_unicode),
    Builtin::new("fn:normalize-unicode", "(xs:string?, xs:string) as xs:string", normalize_unicode),
    Builtin::new("fn:upper-case", STRING, |_, args| {
        change_case(args, Text::to_ascii_uppercase, str::to_uppercase)
    }),
    Builtin::new("fn:lower-case", STRING, |_, args| {
        change_case(args, Text::to_ascii_lowercase, str::to_lowercase)
    }),
    Builtin::new("fn:translate", "(xs:string?, xs:string, xs:string) as xs:string", translate),
    Builtin::new("fn:string-to-codepoints", "(xs:string?) as xs:integer*", to_codepoints),
    Builtin::new("fn:codepoints-to-string", "(xs:integer*) as xs:string", from_codepoints),
];

/// A result that may have outgrown its arguments.
pub(crate) fn checked(text: String) -> Result<Sequence> {
    memory::check(text.len())?;
    Ok(text.into())
}

fn concat(_: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let length = (0..args.len()).map(|index| args.str(index).len()).sum();
    memory::check(length)?;
    let mut text = Text::with_capacity(length);
    (0..args.len()).filter_map(|index| args.atomic(index)).for_each(|part| append(part, &mut text));
    Ok(text.into())
}

#[inline]
fn append(value: &Atomic, out: &mut Text) {
    match value.as_str() {
        Some(text) => out.push_str(text),
        // Writing to a string cannot fail.
        None => _ = write!(out, "{value}"),
    }
}

const fn string_join(signature: &'static str) -> Builtin {
    Builtin::new("fn:string-join", signature, |_, args| feed(Join::new(&args[1..]), &args[0]))
        .accumulator(|_, rest| Ok(Box::new(Join::new(rest))))
}

#[derive(Default)]
struct Join {
    separator: Text,
    text: Option<Text>,
    charge: Charge,
}

impl Join {
    fn new(rest: &[Sequence]) -> Self {
        Self { separator: rest.str(0).into(), ..Self::default() }
    }
}

impl Accumulator for Join {
    fn push(&mut self, item: Item) -> Result<Flow> {
        let part = item.string_value()?;
        match &mut self.text {
            None => self.text = Some(part),
            Some(text) => {
                self.charge.reach(text.len() + self.separator.len() + part.len())?;
                text.push_str(&self.separator);
                text.push_str(&part);
            }
        }
        Ok(Flow::Continue)
    }

    fn finish(&mut self) -> Result<Sequence> {
        Ok(std::mem::take(self).text.unwrap_or_default().into())
    }
}

fn substring(_: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let length = args.atomic(2).and_then(Atomic::to_f64);
    Ok(kakera_values::substring(args.str(0), args.double(1), length).into())
}

fn length(_: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    Ok(kakera_values::length(args.str(0)).into())
}

fn normalize_space(_: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    Ok(collapse_space(args.str(0)).into())
}

fn normalize_unicode(_: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let text = args.str(0);
    let form = args.optional_str(1).unwrap_or("NFC");
    checked(match form.trim_matches(is_space).to_ascii_uppercase().as_str() {
        "" => text.into(),
        "NFC" | "NFD" | "NFKC" | "NFKD" if text.is_ascii() => text.into(),
        "NFC" => gather(text.nfc())?,
        "NFD" => gather(text.nfd())?,
        "NFKC" => gather(text.nfkc())?,
        "NFKD" => gather(text.nfkd())?,
        _ => {
            let cause = format!("the forms are NFC, NFD, NFKC and NFKD, and not {}", quoted(form));
            return Err(Error::new("FOCH0003", cause));
        }
    })
}

/// A normal form can be many times as long as its text.
fn gather(letters: impl Iterator<Item = char>) -> Result<String> {
    let mut text = String::new();
    for letter in letters {
        memory::tick()?;
        memory::check(text.len())?;
        text.push(letter);
    }
    Ok(text)
}

fn change_case(
    args: &[Sequence],
    ascii: fn(&Text) -> Text,
    any: fn(&str) -> String,
) -> Result<Sequence> {
    match args.atomic(0).and_then(Atomic::as_text) {
        Some(text) if text.is_ascii() => Ok(ascii(text).into()),
        _ => checked(any(args.str(0))),
    }
}

fn translate(_: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    thread_local! {
        /// A loop nearly always repeats the rules.
        static LAST: RefCell<Option<(Text, Text, Translation)>> = const { RefCell::new(None) };
    }
    const MOST_KEPT_BYTES: usize = 4096;
    let (from, to) = (args.str(1), args.str(2));
    let rules = match LAST.take() {
        Some(last) if last.0 == from && last.1 == to => last,
        _ => (from.into(), to.into(), Translation::new(from, to)),
    };
    let mut text = String::new();
    rules.2.apply(args.str(0), &mut text);
    LAST.set(Some(rules).filter(|_| from.len() + to.len() <= MOST_KEPT_BYTES));
    checked(text)
}

fn to_codepoints(_: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let mut codes = SequenceBuilder::default();
    args.str(0).chars().try_for_each(|letter| codes.push((letter as i64).into()))?;
    Ok(codes.finish())
}

fn from_codepoints(_: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let mut text = Text::new();
    for item in &args[0] {
        let code = item.as_atomic().and_then(Atomic::as_i64).and_then(|code| code.try_into().ok());
        match code.and_then(char::from_u32).filter(|letter| is_xml_character(*letter)) {
            Some(letter) => text.push(letter),
            None => {
                let code = item.string_value()?;
                return Err(Error::new("FOCH0001", format!("XML has no character {code}")));
            }
        }
    }
    Ok(text.into())
}
