//! The functions that write numbers, dates and times as a picture string says. Words are English.

mod date;
mod digits;
pub mod english;
mod integer;
mod marker;
mod number;
mod zone;

use crate::Builtin;

/// One of `fn:format-date` and its kin.
macro_rules! date_formatter {
    ($kind:literal, $more:literal) => {
        Builtin::new(
            concat!("fn:format-", $kind),
            concat!("(xs:", $kind, "?, xs:string", $more, ") as xs:string?"),
            date::format,
        )
    };
}

pub const FUNCTIONS: &[Builtin] = &[
    Builtin::new("fn:format-integer", "(xs:integer?, xs:string) as xs:string", integer::format),
    Builtin::new(
        "fn:format-integer",
        "(xs:integer?, xs:string, xs:string?) as xs:string",
        integer::format,
    ),
    Builtin::new("fn:format-number", "(xs:numeric?, xs:string) as xs:string", number::format),
    Builtin::new(
        "fn:format-number",
        "(xs:numeric?, xs:string, xs:string?) as xs:string",
        number::format,
    ),
    date_formatter!("dateTime", ""),
    date_formatter!("dateTime", ", xs:string?, xs:string?, xs:string?"),
    date_formatter!("date", ""),
    date_formatter!("date", ", xs:string?, xs:string?, xs:string?"),
    date_formatter!("time", ""),
    date_formatter!("time", ", xs:string?, xs:string?, xs:string?"),
];

/// Why a picture cannot be read. The caller knows the error's code.
type Flaw = &'static str;

fn bad_picture(code: &str, picture: &str, flaw: Flaw) -> kakera_model::Error {
    kakera_model::Error::new(code, format!("bad picture {}: {flaw}", kakera_model::quoted(picture)))
}
