//! The folders in which libraries are looked for (section 13.3).

use std::env;
use std::path::{Path, PathBuf};

use super::PACKAGE_FILE;
use super::package::above;

/// The folders in the order of the search. The default has none.
#[derive(Clone, Debug, Default)]
pub struct LibraryPath {
    pub(super) folders: Vec<PathBuf>,
}

impl LibraryPath {
    /// The `given` folders, the one that holds the user's `file`, `MODELICAPATH`, and where OpenModelica installs.
    pub fn new(given: &[PathBuf], file: Option<&Path>) -> Self {
        let listed = env::var_os("MODELICAPATH").unwrap_or_default();
        let listed = env::split_paths(&listed).filter(|folder| !folder.as_os_str().is_empty());
        let under = |variable: &str, rest: &str| env::var_os(variable).map(|top| Path::new(&top).join(rest));
        let installed = [
            under(if cfg!(windows) { "APPDATA" } else { "HOME" }, ".openmodelica/libraries"),
            under("OPENMODELICAHOME", "lib/omlibrary"),
            cfg!(unix).then(|| "/usr/lib/omlibrary".into()),
        ];
        let all =
            given.iter().cloned().chain(file.and_then(beside)).chain(listed).chain(installed.into_iter().flatten());
        let mut folders = Vec::new();
        for folder in all {
            folders.extend((!folders.contains(&folder)).then_some(folder));
        }
        Self { folders }
    }
}

/// The folder that holds a file, or the top package that it lies in.
fn beside(file: &Path) -> Option<PathBuf> {
    let mut folder = if file.is_dir() { file } else { file.parent()? }.to_owned();
    while folder.join(PACKAGE_FILE).is_file() {
        folder = above(&folder)?;
    }
    Some(folder)
}
