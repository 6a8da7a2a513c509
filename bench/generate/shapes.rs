//! Extreme but honest inputs, each with queries whose answers follow from how it is built.

use std::{
    fs::{self, File},
    io::{BufWriter, Result, Write},
    path::Path,
};

use super::{pen::Pen, scaled};

pub struct Shape {
    pub id: &'static str,
    /// What `size` counts.
    pub unit: &'static str,
    size: u64,
    /// Writes a file or a folder of the given size.
    pub write: fn(&Path, u64) -> Result<Vec<Check>>,
}

/// A query, and the one item that answers it.
pub type Check = (String, String);

pub const SHAPES: [Shape; 6] = [
    Shape { id: "depth", unit: "levels", size: 2_000, write: depth },
    Shape { id: "text", unit: "bytes in one text node", size: 50_000_000, write: text },
    Shape { id: "entities", unit: "entity references", size: 2_000_000, write: entities },
    Shape { id: "paths", unit: "distinct element paths", size: 300_000, write: paths },
    Shape { id: "namespaces", unit: "namespaces", size: 1_000, write: namespaces },
    Shape { id: "files", unit: "small files", size: 100_000, write: files },
];

impl Shape {
    pub fn size(&self, scale: f64) -> u64 {
        scaled(self.size, scale)
    }
}

fn check(query: impl ToString, answer: impl ToString) -> Check {
    (query.to_string(), answer.to_string())
}

fn depth(path: &Path, levels: u64) -> Result<Vec<Check>> {
    let document = "<a>".repeat(levels as usize) + "bottom" + &"</a>".repeat(levels as usize);
    fs::write(path, &document)?;
    Ok(vec![
        check("count(//a)", levels),
        check("count(//a[not(a)]/ancestor::a)", levels - 1),
        check("string(/)", "bottom"),
        check("/a", document),
    ])
}

fn text(path: &Path, bytes: u64) -> Result<Vec<Check>> {
    let mut sink = std::io::sink();
    let mut pen = Pen::new(&mut sink, 1);
    let mut text = String::new();
    while (text.len() as u64) < bytes {
        text += pen.word();
        text += " ";
    }
    text += "THE END";
    let element = format!("<body>{text}</body>");
    fs::write(path, format!("<book>{element}<after/></book>"))?;
    Ok(vec![
        check("count(/book/body/text())", 1),
        check("string-length(/book/body)", text.len()),
        check("substring-after(/book/body, 'THE ')", "END"),
        check("/book/body", element),
    ])
}

fn entities(path: &Path, references: u64) -> Result<Vec<Check>> {
    let mut out = BufWriter::new(File::create(path)?);
    write!(out, r#"<!DOCTYPE words [<!ENTITY noun "common noun">]><words>"#)?;
    (0..references).try_for_each(|_| write!(out, "<kind>&noun;</kind>"))?;
    write!(out, "</words>")?;
    out.flush()?;
    Ok(vec![
        check("count(/words/kind[. = 'common noun'])", references),
        check("/words/kind[last()]", "<kind>common noun</kind>"),
    ])
}

fn paths(path: &Path, count: u64) -> Result<Vec<Check>> {
    let mut out = BufWriter::new(File::create(path)?);
    write!(out, "<root>")?;
    (0..count).try_for_each(|id| write!(out, "<key{id}>{id}</key{id}>"))?;
    write!(out, "</root>")?;
    out.flush()?;
    let last = count - 1;
    Ok(vec![
        check("count(//*)", count + 1),
        check(format!("//key{last}"), format!("<key{last}>{last}</key{last}>")),
        check(format!("name(/root/*[. = {}])", count / 2), format!("key{}", count / 2)),
        check("sum(/root/*)", count * last / 2),
    ])
}

fn namespaces(path: &Path, count: u64) -> Result<Vec<Check>> {
    let mut out = BufWriter::new(File::create(path)?);
    write!(out, "<root")?;
    (0..count).try_for_each(|id| write!(out, r#" xmlns:p{id}="urn:example:{id}""#))?;
    write!(out, ">")?;
    (0..count).try_for_each(|id| write!(out, "<p{id}:item>{id}</p{id}:item>"))?;
    write!(out, "</root>")?;
    out.flush()?;
    let last = count - 1;
    Ok(vec![
        check("count(//*[local-name() = 'item'])", count),
        check(format!("string(//*[namespace-uri() = 'urn:example:{last}'])"), last),
        // The `xml` prefix is always in scope.
        check("count(/root/*[last()]/namespace::*)", count + 1),
    ])
}

fn files(path: &Path, count: u64) -> Result<Vec<Check>> {
    fs::create_dir(path)?;
    for id in 0..count {
        let order = format!(r#"<order id="{id}"><total>{}</total></order>"#, id % 100);
        fs::write(path.join(format!("{id:08}.xml")), order)?;
    }
    let middle = count / 2;
    Ok(vec![
        check("count(/order)", count),
        check("sum(/order/total)", (0..count).map(|id| id % 100).sum::<u64>()),
        check(
            format!("/order[@id = '{middle}']/total"),
            format!("<total>{}</total>", middle % 100),
        ),
    ])
}
