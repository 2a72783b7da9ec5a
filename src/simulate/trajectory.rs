//! The result of a simulation, and its form as CSV.

use std::io::{self, Write};

/// Variables over time. Where one of them jumps, two rows have the same time.
#[derive(Clone, Debug)]
pub struct Trajectory {
    pub(super) title: String,
    pub(super) names: Vec<String>,
    /// The time and the variables, row after row.
    pub(super) table: Vec<f64>,
}

/// A field as RFC 4180 has it. An apostrophe keeps a spreadsheet from taking a name for a formula.
fn field(name: &str) -> String {
    let name = if name.starts_with(['=', '+', '-', '@', '\t', '\r']) { format!("'{name}'") } else { name.to_owned() };
    if name.contains([',', ';', '"', '\n', '\r']) { format!("\"{}\"", name.replace('"', "\"\"")) } else { name }
}

impl Trajectory {
    pub fn new(title: &str, names: &[String]) -> Self {
        Self { title: title.to_owned(), names: names.to_vec(), table: Vec::new() }
    }

    pub fn push(&mut self, time: f64, values: &[f64]) {
        self.table.push(time);
        self.table.extend(values);
    }

    /// Each row: its time, and the variables in the order of their names.
    pub fn rows(&self) -> impl Iterator<Item = (f64, &[f64])> + Clone {
        self.table.chunks(self.names.len() + 1).map(|row| (row[0], &row[1..]))
    }
}

/// Writes rows as they come.
pub struct Csv<W> {
    out: W,
    line: String,
}

impl<W: Write> Csv<W> {
    /// Writes the line of names, `time` first.
    pub fn new(mut out: W, names: &[String]) -> io::Result<Self> {
        let line = names.iter().fold("time".to_owned(), |line, name| line + "," + &field(name));
        writeln!(out, "{line}")?;
        Ok(Self { out, line })
    }

    pub fn write(&mut self, time: f64, values: &[f64]) -> io::Result<()> {
        let mut buffer = ryu::Buffer::new();
        self.line.clear();
        self.line.push_str(buffer.format(time));
        for value in values {
            // Adding zero turns −0 into 0.
            self.line.extend([",", buffer.format(value + 0.0)]);
        }
        self.line.push('\n');
        self.out.write_all(self.line.as_bytes())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_stay_text() {
        let names = ["=1+1", "a[1,2]", "say \"x\"", "</text><script>"].map(str::to_owned).into();
        let trajectory = Trajectory { title: "a&b".into(), names, table: vec![0.0; 10] };
        let (mut csv, mut svg) = (Vec::new(), Vec::new());
        Csv::new(&mut csv, &trajectory.names).unwrap();
        trajectory.write_svg(&mut svg).unwrap();
        assert!(csv.starts_with(br#"time,'=1+1',"a[1,2]","say ""x""",</text><script>"#));
        let svg = String::from_utf8(svg).unwrap();
        assert!(svg.contains("&lt;/text&gt;&lt;script&gt;") && svg.contains("a&amp;b") && !svg.contains("NaN"));
    }
}
