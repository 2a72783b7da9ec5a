//! The files of one run: read and parsed when lookup reaches them, and laid end to end in one space of offsets.

mod decode;
mod library;
mod package;
mod path;
#[cfg(test)]
mod tests;
mod uri;

use std::cell::{OnceCell, RefCell};
use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use elsa::FrozenVec;
use hashbrown::HashMap;

pub use package::{Opened, Stored};
pub use path::LibraryPath;

use crate::diagnostic::{Code, Diagnostic, Instances, Outcome, Source, SourceFile, Span};
use crate::syntax::{self, Expression, Fragment, Parser, Reading};

/// The file that makes a folder a package (section 13.4.1).
const PACKAGE_FILE: &str = "package.mo";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct FileId(usize);

/// The files that were read so far. Views of one file stay valid while others are read.
pub struct Files {
    library_path: LibraryPath,
    parser: Rc<Parser>,
    loaded: FrozenVec<Box<Loaded>>,
    /// By their paths with links followed, so that no file is read twice.
    by_path: RefCell<HashMap<PathBuf, FileId>>,
    /// The file that holds each library that was asked for, if any does.
    libraries: RefCell<HashMap<String, Option<FileId>>>,
    fragments: FrozenVec<Box<Fragment>>,
    warnings: RefCell<Vec<Diagnostic>>,
    instances: RefCell<Arc<Instances>>,
}

struct Loaded {
    id: FileId,
    source: Arc<SourceFile>,
    /// The path by which it was reached, with the links in it.
    path: Option<PathBuf>,
    reading: Reading,
    parsed: OnceCell<Outcome<syntax::File>>,
    /// For a `package.mo`: the classes in its folder.
    members: OnceCell<Vec<package::Member>>,
}

impl Files {
    pub fn new(library_path: &LibraryPath) -> Self {
        Self {
            library_path: library_path.clone(),
            parser: Rc::default(),
            loaded: FrozenVec::new(),
            by_path: RefCell::default(),
            libraries: RefCell::default(),
            fragments: FrozenVec::new(),
            warnings: RefCell::default(),
            instances: RefCell::default(),
        }
    }

    /// Adds the user's text. Diagnostics call it `name`.
    pub fn add(&self, name: &str, bytes: Vec<u8>) -> Outcome<FileId> {
        self.push(name, None, bytes, Reading::Whole)
    }

    /// Adds the user's text from a stream, such as standard input.
    pub fn add_stream(&self, name: &str, input: impl Read) -> Outcome<FileId> {
        self.add(name, decode::read(name, Ok(input), 0)?)
    }

    /// Adds the user's file, or the package in a folder.
    pub fn add_path(&self, path: &Path) -> Outcome<FileId> {
        let package = path.join(PACKAGE_FILE);
        if path.is_dir() && !package.exists() {
            let message = format!("cannot read `{}`: it is a folder with no `{PACKAGE_FILE}`", path.display());
            return Err(Diagnostic::error(Code::UnreadableModel, message)
                .help("a folder that holds libraries is given with `-L`")
                .into());
        }
        self.load(if path.is_dir() { &package } else { path }, Reading::Whole)
    }

    fn load(&self, path: &Path, reading: Reading) -> Outcome<FileId> {
        let real = fs::canonicalize(path).ok();
        if let Some(&known) = self.by_path.borrow().get(real.as_deref().unwrap_or(path)) {
            return Ok(known);
        }
        let (name, file) = (path.to_string_lossy(), fs::File::open(path));
        let metadata = file.as_ref().ok().and_then(|file| file.metadata().ok());
        let bytes = decode::read(&name, file, metadata.as_ref().map_or(0, fs::Metadata::len))?;
        // A pipe has no place among the packages, and nothing can depend on it.
        let real = real.filter(|_| metadata.is_some_and(|metadata| metadata.is_file()));
        let id = self.push(&name, real.clone().map(|real| (path, real)), bytes, reading)?;
        self.by_path.borrow_mut().extend(real.map(|real| (real, id)));
        Ok(id)
    }

    fn push(&self, name: &str, paths: Option<(&Path, PathBuf)>, bytes: Vec<u8>, reading: Reading) -> Outcome<FileId> {
        let text = decode::decode(name, bytes)?;
        // One offset is left between files, since a label may stand at the end of one.
        let start = self.loaded.last().map_or(0, |last| last.source.start as usize + last.source.text.len() + 1);
        if start + text.len() >= u32::MAX as usize {
            let message = format!("with `{name}` the files hold more than 4 GiB, the most that daec reads");
            return Err(Diagnostic::error(Code::FileTooLarge, message).into());
        }
        let (path, real) = paths.map(|(path, real)| (path.to_owned(), real)).unzip();
        let (id, source) = (
            FileId(self.loaded.len()),
            Arc::new(SourceFile::new(name.into(), real, text, start as u32).given(reading == Reading::Whole)),
        );
        self.loaded.push(Box::new(Loaded {
            id,
            source,
            path,
            reading,
            parsed: OnceCell::new(),
            members: OnceCell::new(),
        }));
        Ok(id)
    }

    fn parsed<'a>(&'a self, file: &'a Loaded) -> Outcome<&'a syntax::File> {
        let parse = || syntax::File::parse(&self.parser, &file.source, file.reading);
        file.parsed.get_or_init(parse).as_ref().map_err(Clone::clone)
    }

    /// Frees the tokens and statements of a file, which are three times the size of its text. It can be opened again.
    pub fn close(&mut self, file: FileId) {
        self.loaded.as_mut()[file.0].parsed.take();
    }

    /// Parses an expression that is not in the source as such. All of it counts as standing at `within`.
    pub fn fragment(&self, text: &str, within: Span) -> Option<Expression<'_>> {
        Some(self.fragments.push_get(Box::new(self.parser.fragment(text, within)?)).expression())
    }

    /// The warnings about all that was read so far.
    pub fn warnings(&self) -> Vec<Diagnostic> {
        [self.parser.warnings(), self.warnings.borrow().clone()].concat()
    }

    /// How many bytes of text were read so far.
    pub fn text_length(&self) -> usize {
        self.loaded.iter().map(|file| file.source.text.len()).sum()
    }

    /// Keeps the model's components with its text. Diagnostics need them after a stage has consumed the model.
    pub fn set_instances(&self, instances: Instances) {
        self.instances.replace(Arc::new(instances));
    }

    /// The text of the files that were read so far.
    pub fn source(&self) -> Source {
        let mut source = Source::new(self.loaded.iter().map(|file| file.source.clone()).collect());
        source.instances = self.instances.borrow().clone();
        source
    }
}
