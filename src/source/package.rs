//! Packages as files and folders (section 13.4).

use std::fs;
use std::path::{Path, PathBuf};

use super::{FileId, Files, Loaded, PACKAGE_FILE};
use crate::diagnostic::{Code, Diagnostic, Outcome, Span};
use crate::syntax::{ClassDef, Reading};

/// A class that has a file or a folder of its own.
#[derive(Clone, Copy)]
pub struct Stored<'a> {
    pub(super) files: &'a Files,
    pub(super) file: &'a Loaded,
    definition: ClassDef<'a>,
}

/// The user's file.
pub struct Opened<'a> {
    /// The package that it says it belongs to.
    pub within: Vec<&'a str>,
    pub classes: Vec<ClassDef<'a>>,
    /// The top package of the folders that it lies in. For a top package's own `package.mo`, that is itself.
    pub root: Option<Stored<'a>>,
}

/// A `.mo` file in a package's folder, or a folder there with a `package.mo`.
pub(super) struct Member {
    name: String,
    path: PathBuf,
}

impl Loaded {
    /// The folder that this is the `package.mo` of.
    pub(super) fn own_folder(&self) -> Option<&Path> {
        self.path.as_deref().filter(|path| path.ends_with(PACKAGE_FILE))?.parent()
    }

    /// The `package.mo` of the package that this lies in.
    fn enclosing(&self) -> Option<PathBuf> {
        let path = self.path.as_deref().filter(|path| path.extension().is_some_and(|extension| extension == "mo"))?;
        let folder = self.own_folder().map_or_else(|| Some(path.parent()?.to_owned()), above)?;
        Some(folder.join(PACKAGE_FILE)).filter(|package| package.is_file())
    }
}

/// The folder above `folder`, written as simply as the path allows.
pub(super) fn above(folder: &Path) -> Option<PathBuf> {
    if folder.file_name().is_some() {
        return folder.parent().map(Path::to_owned);
    }
    fs::canonicalize(folder.join(".")).ok()?.parent().map(Path::to_owned)
}

/// The names in a folder that are text, sorted.
pub(super) fn listing(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder.join(".")).into_iter().flatten().flatten();
    let mut names: Vec<String> = entries.filter_map(|entry| entry.file_name().into_string().ok()).collect();
    names.sort_unstable();
    names
}

/// The class name that an entry of a folder stands for, and the file that would define it.
pub(super) fn member(folder: &Path, entry: &str) -> Option<(String, PathBuf)> {
    let (name, path) = match entry.strip_suffix(".mo") {
        Some("package") => return None,
        Some(stem) => (stem, folder.join(entry)),
        None => (entry, folder.join(entry).join(PACKAGE_FILE)),
    };
    path.is_file().then(|| (name.to_owned(), path))
}

