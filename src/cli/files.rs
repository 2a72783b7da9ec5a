//! Writing outputs so that a failed run leaves earlier ones whole.

use std::fs::{self, File};
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};

use tempfile::TempPath;

use crate::diagnostic::{Code, Diagnostic, Outcome, Source};

/// What writers write to.
pub type Sink<'a> = &'a mut (dyn Write + Send);

pub fn is_standard(path: &Path) -> bool {
    path == Path::new("-")
}

/// Where an output goes.
#[derive(Clone, Debug)]
pub struct Destination {
    /// As the user gave it.
    pub path: PathBuf,
    /// The regular file to replace, with links followed. Standard output, a device or a pipe has none.
    file: Option<PathBuf>,
}

impl Destination {
    /// What `-o` names, or else standard output.
    pub fn or_standard(path: Option<&Path>) -> Result<Self, Diagnostic> {
        path.map_or(Ok(Self::standard()), Self::new)
    }

    fn standard() -> Self {
        Self { path: "-".into(), file: None }
    }

    /// Fails at once where the run could not end well.
    pub fn new(path: &Path) -> Result<Self, Diagnostic> {
        Self::resolve(path).map(|file| Self { path: path.to_owned(), file }).map_err(|fault| unwritable(path, &fault))
    }

    fn resolve(path: &Path) -> io::Result<Option<PathBuf>> {
        // These name open descriptors, which may lead to a regular file that is not daec's to replace.
        let descriptors = ["/dev/stdout", "/dev/stderr", "/dev/fd", "/proc/self/fd"];
        if is_standard(path) || descriptors.iter().any(|descriptor| path.starts_with(descriptor)) {
            return Ok(None);
        }
        match fs::metadata(path) {
            Ok(found) if found.is_dir() => Err(ErrorKind::IsADirectory.into()),
            Ok(found) if found.is_file() => fs::canonicalize(path).map(Some),
            Ok(_) => Ok(None),
            Err(fault) if fault.kind() != ErrorKind::NotFound => Err(fault),
            // A link to a file that is not there yet. A cycle of links is another fault than `NotFound`.
            Err(_) if let Ok(target) = fs::read_link(path) => Self::resolve(&path.with_file_name("").join(target)),
            Err(fault) => {
                let ends_as_folder = path.to_string_lossy().ends_with(std::path::is_separator);
                let name = path.file_name().filter(|_| !ends_as_folder).ok_or(fault)?;
                Ok(Some(fs::canonicalize(Path::new(".").join(path).with_file_name("."))?.join(name)))
            }
        }
    }

    /// The file beside this one that has `extension` in place of its own. A stream has no neighbours.
    pub fn beside(&self, extension: &str) -> Result<Option<Self>, Diagnostic> {
        self.file.as_ref().map(|_| Self::new(&self.path.with_extension(extension))).transpose()
    }

    /// Whether writing it would replace that file.
    #[cfg(feature = "simulate")]
    pub fn replaces(&self, path: &Path) -> bool {
        self.file.is_some() && self.file == fs::canonicalize(path).ok()
    }

    pub fn is_file(&self) -> bool {
        self.file.is_some()
    }

    pub fn name(&self) -> String {
        if is_standard(&self.path) { "standard output".to_owned() } else { self.path.display().to_string() }
    }
}

fn unwritable(path: &Path, fault: &io::Error) -> Diagnostic {
    Diagnostic::error(Code::UnwritableOutput, format!("cannot write `{}`: {fault}", path.display()))
}

/// Refuses outputs that would replace the model, or each other.
pub fn check_distinct<'a>(
    model: Option<&Path>,
    outputs: impl IntoIterator<Item = &'a Destination>,
) -> Result<(), Diagnostic> {
    let input = model.map(|model| if is_standard(model) { Path::new("/dev/stdin") } else { model });
    let input = input.and_then(|input| fs::canonicalize(input).ok());
    let mut taken = Vec::new();
    for output in outputs.into_iter().filter(|output| output.file.is_some() || is_standard(&output.path)) {
        let clash = match &output.file {
            file if file.is_some() && *file == input => "is the model itself",
            file if taken.contains(&file) => "is named for two outputs",
            _ => {
                taken.push(&output.file);
                continue;
            }
        };
        let error = Diagnostic::error(Code::OutputClash, format!("`{}` {clash}", output.name()));
        return Err(error.help("choose another name for the output"));
    }
    Ok(())
}

/// Refuses an output that would replace a file of a package or a library that was read.
pub fn check_unread(source: &Source, output: &Destination) -> Result<(), Diagnostic> {
    if output.is_file() && source.files().iter().any(|read| read.path == output.file) {
        let error =
            Diagnostic::error(Code::OutputClash, format!("`{}` is one of the model's own files", output.name()));
        return Err(error.help("choose another name for the output"));
    }
    Ok(())
}

/// Outputs that are written under temporary names. Dropping this removes them.
#[derive(Default)]
pub struct Staging {
    files: Vec<(TempPath, Destination)>,
}

impl Staging {
    pub fn write(&mut self, to: &Destination, content: impl FnOnce(Sink) -> io::Result<()>) -> Result<(), Diagnostic> {
        match self.try_write(to, content) {
            // Whoever closes a pipe has read all they want.
            Err(fault) if fault.kind() != ErrorKind::BrokenPipe => Err(unwritable(Path::new(&to.name()), &fault)),
            _ => Ok(()),
        }
    }

    fn try_write(&mut self, to: &Destination, content: impl FnOnce(Sink) -> io::Result<()>) -> io::Result<()> {
        let fill = |sink: Sink| {
            let mut buffered = BufWriter::with_capacity(1 << 16, sink);
            content(&mut buffered).and_then(|()| buffered.flush())
        };
        let Some(file) = &to.file else {
            return match is_standard(&to.path) {
                true => fill(&mut io::stdout()),
                false => fill(&mut File::options().append(true).open(&to.path)?),
            };
        };
        // Made as any file is, so that it gets the permissions that the user's mask gives.
        let create = |path: &Path| File::create_new(path);
        let mut temporary = tempfile::Builder::new().prefix(".daec-").make_in(file.parent().unwrap_or(file), create)?;
        if let Ok(old) = fs::metadata(file) {
            temporary.as_file().set_permissions(old.permissions())?;
        }
        fill(temporary.as_file_mut())?;
        self.files.push((temporary.into_temp_path(), to.clone()));
        Ok(())
    }

    /// Gives the files their names.
    pub fn commit(self) -> Result<(), Diagnostic> {
        self.files.into_iter().try_for_each(|(temporary, to)| {
            replace(temporary, to.file.as_ref().unwrap_or(&to.path)).map_err(|fault| unwritable(&to.path, &fault))
        })
    }
}

/// Puts `new` in the place of `file`, in one step.
fn replace(new: TempPath, file: &Path) -> io::Result<()> {
    // A rename over a file makes ext4 write the new one to the disk, which takes longer than compiling a small model.
    // After an exchange, dropping `new` removes the old file.
    #[cfg(target_os = "linux")]
    {
        use rustix::fs::{CWD, RenameFlags, renameat_with};
        if file.is_file() && renameat_with(CWD, &*new, CWD, file, RenameFlags::EXCHANGE).is_ok() {
            return Ok(());
        }
    }
    Ok(new.persist(file)?)
}

/// Writes to standard output.
pub fn print(content: impl FnOnce(Sink) -> io::Result<()>) -> Outcome<()> {
    Ok(Staging::default().write(&Destination::standard(), content)?)
}
