//! Functions on dates, times and durations.

use kakera_model::{Atomic, AtomicType, DateTime, Decimal, Duration, Error, Result, Sequence};

use crate::{Arguments, Builtin, Context, Effects};

const SECOND: i128 = 1_000_000_000;
const MINUTE: i128 = 60 * SECOND;
const HOUR: i128 = 60 * MINUTE;
const DAY: i128 = 24 * HOUR;

/// A function such as `fn:year-from-date`.
macro_rules! part {
    ($part:literal from $kind:literal as $result:literal, $read:ident, $get:expr) => {
        Builtin::new(
            concat!("fn:", $part, "-from-", $kind),
            concat!("(xs:", $kind, "?) as xs:", $result, "?"),
            |_, args| Ok($read(args, 0).map($get).map(Sequence::from).unwrap_or_default()),
        )
    };
}

/// A function such as `fn:adjust-date-to-timezone`.
macro_rules! adjuster {
    ($kind:literal, $more:literal) => {
        Builtin::new(
            concat!("fn:adjust-", $kind, "-to-timezone"),
            concat!("(xs:", $kind, "?", $more, ") as xs:", $kind, "?"),
            adjust,
        )
    };
}

pub const FUNCTIONS: &[Builtin] = &[
    part!("years" from "duration" as "integer", duration, |span| span.months() / 12),
    part!("months" from "duration" as "integer", duration, |span| span.months() % 12),
    part!("days" from "duration" as "integer", duration, |span| (span.nanos() / DAY) as i64),
    part!("hours" from "duration" as "integer", duration, |span| (span.nanos() % DAY / HOUR) as i64),
    part!("minutes" from "duration" as "integer", duration, |span| (span.nanos() % HOUR / MINUTE) as i64),
    part!("seconds" from "duration" as "decimal", duration, |span| seconds(span.nanos())),
    part!("year" from "dateTime" as "integer", moment, year),
    part!("month" from "dateTime" as "integer", moment, month),
    part!("day" from "dateTime" as "integer", moment, day),
    part!("hours" from "dateTime" as "integer", moment, hour),
    part!("minutes" from "dateTime" as "integer", moment, minute),
    part!("seconds" from "dateTime" as "decimal", moment, second),
    part!("timezone" from "dateTime" as "dayTimeDuration", moment, timezone),
    part!("year" from "date" as "integer", moment, year),
    part!("month" from "date" as "integer", moment, month),
    part!("day" from "date" as "integer", moment, day),
    part!("timezone" from "date" as "dayTimeDuration", moment, timezone),
    part!("hours" from "time" as "integer", moment, hour),
    part!("minutes" from "time" as "integer", moment, minute),
    part!("seconds" from "time" as "decimal", moment, second),
    part!("timezone" from "time" as "dayTimeDuration", moment, timezone),
    adjuster!("dateTime", ""),
    adjuster!("dateTime", ", xs:dayTimeDuration?"),
    adjuster!("date", ""),
    adjuster!("date", ", xs:dayTimeDuration?"),
    adjuster!("time", ""),
    adjuster!("time", ", xs:dayTimeDuration?"),
    Builtin::new("fn:dateTime", "(xs:date?, xs:time?) as xs:dateTime?", combine),
    Builtin::new("fn:implicit-timezone", "() as xs:dayTimeDuration", |_, _| Ok(offset(0).into())),
    Builtin::new("fn:current-dateTime", "() as xs:dateTimeStamp", |cx, _| Ok(cx.now().into()))
        .effects(Effects::Volatile),
    Builtin::new("fn:current-date", "() as xs:date", |cx, _| now(cx, AtomicType::Date))
        .effects(Effects::Volatile),
    Builtin::new("fn:current-time", "() as xs:time", |cx, _| now(cx, AtomicType::Time))
        .effects(Effects::Volatile),
];

fn moment(args: &[Sequence], index: usize) -> Option<DateTime> {
    if let Atomic::DateTime(value, _) = args.atomic(index)? { Some(*value) } else { None }
}

fn duration(args: &[Sequence], index: usize) -> Option<Duration> {
    if let Atomic::Duration(value, _) = args.atomic(index)? { Some(*value) } else { None }
}

fn year(value: DateTime) -> i64 {
    value.date().year
}

fn month(value: DateTime) -> i64 {
    value.date().month.into()
}

fn day(value: DateTime) -> i64 {
    value.date().day.into()
}

fn hour(value: DateTime) -> i64 {
    value.second_of_day() / 3600
}

fn minute(value: DateTime) -> i64 {
    value.second_of_day() / 60 % 60
}

fn second(value: DateTime) -> Atomic {
    seconds(i128::from(value.second_of_day()) * SECOND + i128::from(value.nanos()))
}

/// Those beyond the whole minutes.
fn seconds(nanos: i128) -> Atomic {
    Decimal::new(nanos % MINUTE, 9).into()
}

fn timezone(value: DateTime) -> Option<Atomic> {
    value.timezone().map(offset)
}

fn offset(minutes: i16) -> Atomic {
    Atomic::Duration(Duration::from_minutes(minutes), AtomicType::DayTimeDuration)
}

fn now(context: &dyn Context, kind: AtomicType) -> Result<Sequence> {
    Ok(context.now().cast(kind, &[])?.into())
}

pub(crate) fn out_of_range() -> Error {
    Error::new("FODT0001", "the date is out of range")
}

fn adjust(_: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let Some(Atomic::DateTime(value, kind)) = args.atomic(0) else { return Ok(Sequence::EMPTY) };
    let timezone = match duration(args, 1).map(Duration::nanos) {
        None => (args.len() == 1).then_some(0),
        Some(nanos) if nanos % MINUTE == 0 && nanos.abs() <= 14 * HOUR => {
            Some((nanos / MINUTE) as i16)
        }
        Some(_) => {
            return Err(Error::new("FODT0003", "a timezone is whole minutes, up to 14 hours"));
        }
    };
    let adjusted = value.adjusted(timezone).ok_or_else(out_of_range)?;
    Ok(Atomic::DateTime(adjusted.reduced_to(*kind), kind.primitive()).into())
}

fn combine(_: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let Some((date, time)) = moment(args, 0).zip(moment(args, 1)) else {
        return Ok(Sequence::EMPTY);
    };
    if date.timezone().zip(time.timezone()).is_some_and(|(own, other)| own != other) {
        return Err(Error::new("FORG0008", "the date and the time have different timezones"));
    }
    let timezone = date.timezone().or(time.timezone());
    let both = DateTime::new(date.date(), time.second_of_day(), time.nanos(), timezone);
    Ok(Atomic::DateTime(both.ok_or_else(out_of_range)?, AtomicType::DateTime).into())
}
