//! How long it takes to choose a map for 1,000 distinct queries over 10,000 paths.

use std::{ffi::OsStr, fmt::Write, fs, path::Path};

use anyhow::Result;

use super::command;
use crate::{
    report::{Report, seconds},
    systems::Cluster,
};

const QUERIES: usize = 1000;

pub fn run(cluster: &Cluster, scratch: &Path, report: &mut Report) -> Result<()> {
    eprintln!("timing the partitioner");
    let (data, file) = (scratch.join("paths.xml"), scratch.join("paths.tsv"));
    fs::write(&data, document()?)?;
    command(cluster, &["load".as_ref(), "paths".as_ref(), data.as_ref()])?;

    let digits = |number: usize| (number / 100, number / 10 % 10, number % 10);
    let narrow = |number| {
        let (a, b, c) = digits(number);
        format!("/r/a{a}/b{b}/c{c}[d0 > 1]/*")
    };
    let wide = |number| {
        let (a, b, c) = digits(number);
        format!("//*[.//*[not(self::a{a})]]//*[ancestor::*[not(self::b{b})] or ../c{c}]/..//*")
    };
    let mixed = |number| if number < QUERIES / 2 { narrow(number) } else { wide(number) };
    let kinds: [(&str, &dyn Fn(usize) -> String); 3] =
        [("Narrow", &narrow), ("Wildcards that read nearly all", &wide), ("Half of each", &mixed)];

    let mut rows = Vec::new();
    for (index, (kind, query)) in kinds.into_iter().enumerate() {
        let line = |number| format!("{}\t{}\n", QUERIES - number, query(number));
        fs::write(&file, (0..QUERIES).map(line).collect::<String>())?;
        let time = |arguments: &[&OsStr]| {
            let arguments = [arguments, &["--workload".as_ref(), file.as_ref()]].concat();
            command(cluster, &arguments).map(|(_, time)| seconds(time))
        };
        let name = format!("paths-{index}");
        rows.push(vec![
            kind.to_owned(),
            time(&["load".as_ref(), name.as_ref(), data.as_ref()])?,
            time(&["repartition", "paths", "--dry-run"].map(OsStr::new))?,
        ]);
    }
    report.heading("The partitioner, on 1,000 queries and 10,112 paths");
    report
        .table(&["Queries", "Load with the greedy merge, s", "Dry run with the search, s"], &rows);
    Ok(())
}

/// Ten names at each of three levels, and under each of those five leaves, four with text.
fn document() -> Result<String> {
    let mut text = String::from("<r>");
    for a in 0..10 {
        write!(text, "<a{a}>")?;
        for b in 0..10 {
            write!(text, "<b{b}>")?;
            for c in 0..10 {
                let record =
                    format!("<c{c}><d0>{a}</d0><d1>{b}</d1><d2>{c}</d2><d3>x</d3><d4/></c{c}>");
                text += &record.repeat(1 + (a + 3 * b + 7 * c) % 5);
            }
            write!(text, "</b{b}>")?;
        }
        write!(text, "</a{a}>")?;
    }
    Ok(text + "</r>")
}
