//! The wording of errors that can say what the user probably meant.

use crate::{
    Axis, Function,
    error::shortened,
    lexer::{Kind, Token},
    names::FUNCTIONS,
};

/// Keywords of later versions that come after an operand.
const LATER_OPERATORS: &str =
    "eq ne lt le gt ge is to idiv union intersect except instance cast castable treat";

const LATER_FUNCTIONS: &str = "abs avg base-uri codepoints-to-string collection compare \
    current-date current-dateTime data deep-equal distinct-values doc empty exactly-one exists \
    format-number head index-of insert-before max min node-name remove reverse root sort \
    string-to-codepoints subsequence tail tokenize zero-or-one";

fn listed(list: &str, word: &str) -> bool {
    list.split(' ').any(|entry| entry == word)
}

pub fn later(what: &str) -> String {
    format!(
        "{what} belongs to XPath 2.0 or later, and this is XPath 1.0; a query can use --lang xquery"
    )
}

/// `found` stands where `expected` should, after `previous`.
pub fn unexpected(previous: Token, found: Token, expected: &str) -> String {
    let text = shortened(found.text);
    let touching = previous.end() == found.offset;
    match (previous.kind, found.kind, found.text) {
        (_, Kind::End, _) => format!("expected {expected}, but the query ends"),
        (_, Kind::Invalid, "'" | "\"") => format!("this string has no closing {text}"),
        (_, Kind::Invalid, "‘" | "’" | "“" | "”") => {
            "strings take straight quotes: ' or \"".into()
        }
        (_, Kind::Invalid, "$") => "expected a variable's name after `$`".into(),
        (_, Kind::Invalid, "==") => "equality is written `=`".into(),
        (_, Kind::Invalid, "<>") => "inequality is written `!=`".into(),
        (_, Kind::Name, "AND" | "OR" | "DIV" | "MOD") => {
            format!("`{text}` is written `{}`", text.to_lowercase())
        }
        (_, Kind::Invalid, "&&") => "`&&` is written `and`".into(),
        (_, Kind::Invalid, "||") => later("`||`") + "; use `or`, or concat()",
        (_, Kind::Invalid, "!") => later("the `!` operator") + "; to negate, use not()",
        (_, Kind::Invalid, "*:") => later("`*:name`") + "; use *[local-name() = 'name']",
        (_, Kind::Invalid, "(:") => later("a comment"),
        (_, Kind::Invalid, "=>" | "<<" | ">>" | "{" | "?") => later(&format!("`{text}`")),
        (_, Kind::Invalid, other) if !other.is_ascii() => {
            format!("expected {expected}, found the character {}", other.escape_unicode())
        }
        (Kind::Name, Kind::Variable, _) if listed("for let some every", previous.text) => {
            later(&format!("`{}`", previous.text))
        }
        (Kind::Number, Kind::Name, name) if touching && is_exponent(name) => later("an exponent"),
        (Kind::Literal, Kind::Literal, _) if touching => {
            later("a doubled quote") + "; use the other kind of quote, or concat()"
        }
        (Kind::Dot | Kind::DoubleDot, Kind::OpenBracket, _) => {
            let axis = if previous.kind == Kind::Dot { "self" } else { "parent" };
            later(&format!("a predicate on `{}`", previous.text)) + &format!("; use {axis}::node()")
        }
        (Kind::Slash | Kind::DoubleSlash, Kind::OpenParenthesis | Kind::Variable, _) => {
            later("an expression as a step")
        }
        (_, Kind::Name, name) if listed(LATER_OPERATORS, name) => later(&format!("`{name}`")),
        _ => format!("expected {expected}, found `{text}`"),
    }
}

fn is_exponent(name: &str) -> bool {
    let digits = name.strip_prefix(['e', 'E']);
    digits.is_some_and(|digits| digits.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'-')))
}

pub fn unknown_function(name: &str) -> String {
    if name == "if" {
        return later("`if`");
    }
    if listed("element attribute document-node item", name) {
        return later(&format!("the test {name}()"));
    }
    if listed(LATER_FUNCTIONS, name) || name.starts_with("xs:") {
        return later(&format!("the function {}()", shortened(name)));
    }
    let tests = ["node", "text", "comment", "processing-instruction"];
    let known = FUNCTIONS.iter().map(|entry| entry.1).chain(tests);
    let local = name.rsplit(':').next().unwrap_or(name);
    let guess = nearest(local, known).map(|guess| format!("; did you mean {guess}()?"));
    format!("unknown function {}(){}", shortened(name), guess.unwrap_or_default())
}

/// A call stands where a node test should.
pub fn call_as_step(name: &str) -> String {
    match Function::named(name) {
        Some(_) => later("a function call as a step") + &format!("; put the path inside {name}()"),
        None => unknown_function(name),
    }
}

pub fn unknown_axis(name: &str) -> String {
    let guess = nearest(name, Axis::ALL.map(Axis::name).into_iter());
    let guess = guess.map(|guess| format!("; did you mean `{guess}`?"));
    format!("unknown axis `{}`{}", shortened(name), guess.unwrap_or_default())
}

pub fn wrong_arity(function: Function, given: usize) -> String {
    let wanted = match function.arity().into_inner() {
        (0, 0) => "no arguments".to_owned(),
        (1, 1) => "1 argument".to_owned(),
        (0, 1) => "at most 1 argument".to_owned(),
        (least, usize::MAX) => format!("at least {least} arguments"),
        (least, most) if least == most => format!("{least} arguments"),
        (least, most) => format!("{least} or {most} arguments"),
    };
    format!("{function}() takes {wanted}, not {given}")
}

fn nearest<'a>(name: &str, known: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let name = shortened(name).to_lowercase();
    let distance = |known: &str| match strsim::osa_distance(&name, known) {
        // Half of a name, as in `length`, is a near miss too.
        distance if known.split('-').any(|part| part == name) => distance.min(2),
        distance => distance,
    };
    let (distance, guess) = known.map(|known| (distance(known), known)).min()?;
    (distance <= (name.len() / 3).max(1)).then_some(guess)
}