impl Files {
    /// Parses the user's file, and finds the packages that it lies in.
    pub fn open(&self, id: FileId) -> Outcome<Opened<'_>> {
        let file = &self.loaded[id.0];
        let parsed = self.parsed(file)?;
        let (within, classes) = (self.within(file)?, parsed.classes().collect());
        // A file with no `within`, or in no package's folder, stands alone.
        let mut top = file;
        while !self.within(top)?.is_empty() {
            let Some(enclosing) = top.enclosing() else { return Ok(Opened { within, classes, root: None }) };
            let package = self.stored(self.load(&enclosing, Reading::OnDemand)?)?;
            self.check_within(top, &package.full_name()?)?;
            top = package.file;
        }
        let root = top.own_folder().and_then(|_| self.stored(top.id).ok());
        self.libraries.borrow_mut().extend(root.map(|root| (root.definition.name().to_owned(), Some(top.id))));
        Ok(Opened { within, classes, root })
    }

    fn within<'a>(&'a self, file: &'a Loaded) -> Outcome<Vec<&'a str>> {
        Ok(self.parsed(file)?.within().into_iter().flat_map(|name| name.parts()).collect())
    }

    /// The one class of a library's file.
    pub(super) fn stored(&self, id: FileId) -> Outcome<Stored<'_>> {
        let file = &self.loaded[id.0];
        let mut classes = self.parsed(file)?.classes();
        match (classes.next(), classes.next()) {
            (Some(definition), None) => Ok(Stored { files: self, file, definition }),
            (_, second) => {
                let message = format!("`{}` is a file of a package, and must define one class", file.source.name);
                Err(misfiled(message, second.map_or(Span::NONE, ClassDef::name_span), "this is a second one").into())
            }
        }
    }

    /// The class of this name at the top of a file, which may define others too.
    pub(super) fn stored_as(&self, id: FileId, name: &str) -> Outcome<Option<Stored<'_>>> {
        let file = &self.loaded[id.0];
        let found = self.parsed(file)?.classes().find(|class| class.name() == name);
        Ok(found.map(|definition| Stored { files: self, file, definition }))
    }

    /// Section 13.4.3.
    pub(super) fn check_within(&self, file: &Loaded, package: &[&str]) -> Outcome<()> {
        if self.within(file)? == package {
            return Ok(());
        }
        let (parsed, package) = (self.parsed(file)?, package.join("."));
        let place = if package.is_empty() { "is the top of a library".into() } else { format!("lies in `{package}`") };
        let (says, span) = match parsed.within() {
            Some(within) => (format!("says that it is within `{}`", within.text()), within.span()),
            None => ("has no `within`".into(), parsed.classes().next().map_or(Span::NONE, ClassDef::span)),
        };
        let error = misfiled(format!("`{}` {place}, but {says}", file.source.name), span, "");
        Err(error.help(format!("begin the file with `{};`, or move it", format!("within {package}").trim_end())).into())
    }
}

impl<'a> Stored<'a> {
    pub fn definition(self) -> ClassDef<'a> {
        self.definition
    }

    fn full_name(self) -> Outcome<Vec<&'a str>> {
        Ok(self.files.within(self.file)?.into_iter().chain([self.definition.name()]).collect())
    }

    fn members(self) -> &'a [Member] {
        self.file.members.get_or_init(|| {
            let Some(folder) = self.file.own_folder() else { return Vec::new() };
            let members = listing(folder).into_iter().filter_map(|entry| member(folder, &entry));
            let is_name = |name: &str| name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
            members.filter(|(name, _)| is_name(name)).map(|(name, path)| Member { name, path }).collect()
        })
    }

    /// The names of the classes that are files or folders within this package, sorted.
    ///
    /// `package.order` is not read. It orders classes for a browser, and the order changes no model's meaning.
    pub fn child_names(self) -> Vec<&'a str> {
        self.members().iter().map(|member| member.name.as_str()).collect()
    }

    /// The class of this name that is a file or a folder within this package.
    pub fn child(self, name: &str) -> Outcome<Option<Stored<'a>>> {
        let mut found = self.members().iter().filter(|member| member.name == name);
        let Some(member) = found.next() else { return Ok(None) };
        if let Some(other) = found.next() {
            let message = format!("both `{}` and `{}` define `{name}`", member.path.display(), other.path.display());
            return Err(misfiled(message, Span::NONE, "").help("remove one of them").into());
        }
        let child = self.files.stored(self.files.load(&member.path, Reading::OnDemand)?)?;
        let defined = child.definition;
        if defined.name() != name {
            let message =
                format!("`{}` must define `{name}`, but defines `{}`", child.file.source.name, defined.name());
            return Err(misfiled(message, defined.name_span(), "").help("rename the class or the file").into());
        }
        self.files.check_within(child.file, &self.full_name()?)?;
        Ok(Some(child))
    }
}

fn misfiled(message: String, span: Span, label: &str) -> Diagnostic {
    Diagnostic::error(Code::MisplacedFile, message).label(span, label)
}
