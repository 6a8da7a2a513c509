//! Map data: points, the ways through them and relations, with every value in an attribute.

use std::io::{Result, Write};

use super::{pen::Pen, scaled, vocabulary};

const AMENITIES: [&str; 8] =
    ["bench", "bench", "parking", "parking", "cafe", "school", "pharmacy", "library"];
const HIGHWAYS: [&str; 6] = ["residential", "residential", "service", "path", "track", "primary"];

pub fn write(pen: &mut Pen, scale: f64) -> Result<()> {
    let (nodes, ways) = (scaled(95_000, scale), scaled(13_000, scale));
    pen.element(r#"map version="1""#, |pen| {
        writeln!(pen.out, r#"<bounds minlat="35" minlon="139" maxlat="36" maxlon="140"/>"#)?;
        (0..nodes).try_for_each(|id| node(pen, id))?;
        (0..ways).try_for_each(|id| way(pen, id, nodes))?;
        (0..scaled(600, scale)).try_for_each(|id| relation(pen, id, ways))
    })
}

fn node(pen: &mut Pen, id: u64) -> Result<()> {
    let (latitude, longitude) = (pen.number(..10_000_000), pen.number(..10_000_000));
    let start =
        format!(r#"node {} lat="35.{latitude:07}" lon="139.{longitude:07}""#, edit(pen, id));
    if !pen.chance(0.12) {
        return writeln!(pen.out, "<{start}/>");
    }
    pen.element(&start, |pen| {
        tag(pen, "amenity", |pen| pen.pick(&AMENITIES).to_owned())?;
        pen.maybe(0.6, |pen| tag(pen, "name", |pen| pen.name(5_000) + " " + &pen.words(1..=2)))?;
        pen.maybe(0.2, |pen| tag(pen, "ele", |pen| pen.count(200.0).to_string()))
    })
}

fn way(pen: &mut Pen, id: u64, nodes: u64) -> Result<()> {
    let start = format!("way {}", edit(pen, id));
    pen.element(&start, |pen| {
        let (first, length) = (pen.number(..nodes), 2 + pen.count(6.0));
        let is_building = pen.chance(0.4);
        // A building's outline ends where it began.
        for step in (0..length).chain(is_building.then_some(0)) {
            writeln!(pen.out, r#"<nd ref="{}"/>"#, (first + step) % nodes)?;
        }
        if is_building {
            tag(pen, "building", |pen| pen.pick(&["yes", "house", "shed"]).to_owned())?;
            pen.maybe(0.3, |pen| tag(pen, "levels", |pen| (1 + pen.count(2.0)).to_string()))
        } else {
            tag(pen, "highway", |pen| pen.pick(&HIGHWAYS).to_owned())?;
            pen.maybe(0.5, |pen| tag(pen, "name", |pen| pen.name(5_000) + " Street"))?;
            pen.maybe(0.3, |pen| tag(pen, "maxspeed", |pen| (10 * pen.number(2..=10)).to_string()))
        }
    })
}

fn relation(pen: &mut Pen, id: u64, ways: u64) -> Result<()> {
    let start = format!("relation {}", edit(pen, id));
    pen.element(&start, |pen| {
        for _ in 0..2 + pen.count(10.0) {
            let (way, role) = (pen.number(..ways), pen.pick(&["outer", "inner", ""]));
            writeln!(pen.out, r#"<member type="way" ref="{way}" role="{role}"/>"#)?;
        }
        tag(pen, "type", |pen| pen.pick(&["route", "boundary", "area"]).to_owned())
    })
}

/// The attributes that every object has: its ID and its last edit.
fn edit(pen: &mut Pen, id: u64) -> String {
    let user = pen.rank(2_000);
    format!(
        r#"id="{id}" version="{}" timestamp="{}T{}Z" changeset="{}" uid="{user}" user="{}""#,
        1 + pen.count(1.5),
        pen.date(),
        pen.time(),
        1_000_000 + user * 50 + pen.number(..50),
        vocabulary::name(user),
    )
}

fn tag(pen: &mut Pen, key: &str, value: impl FnOnce(&mut Pen) -> String) -> Result<()> {
    let value = value(pen);
    writeln!(pen.out, r#"<tag k="{key}" v="{value}"/>"#)
}
