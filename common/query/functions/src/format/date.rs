//! `fn:format-dateTime`, `fn:format-date` and `fn:format-time`, in the Gregorian calendar.

use kakera_model::{
    Atomic, AtomicType, Date, DateTime, Error, Result, Sequence, is_space, memory, quoted,
};

use super::{
    Flaw, bad_picture,
    english::{MONTHS, WEEKDAYS},
    marker::Marker,
    zone::Place,
};
use crate::{Arguments, Context, qnames::expand, strings::checked};

/// Those that the standard names.
const CALENDARS: &str = "AD AH AME AM AP AS BE CB CE CL CS EE FE ISO JE KE KY ME MS NS OS RS SE SH \
                         SS TE VE VS";

pub fn format(context: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let Some(&Atomic::DateTime(value, kind)) = args.atomic(0) else { return Ok(Sequence::EMPTY) };
    let picture = args.str(1);
    let flawed = |flaw| bad_picture("FOFD1340", picture, flaw);
    let place = Place::named(args.str(4));
    let value = place.localize(value, kind)?;
    let mut out = fallback_notice(context, args)?;
    let mut rest = picture;
    while let Some(at) = rest.find(['[', ']']) {
        out.push_str(&rest[..at]);
        let (bracket, after) = rest[at..].split_at(1);
        if let Some(after) = after.strip_prefix(bracket) {
            out.push_str(bracket);
            rest = after;
            continue;
        }
        let closed = after.split_once(']').filter(|_| bracket == "[");
        let (inside, after) = closed.ok_or_else(|| flawed("a bracket has no partner"))?;
        let inside = inside.replace(is_space, "");
        let marker = Marker::parse(&inside).map_err(flawed)?;
        check_component(marker.component, kind)?;
        write(value, &marker, &place, &mut out).map_err(flawed)?;
        memory::check(out.len())?;
        rest = after;
    }
    checked(out + rest)
}

/// The standard has the result say so if it is not in the language or calendar asked for.
fn fallback_notice(context: &dyn Context, args: &[Sequence]) -> Result<String> {
    let mut notice = String::new();
    if let Some(text) = args.optional_str(3).filter(|text| !text.is_empty()) {
        let calendar = expand(text, &context.statics().bindings)
            .filter(|name| {
                !name.uri().is_empty() || CALENDARS.split(' ').any(|own| own == name.local())
            })
            .ok_or_else(|| Error::new("FOFD1340", format!("{} is not a calendar", quoted(text))))?;
        if !matches!((calendar.uri(), calendar.local()), ("", "AD" | "ISO")) {
            notice.push_str("[Calendar: AD]");
        }
    }
    if !args.str(2).is_empty() && !kakera_values::lang_matches(args.str(2), "en") {
        notice.push_str("[Language: en]");
    }
    Ok(notice)
}

fn check_component(component: char, kind: AtomicType) -> Result<()> {
    let absent = match kind {
        AtomicType::Date => "HhPmsf",
        AtomicType::Time => "YMDdFWwE",
        _ => "",
    };
    if absent.contains(component) {
        return Err(Error::new("FOFD1350", format!("{kind} has no component [{component}]")));
    }
    Ok(())
}

fn write(
    value: DateTime,
    marker: &Marker<'_>,
    place: &Place<'_>,
    out: &mut String,
) -> std::result::Result<(), Flaw> {
    let date = value.date();
    let second = value.second_of_day();
    let wants_name = marker.name_case().is_some();
    let name = match marker.component {
        'f' => return marker.write_fraction(value.nanos(), out),
        'Z' | 'z' => return place.write_timezone(value, marker, out),
        'M' if wants_name => MONTHS[usize::from(date.month) - 1],
        'F' if wants_name || marker.presentation.is_empty() => {
            WEEKDAYS[date.weekday() as usize - 1]
        }
        'P' if second < 12 * 3600 => "am",
        'P' => "pm",
        'E' if date.year < 1 => "bc",
        'E' | 'C' => "ad",
        component => {
            let default_digits = if matches!(component, 'm' | 's') { 2 } else { 1 };
            return marker.write_number(
                number(component, date, second).unsigned_abs(),
                default_digits,
                out,
            );
        }
    };
    marker.write_name(name, out);
    Ok(())
}

fn number(component: char, date: Date, second: i64) -> i64 {
    // A week belongs to the year, and to the month, that has its Thursday.
    let to_thursday = 4 - date.weekday();
    let thursday = Date::from_days(date.days() + to_thursday);
    let week = |day: i64| (day + 6) / 7;
    match component {
        'Y' => date.year,
        'M' => date.month.into(),
        'D' => date.day.into(),
        'd' => date.day_of_year(),
        'F' => date.weekday(),
        'W' => week(thursday.day_of_year()),
        // A month's last days go on counting, though the next month has their Thursday.
        'w' if to_thursday > 0 => week(i64::from(date.day) + to_thursday),
        'w' => week(thursday.day.into()),
        'H' => second / 3600,
        'h' => (second / 3600 + 11) % 12 + 1,
        'm' => second / 60 % 60,
        _ => second % 60,
    }
}
