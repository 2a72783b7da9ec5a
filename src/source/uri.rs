//! Resources that a model names by a URI (section 13.5).

use std::path::{PathBuf, absolute};

use super::{FileId, Files, Stored};
use crate::syntax::Reading;

impl Files {
    /// The absolute path that a `modelica://A.B/x.txt` or a `file://` URI stands for. The file need not exist.
    pub fn resolve_uri(&self, uri: &str) -> Option<PathBuf> {
        let (scheme, rest) = uri.split_once(":/")?;
        let rest = percent_decoded(rest)?;
        if scheme.eq_ignore_ascii_case("file") {
            let path = rest.strip_prefix("/localhost/").unwrap_or(&rest).trim_start_matches('/');
            return absolute(if cfg!(windows) { path.to_owned() } else { format!("/{path}") }).ok();
        }
        let rest = Some(rest.trim_start_matches('/')).filter(|_| scheme.eq_ignore_ascii_case("modelica"))?;
        let (class, resource) = rest.split_once('/').unwrap_or((rest, ""));
        let mut names = class.split('.');
        let mut class = self.top_class(names.next()?)?;
        // A class that is nested in a file has the folder of that file.
        while let Some(child) = names.next().and_then(|name| class.child(name).ok()?) {
            class = child;
        }
        absolute(class.file.source.path.as_deref()?.parent()?.join(resource.trim_start_matches('/'))).ok()
    }

    fn top_class(&self, name: &str) -> Option<Stored<'_>> {
        let own = self.loaded.iter().filter(|file| file.reading == Reading::Whole);
        let mut own = own.filter(|file| self.parsed(file).is_ok_and(|parsed| parsed.within().is_none()));
        let defines = |id: FileId| self.stored_as(id, name).ok()?;
        own.find_map(|file| defines(file.id)).or_else(|| self.library(name, None).ok()?)
    }
}

fn percent_decoded(text: &str) -> Option<String> {
    let mut pieces = text.split('%');
    let mut bytes = pieces.next()?.as_bytes().to_vec();
    for piece in pieces {
        match piece.get(..2).and_then(|digits| u8::from_str_radix(digits, 16).ok()) {
            Some(byte) => bytes.extend([byte].into_iter().chain(piece[2..].bytes())),
            None => bytes.extend([b'%'].into_iter().chain(piece.bytes())),
        }
    }
    String::from_utf8(bytes).ok()
}
