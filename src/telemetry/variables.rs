//! Reads the `OTEL_*` variables as OpenTelemetry's specification asks: an empty one is unset, names
//! of choices have any case, and a value that cannot be used gets a warning and is ignored.

use std::{
    env,
    sync::{Mutex, PoisonError},
    time::Duration,
};

use percent_encoding::percent_decode_str;

/// The longest time and the largest number that the specification asks for.
const MOST: u64 = i32::MAX as u64;

/// They are kept until a log is set up, and until a server has said where it listens.
static WARNINGS: Mutex<Vec<String>> = Mutex::new(Vec::new());

pub(super) fn warn(message: String) {
    let mut warnings = WARNINGS.lock().unwrap_or_else(PoisonError::into_inner);
    // Traces and metrics read some of the same variables.
    if !warnings.contains(&message) {
        warnings.push(message);
    }
}

pub(super) fn take_warnings() -> Vec<String> {
    std::mem::take(&mut WARNINGS.lock().unwrap_or_else(PoisonError::into_inner))
}

pub(super) fn text(name: &str) -> Option<String> {
    let value = env::var_os(name)?.to_string_lossy().trim().to_owned();
    (!value.is_empty()).then_some(value)
}

/// `advice` says what the variable takes.
pub(super) fn parsed<T>(name: &str, advice: &str, parse: impl Fn(&str) -> Option<T>) -> Option<T> {
    checked(name, &text(name)?, advice, parse)
}

fn checked<T>(
    name: &str,
    value: &str,
    advice: &str,
    parse: impl Fn(&str) -> Option<T>,
) -> Option<T> {
    let parsed = parse(value);
    if parsed.is_none() {
        warn(format!("{value:?} in {name} is ignored; {advice}"));
    }
    parsed
}

/// Anything but `true` is false.
pub(super) fn boolean(name: &str) -> Option<bool> {
    text(name).map(|_| choice(name, &["true", "false"]) == Some("true"))
}

pub(super) fn number(name: &str, least: u64) -> Option<u64> {
    let advice = format!("write a whole number from {least} to {MOST}");
    parsed(name, &advice, |text| text.parse().ok().filter(|it| (least..=MOST).contains(it)))
}

/// The time between two exports.
pub(super) fn interval(name: &str) -> Option<Duration> {
    number(name, 1).map(Duration::from_millis)
}

/// Zero means no limit.
pub(super) fn timeout(name: &str) -> Option<Duration> {
    number(name, 0).map(|millis| Duration::from_millis(if millis == 0 { MOST } else { millis }))
}

pub(super) fn choice(name: &str, known: &[&'static str]) -> Option<&'static str> {
    one_of(name, &text(name)?, known)
}

/// The known ones of a list with commas, if there are any.
pub(super) fn choices(name: &str, known: &[&'static str]) -> Option<Vec<&'static str>> {
    let chosen: Vec<_> = items(&text(name)?).filter_map(|it| one_of(name, it, known)).collect();
    (!chosen.is_empty()).then_some(chosen)
}

fn one_of(name: &str, value: &str, known: &[&'static str]) -> Option<&'static str> {
    let advice = format!("Kakera has only {}", known.join(", "));
    let find = |value: &str| known.iter().copied().find(|it| it.eq_ignore_ascii_case(value));
    checked(name, value, &advice, find)
}

pub(super) fn items(list: &str) -> impl Iterator<Item = &str> {
    list.split(',').map(str::trim).filter(|item| !item.is_empty())
}

/// A list of `key=value`, percent-encoded. The warning quotes nothing, since it may hold secrets.
pub(super) fn pairs(name: &str) -> Option<Vec<(String, String)>> {
    let decode = |text: &str| Some(percent_decode_str(text.trim()).decode_utf8().ok()?.into());
    let pair = |item: &str| {
        let (key, value) = item.split_once('=').filter(|(key, _)| !key.is_empty())?;
        decode(key).zip(decode(value))
    };
    let pairs: Option<_> = items(&text(name)?).map(pair).collect();
    if pairs.is_none() {
        warn(format!("{name} is ignored; write it as key=value,key=value"));
    }
    pairs
}
