//! `ModelicaIO`: matrices in text, CSV and MATLAB files.

mod mat;
#[cfg(test)]
mod tests;
mod text;

use std::path::Path;

use super::arguments::Arguments;
use super::system::{read_file, replace_file};
use super::{Argument, Context, Native, Returned, number};
pub use text::Csv;

#[derive(Clone, Debug, PartialEq)]
pub struct Matrix {
    pub rows: usize,
    pub columns: usize,
    /// Row by row.
    pub entries: Vec<f64>,
}

impl Matrix {
    pub fn row(&self, row: usize) -> &[f64] {
        &self.entries[row * self.columns..][..self.columns]
    }

    pub fn column(&self, column: usize) -> Vec<f64> {
        self.entries.iter().skip(column).step_by(self.columns).copied().collect()
    }

    fn transposed(&self) -> Self {
        let entry = |at: usize| self.entries[at % self.rows * self.columns + at / self.rows];
        Self { rows: self.columns, columns: self.rows, entries: (0..self.entries.len()).map(entry).collect() }
    }
}

pub fn find(name: &str) -> Option<Native> {
    Some(match name {
        "readMatrixSizes" => |a, context| {
            let matrix = read_matlab(a, context)?;
            a.set_numbers(2, &[matrix.rows as f64, matrix.columns as f64]).map(|()| None)
        },
        "readRealMatrix" => read_into,
        "writeRealMatrix" => write,
        _ => return None,
    })
}

/// The matrix `name` in a file, whose extension gives its format.
pub fn read(file: &str, name: &str, csv: Csv, context: &mut Context) -> Result<Matrix, String> {
    let bytes = read_file(file, context)?;
    let extension = Path::new(file).extension().unwrap_or_default();
    let matrix = if extension.eq_ignore_ascii_case("mat") {
        mat::read(&bytes, name)
    } else {
        let content = String::from_utf8_lossy(&bytes);
        let content = content.trim_start_matches('\u{feff}');
        if extension.eq_ignore_ascii_case("csv") { csv.read(content) } else { text::read(content, name) }
    };
    matrix.map_err(|fault| format!("cannot read a table from `{file}`: {fault}"))
}

fn read_matlab(arguments: &[Argument], context: &mut Context) -> Result<Matrix, String> {
    let file = arguments.text(0)?;
    mat::read(&read_file(file, context)?, arguments.text(1)?).map_err(|fault| format!("cannot read `{file}`: {fault}"))
}

fn read_into(arguments: &mut [Argument], context: &mut Context) -> Returned {
    let Matrix { rows, columns, entries } = read_matlab(arguments, context)?;
    let wanted = (arguments.count(3)?, arguments.count(4)?);
    if wanted != (rows, columns) {
        let (file, name) = (arguments.text(0)?, arguments.text(1)?);
        return Err(format!("`{name}` in `{file}` has the size [{rows}, {columns}], not [{}, {}]", wanted.0, wanted.1));
    }
    arguments.set_numbers(2, &entries).map(|()| None)
}

fn write(arguments: &mut [Argument], context: &mut Context) -> Returned {
    let (file, rows, columns) = (arguments.text(0)?, arguments.count(3)?, arguments.count(4)?);
    let matrix = Matrix { rows, columns, entries: arguments.leading(2, rows.saturating_mul(columns))?.to_vec() };
    if context.is_simulating {
        let earlier =
            if arguments.flag(5)? && Path::new(file).exists() { read_file(file, context)? } else { Vec::new() };
        let bytes = mat::write(&earlier, arguments.text(1)?, &matrix, arguments.text(6)?);
        replace_file(file, &bytes.map_err(|fault| format!("cannot write `{file}`: {fault}"))?)?;
    }
    number(true)
}
