//! The two text formats of tables, as `Modelica.Blocks.Sources.CombiTimeTable` documents them.

use super::Matrix;

fn parse(word: &str, line: usize) -> Result<f64, String> {
    word.parse()
        .map_err(|_| format!("line {line} has `{}`, which is no number", word.chars().take(20).collect::<String>()))
}

/// The name and what follows it, if the line is a declaration such as `double tab(6, 2)`.
fn declaration(line: &str) -> Option<(&str, &str)> {
    let rest = line.strip_prefix("double").or_else(|| line.strip_prefix("float"))?;
    let (name, sizes) = rest.split_once('(')?;
    Some((name.trim(), sizes))
}

fn sizes(text: &str) -> Option<(usize, usize)> {
    let (rows, columns) = text.strip_suffix(')')?.split_once(',')?;
    Some((rows.trim().parse().ok()?, columns.trim().parse().ok()?))
}

/// A matrix from a file that begins with `#1`.
pub fn read(content: &str, name: &str) -> Result<Matrix, String> {
    if !content.starts_with("#1") {
        return Err("a text file of tables must begin with `#1`".into());
    }
    let mut lines = (1..).zip(content.lines().map(|line| line.split('#').next().unwrap_or(line).trim()));
    let head =
        lines.find_map(|(at, line)| declaration(line).filter(|found| found.0 == name).map(|found| (at, found.1)));
    let (head, declared) = head.ok_or_else(|| format!("it has no table `{name}`"))?;
    let (rows, columns) =
        sizes(declared).ok_or_else(|| format!("line {head} must read `double {name}(ROWS, COLUMNS)`"))?;
    let mut entries = Vec::new();
    for (at, line) in lines.take_while(|line| declaration(line.1).is_none()) {
        for word in line.split([' ', '\t', ',', ';']).filter(|word| !word.is_empty()) {
            entries.push(parse(word, at)?);
        }
        // Like other tools, leave out the rows that the declaration does not count.
        if entries.len() >= rows.saturating_mul(columns) {
            break;
        }
    }
    if Some(entries.len()) != rows.checked_mul(columns) {
        return Err(format!(
            "line {head} declares {rows} rows of {columns} numbers, but {} numbers follow",
            entries.len()
        ));
    }
    Ok(Matrix { rows, columns, entries })
}

/// The layout of a CSV file.
#[derive(Clone, Copy, Debug)]
pub struct Csv {
    delimiter: char,
    header_lines: usize,
}

impl Csv {
    pub const PLAIN: Self = Self { delimiter: ',', header_lines: 0 };

    pub fn new(delimiter: &str, header_lines: usize) -> Result<Self, String> {
        let delimiter = delimiter.parse().map_err(|_| format!("the delimiter `{delimiter}` is not one character"))?;
        Ok(Self { delimiter, header_lines })
    }

    pub(super) fn read(self, content: &str) -> Result<Matrix, String> {
        let mut matrix = Matrix { rows: 0, columns: 0, entries: Vec::new() };
        for (at, line) in (1..).zip(content.lines()).skip(self.header_lines).filter(|line| !line.1.trim().is_empty()) {
            let before = matrix.entries.len();
            let fields = line.trim().trim_end_matches(self.delimiter).split(self.delimiter);
            for field in fields.filter(|field| self.delimiter != ' ' || !field.is_empty()) {
                let advice = if matrix.rows == 0 { "; check `nHeaderLines` and `delimiter`" } else { "" };
                matrix.entries.push(parse(field.trim().trim_matches('"'), at).map_err(|fault| fault + advice)?);
            }
            let count = matrix.entries.len() - before;
            if matrix.rows > 0 && count != matrix.columns {
                return Err(format!("line {at} has {count} numbers, but the lines before it have {}", matrix.columns));
            }
            (matrix.rows, matrix.columns) = (matrix.rows + 1, count);
        }
        Ok(matrix)
    }
}
