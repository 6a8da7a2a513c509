//! A bibliography: one root with many small, flat records of a few kinds.

use std::io::{Result, Write};

use super::{pen::Pen, scaled, vocabulary};

pub fn write(pen: &mut Pen, scale: f64) -> Result<()> {
    let records = scaled(48_000, scale);
    pen.element("bibliography", |pen| (0..records).try_for_each(|id| record(pen, id, records)))
}

fn record(pen: &mut Pen, id: u64, records: u64) -> Result<()> {
    let kind = match pen.number(..100) {
        0..48 => "article",
        48..93 => "inproceedings",
        93..97 => "book",
        _ => "thesis",
    };
    let tag = format!(r#"{kind} key="r{id}" modified="{}""#, pen.date());
    pen.element(&tag, |pen| {
        for _ in 0..=if kind == "thesis" { 0 } else { pen.count(2.0) } {
            pen.leaf("author", |pen| author(pen, records))?;
        }
        pen.leaf("title", title)?;
        pen.leaf("year", |pen| 2024 - pen.count(11.0) % 60)?;
        match kind {
            "article" => {
                pen.leaf("journal", |pen| format!("Journal of {}", pen.name(400)))?;
                pen.leaf("volume", |pen| 1 + pen.count(25.0))?;
                pen.maybe(0.7, |pen| pen.leaf("number", |pen| pen.number(1..=12)))?;
                pen.leaf("pages", pages)?;
            }
            "inproceedings" => {
                pen.leaf("booktitle", |pen| pen.name(900).to_uppercase())?;
                pen.leaf("pages", pages)?;
            }
            "book" => {
                pen.leaf("publisher", |pen| format!("{} &amp; Company", pen.name(40)))?;
                pen.leaf("isbn", |pen| format!("{:013}", pen.number(..10_000_000_000)))?;
            }
            _ => pen.leaf("school", |pen| format!("University of {}", pen.name(200)))?,
        }
        pen.maybe(0.85, |pen| {
            pen.leaf("link", |pen| format!("https://papers.example/{}/{id}", pen.number(..9_999)))
        })?;
        pen.maybe(0.25, |pen| {
            (0..=pen.count(4.0)).try_for_each(|_| {
                let cited = pen.rank(records);
                writeln!(pen.out, r#"<cite key="r{cited}"/>"#)
            })
        })
    })
}

/// A few authors write much, and most write little. One name in nine is not ASCII.
fn author(pen: &mut Pen, records: u64) -> String {
    let person = if pen.chance(0.2) { pen.rank(records) } else { pen.number(..records) };
    let name = format!("{} {}", vocabulary::name(person % 1_009), vocabulary::name(person / 3 + 7));
    if person % 9 == 8 { name.replace('e', "é").replace('o', "ø") } else { name }
}

fn title(pen: &mut Pen) -> String {
    let mut title = format!("{} {}", pen.name(2_000), pen.words(3..=13));
    if pen.chance(0.04) {
        title += &format!(" <i>{}</i> {}", pen.words(1..=2), pen.word());
    }
    title + "."
}

fn pages(pen: &mut Pen) -> String {
    let first = 1 + pen.count(300.0);
    format!("{first}-{}", first + pen.number(1..30))
}
