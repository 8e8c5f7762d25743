//! Columns for a terminal.

use std::io::{
    Write, {self},
};

/// Columns of numbers are aligned right, and all others left.
pub fn print(
    out: &mut impl Write,
    headings: &[&str],
    rows: impl IntoIterator<Item = Vec<String>>,
) -> io::Result<()> {
    let mut lines = vec![headings.iter().map(ToString::to_string).collect::<Vec<_>>()];
    lines.extend(rows);
    let column = |at: usize| lines.iter().map(move |line| &line[at]);
    let layouts: Vec<_> = (0..headings.len())
        .map(|at| {
            let width = column(at).map(|cell| cell.chars().count()).max().unwrap_or_default();
            (width, column(at).skip(1).all(|cell| is_number(cell)))
        })
        .collect();
    for line in &lines {
        let cells = line.iter().zip(&layouts).map(|(cell, &(width, is_numeric))| {
            if is_numeric { format!("{cell:>width$}") } else { format!("{cell:<width$}") }
        });
        writeln!(out, "{}", cells.collect::<Vec<_>>().join("  ").trim_end())?;
    }
    Ok(())
}

fn is_number(cell: &str) -> bool {
    cell.ends_with(|last: char| last.is_ascii_digit()) && cell.parse::<f64>().is_ok()
}

/// Makes text from a platform or an event safe to print: no terminal codes, no forged lines.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control() {
            shown.extend(character.escape_default());
        } else {
            shown.push(character);
        }
    }
    shown
}
