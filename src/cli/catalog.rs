//! The pages under `docs/diagnostics`, built into the program for `--explain`.

use super::bad_call;
use super::files::print;
use crate::diagnostic::Outcome;

const PAGES: &[&str] = &[
    include_str!("../../docs/diagnostics/classes.md"),
    include_str!("../../docs/diagnostics/code.md"),
    include_str!("../../docs/diagnostics/command-line.md"),
    include_str!("../../docs/diagnostics/initialization.md"),
    include_str!("../../docs/diagnostics/names.md"),
    include_str!("../../docs/diagnostics/simulation.md"),
    include_str!("../../docs/diagnostics/states.md"),
    include_str!("../../docs/diagnostics/structure.md"),
    include_str!("../../docs/diagnostics/syntax.md"),
];

/// The entry for a code, in either letter case, from its heading on.
fn entry(code: &str) -> Option<&'static str> {
    let mut entries = PAGES.iter().flat_map(|page| page.split("\n## ").skip(1));
    entries.find(|entry| entry.split_once(':').is_some_and(|(heading, _)| heading.eq_ignore_ascii_case(code)))
}

pub fn explain(code: &str) -> Outcome<()> {
    let unknown = || bad_call(format!("`{code}` is not one of daec's codes")).help("a code looks like E0301 or W0402");
    let entry = entry(code).ok_or_else(unknown)?;
    print(|out| writeln!(out, "{}", entry.trim_end()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::diagnostic::Code;

    #[test]
    fn the_pages_explain_every_error_and_warning_and_nothing_else() {
        let entries = PAGES.iter().flat_map(|page| page.split("\n## ").skip(1));
        let mut headings: Vec<_> =
            entries.filter(|it| !it.contains("is no longer raised")).map(|it| &it[..5]).collect();
        let mut codes: Vec<_> = Code::ALL.iter().map(|code| code.as_str()).filter(|it| !it.starts_with('N')).collect();
        headings.sort_unstable();
        codes.sort_unstable();
        assert_eq!(headings, codes);
    }
}
