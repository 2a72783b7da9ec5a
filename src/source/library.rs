//! Finds a library on the library path, in the version that is asked for (sections 13.3 and 18.8).

use std::cmp::Reverse;
use std::fs;
use std::path::{Path, PathBuf};

use super::package::{listing, member};
use super::{FileId, Files, PACKAGE_FILE, Stored};
use crate::diagnostic::{Code, Diagnostic, Outcome, Span, closest};
use crate::syntax::{Argument, ClassDef, ExpressionKind, Modifier, Reading};

/// The library that each tool supplies for itself. The one that comes with the standard library finds no resources.
const SERVICES: &str = "ModelicaServices";

/// A file that is named like a library.
struct Candidate {
    name: String,
    /// What follows the name, as in `Modelica 4.1.0`.
    version: Option<String>,
    path: PathBuf,
}

/// The libraries in a folder whose names pass: of each, that with no version in its name, and then the newest first.
fn candidates(folder: &Path, is_wanted: impl Fn(&str) -> bool) -> Vec<Candidate> {
    let split = |full: &str, path| {
        let (name, version) = full.split_once(' ').map_or((full, None), |(name, version)| (name, Some(version)));
        Candidate { name: name.to_owned(), version: version.map(str::to_owned), path }
    };
    // People also give a library's own folder, in place of the one that holds it.
    if folder.join(PACKAGE_FILE).is_file() {
        let real = fs::canonicalize(folder.join(".")).unwrap_or_default();
        let itself = real.file_name().map(|name| split(&name.to_string_lossy(), folder.join(PACKAGE_FILE)));
        return itself.into_iter().filter(|itself| is_wanted(&itself.name)).collect();
    }
    let entries = listing(folder).into_iter().filter(|entry| entry.split([' ', '.']).next().is_some_and(&is_wanted));
    let members = entries.filter_map(|entry| member(folder, &entry)).map(|(name, path)| split(&name, path));
    let mut found: Vec<_> = members.filter(|candidate| is_wanted(&candidate.name)).collect();
    found.sort_by_cached_key(|candidate| candidate.version.as_deref().map(|version| Reverse(rank(version))));
    found
}

/// A version's numbers without the zeros at their end, and whether it is a release. Later versions compare greater.
fn rank(version: &str) -> (Vec<u64>, bool) {
    let main = version.split([' ', '+', '-']).next().unwrap_or_default();
    let mut numbers: Vec<u64> = main.split('.').map_while(|part| part.parse().ok()).collect();
    while numbers.pop_if(|last| *last == 0).is_some() {}
    (numbers, !version[main.len()..].starts_with([' ', '-']))
}

/// `4.1.0+maint.om` is a build of `4.1`.
fn is_same_version(one: &str, other: &str) -> bool {
    one == other || (rank(one) == rank(other) && rank(one).1 && !rank(one).0.is_empty())
}

fn text(modifier: Modifier) -> Option<String> {
    if let ExpressionKind::String(text) = modifier.binding()?.kind() { Some(text) } else { None }
}

fn version_of(library: ClassDef) -> Option<String> {
    library.annotation("version").find_map(text)
}

/// Whether a library says that what was written for `version` needs no conversion.
fn serves(library: ClassDef, version: &str) -> bool {
    library.annotation("conversion").flat_map(|conversion| conversion.modifiers().iter()).any(|entry| match entry {
        Argument::Modifier(entry) if entry.name().text() == "noneFromVersion" => {
            text(entry).is_some_and(|from| is_same_version(&from, version))
        }
        _ => false,
    })
}

impl Files {
    /// The top-level class of this name. A run has one version of each: the one that was asked for first.
    pub fn library(&self, name: &str, wanted_version: Option<&str>) -> Outcome<Option<Stored<'_>>> {
        let known = self.libraries.borrow().get(name).copied();
        let id = match known {
            Some(id) => id,
            None if name == SERVICES => {
                let text = include_bytes!("ModelicaServices.mo");
                Some(self.push("<daec>/ModelicaServices.mo", None, text.into(), Reading::OnDemand)?)
            }
            None => self.search(name, wanted_version)?,
        };
        self.libraries.borrow_mut().entry_ref(name).or_insert(id);
        let Some(id) = id else { return Ok(None) };
        let library = self.stored_as(id, name)?;
        if let (Some(library), Some(wanted)) = (library, wanted_version) {
            self.compare_versions(library, wanted);
        }
        Ok(library)
    }

    /// The first library of the wanted version, or else the first of any.
    fn search(&self, name: &str, wanted: Option<&str>) -> Outcome<Option<FileId>> {
        let open = |candidate: &Candidate| {
            let found = self.stored_as(self.load(&candidate.path, Reading::OnDemand)?, name)?;
            found.map(|library| self.check_within(library.file, &[]).map(|()| library)).transpose()
        };
        let mut others = Vec::new();
        for candidate in self.library_path.folders.iter().flat_map(|folder| candidates(folder, |it| it == name)) {
            let is_wanted = match (wanted, &candidate.version) {
                (None, _) => true,
                (Some(wanted), Some(version)) => is_same_version(version, wanted),
                (Some(wanted), None) => open(&candidate)?
                    .and_then(|library| version_of(library.definition()))
                    .is_some_and(|version| is_same_version(&version, wanted)),
            };
            if !is_wanted {
                others.push(candidate);
            } else if let Some(library) = open(&candidate)? {
                return Ok(Some(library.file.id));
            }
        }
        others.iter().find_map(|candidate| open(candidate).transpose()).map(|found| Ok(found?.file.id)).transpose()
    }

    fn compare_versions(&self, library: Stored, wanted: &str) {
        let class = library.definition();
        let Some(version) = version_of(class).filter(|version| !is_same_version(version, wanted)) else { return };
        let message = format!("`{}` is used in version {version}, but `uses` asks for {wanted}", class.name());
        let warning = Diagnostic::warning(Code::VersionMismatch, message)
            .note(format!("it was read from `{}`", library.file.source.name))
            .help("give the folder that holds the other version with `-L`, or update the `uses` annotation");
        if !serves(class, wanted) && !self.warnings.borrow().contains(&warning) {
            self.warnings.borrow_mut().push(warning);
        }
    }

    /// The error for a top-level class that is nowhere.
    pub fn missing_library(&self, name: &str, span: Span) -> Diagnostic {
        let folders = &self.library_path.folders;
        let shown = folders.iter().map(|it| if it.as_os_str().is_empty() { ".".into() } else { it.to_string_lossy() });
        let mut error =
            Diagnostic::error(Code::MissingClass, format!("there is no class or library `{name}`")).label(span, "");
        if !folders.is_empty() {
            let shown: Vec<String> = shown.map(|folder| format!("`{folder}`")).collect();
            error = error.note(format!("looked for `{name}.mo` and `{name}/{PACKAGE_FILE}` in {}", shown.join(", ")));
        }
        let present: Vec<Candidate> = folders.iter().flat_map(|folder| candidates(folder, |_| true)).collect();
        match closest(name, present.iter().map(|candidate| candidate.name.as_str())) {
            Some(near) => error.help(format!("did you mean `{near}`?")),
            None if matches!(name, "Modelica" | "Complex") => error.help(
                "get the standard library with `git clone --depth 1 --branch v4.1.0 \
                 https://github.com/modelica/ModelicaStandardLibrary`, and give that folder with `-L` or in MODELICAPATH",
            ),
            None => error.help("give the folder that holds the library with `-L`, or in MODELICAPATH"),
        }
    }
}
