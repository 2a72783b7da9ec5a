//! A Functional Mock-up Unit for Model Exchange: the description, the C sources, and a binary for this platform.

mod archive;
mod binary;
mod description;

use std::hash::Hasher;

use super::c::{Sources, UTILITIES_HEADER, Unit, identifier};
use crate::diagnostic::{Code, Diagnostic, Outcome, Source};
use crate::pipeline::Analysis;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Version {
    Two,
    Three,
}

impl Version {
    pub const ALL: [Self; 2] = [Self::Two, Self::Three];

    pub fn name(self) -> &'static str {
        if self == Self::Two { "2" } else { "3" }
    }
}

/// A file in `sources/`.
struct File {
    name: String,
    text: String,
    is_hot: bool,
}

impl File {
    fn is_compiled(&self) -> bool {
        self.name.ends_with(".c")
    }
}

/// What ties a description to its binary: a hash of the code, in the form of a GUID.
fn token(sources: &Sources) -> String {
    let mut hasher = crc32fast::Hasher::new();
    let mut next = |text: &str| {
        hasher.write(text.as_bytes());
        hasher.finish()
    };
    sources.units.iter().for_each(|unit| _ = next(&unit.text));
    let [a, b, c, d] = [&sources.prefix, "1", "2", "3"].map(next);
    format!("{{{a:08x}-{:04x}-{:04x}-{:04x}-{:04x}{d:08x}}}", b >> 16, b & 0xffff, c >> 16, c & 0xffff)
}

fn files(sources: &Sources, version: Version, token: &str) -> Vec<File> {
    let prefix = &sources.prefix;
    let interface =
        if version == Version::Two { include_str!("runtime/fmi2.c") } else { include_str!("runtime/fmi3.c") };
    let text = format!("#define DAEC_TOKEN \"{token}\"\n\n{}\n{interface}", include_str!("runtime/component.c"));
    let interface = Unit { stem: "fmi".into(), text, is_hot: false };
    let header = |name: String, text: String| File { name, text, is_hot: false };
    let mut files = vec![
        header(format!("{prefix}.h"), sources.header()),
        header(
            format!("{prefix}_internal.h"),
            format!("#include \"{prefix}.h\"\n\n{}", sources.finished(&sources.internal_header)),
        ),
    ];
    files.extend(
        (!sources.linkage.includes.is_empty()).then(|| header("ModelicaUtilities.h".into(), UTILITIES_HEADER.into())),
    );
    files.extend(sources.units.iter().chain([&interface]).map(|unit| File {
        name: format!("{prefix}_{}.c", unit.stem),
        text: format!("#include \"{prefix}_internal.h\"\n\n{}", sources.finished(&unit.text)),
        is_hot: unit.is_hot,
    }));
    files
}

/// The bytes of an FMU. They depend only on the model, and on the C compiler if it `has_binary`.
pub fn fmu(
    analysis: &mut Analysis,
    source: &Source,
    version: Version,
    has_binary: bool,
    warnings: &mut Vec<Diagnostic>,
) -> Outcome<Vec<u8>> {
    let name = &analysis.regular.model.name;
    let prefix = identifier(name.rsplit('.').next().unwrap_or(name));
    let sources = Sources::new(analysis, source, prefix, warnings)?;
    let token = token(&sources);
    let files = files(&sources, version, &token);
    let compiled: Vec<&str> = files.iter().filter(|file| file.is_compiled()).map(|file| &file.name[..]).collect();
    let description =
        description::Description { model: &analysis.regular.model, sources: &sources, version, files: &compiled };
    let mut entries = vec![("modelDescription.xml".to_owned(), description.model_description(&token).into_bytes())];
    if version == Version::Three {
        entries.push(("sources/buildDescription.xml".into(), description.build_description().into_bytes()));
    }
    if has_binary {
        entries.push((binary::path(version, &sources.prefix), binary::build(&files, &sources.linkage)?));
    }
    entries.extend(files.into_iter().map(|file| (format!("sources/{}", file.name), file.text.into_bytes())));
    archive::zip(&entries)
        .ok_or_else(|| Diagnostic::error(Code::FmuTooLarge, "the FMU would be larger than 4 GiB").into())
}
