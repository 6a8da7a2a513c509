//! Markdown reports: tables, figures, and the list of faults that fail a run.

use std::{
    io::{self, Write},
    thread,
    time::Duration,
};

use anyhow::{Result, ensure};

use crate::process;

/// A report under construction. Everything passed in is plain text, and is escaped here.
pub struct Report(String);

impl Report {
    /// Starts a report with the hardware and the given facts.
    pub fn new(title: &str, facts: impl IntoIterator<Item = String>) -> Report {
        let mut report = Report(format!("## {}\n", escape(title)));
        report.list([hardware()].into_iter().chain(facts));
        report
    }

    pub fn heading(&mut self, text: &str) {
        self.0 += &format!("\n### {}\n", escape(text));
    }

    pub fn list(&mut self, lines: impl IntoIterator<Item = String>) {
        let lines: String =
            lines.into_iter().map(|line| format!("- {}\n", escape(&line))).collect();
        if !lines.is_empty() {
            self.0 += &format!("\n{lines}");
        }
    }

    /// Adds a table whose first column is a label and whose others are figures.
    pub fn table(&mut self, header: &[impl AsRef<str>], rows: &[Vec<String>]) {
        let mut lines: Vec<Vec<String>> = vec![header.iter().map(|c| escape(c.as_ref())).collect()];
        lines.extend(rows.iter().map(|row| row.iter().map(|cell| escape(cell)).collect()));
        let width = |column: usize| {
            let cells = lines.iter().filter_map(|line| line.get(column));
            cells.map(|cell| cell.chars().count()).fold(3, usize::max)
        };
        let widths: Vec<usize> = (0..header.len()).map(width).collect();
        let rule = widths.iter().enumerate().map(|(column, &width)| match column {
            0 => "-".repeat(width),
            _ => "-".repeat(width - 1) + ":",
        });
        lines.insert(1, rule.collect());
        self.0 += "\n";
        for line in &lines {
            for (column, &width) in widths.iter().enumerate() {
                let cell = line.get(column).map_or("", String::as_str);
                self.0 += &match column {
                    0 => format!("| {cell:<width$} "),
                    _ => format!("| {cell:>width$} "),
                };
            }
            self.0 += "|\n";
        }
    }

    /// Prints the report. Any fault, such as a wrong answer, is listed and fails the run.
    pub fn finish(mut self, faults: Vec<String>) -> Result<()> {
        let count = faults.len();
        if count > 0 {
            self.heading("Faults");
            self.list(faults);
        }
        ignore_closed_pipe(io::stdout().write_all(self.0.as_bytes()))?;
        ensure!(count == 0, "the run failed: see the {count} fault(s) at the end of the report");
        Ok(())
    }
}

pub fn ignore_closed_pipe(result: io::Result<()>) -> io::Result<()> {
    result.or_else(|e| if e.kind() == io::ErrorKind::BrokenPipe { Ok(()) } else { Err(e) })
}

/// Three significant digits, or every digit before the point.
pub fn figure(value: f64) -> String {
    let decimals = if value == 0.0 { 0.0 } else { 2.0 - value.abs().log10().floor() };
    format!("{value:.*}", decimals.clamp(0.0, 4.0) as usize)
}

pub fn milliseconds(time: Duration) -> String {
    figure(time.as_secs_f64() * 1e3)
}

pub fn seconds(time: Duration) -> String {
    figure(time.as_secs_f64())
}

pub fn megabytes(bytes: u64) -> String {
    figure(bytes as f64 / 1e6)
}

pub fn times(ratio: f64) -> String {
    figure(ratio) + "x"
}

/// Replaces control characters with their escapes.
pub fn printable(text: &str) -> String {
    let mut out = String::new();
    for character in text.chars() {
        if character.is_control() || matches!(character, '\u{fffe}' | '\u{ffff}') {
            out.extend(character.escape_default());
        } else {
            out.push(character);
        }
    }
    out
}

fn escape(text: &str) -> String {
    let mut out = String::new();
    for character in printable(text).chars() {
        if "\\`*_[]<|&~$".contains(character) {
            out.push('\\');
        }
        out.push(character);
    }
    out
}

fn hardware() -> String {
    let processor = process::field("/proc/cpuinfo", "model name");
    let memory = process::kilobytes_field("/proc/meminfo", "MemTotal").unwrap_or(0);
    let kernel = std::fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
    format!(
        "Machine: {}, {} cores, {} GB of memory, Linux {}",
        processor.as_deref().unwrap_or(std::env::consts::ARCH),
        thread::available_parallelism().map_or(1, usize::from),
        figure(memory as f64 / 1e9),
        kernel.trim(),
    )
}
