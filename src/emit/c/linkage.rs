//! What the C compiler and the linker must be told for a model's external functions.

use super::text::shielded;
use crate::diagnostic::Span;
use crate::typed::External;

/// What the external functions of a model need.
#[derive(Debug, Default)]
pub struct Linkage {
    /// The text of the `Include` annotations, and the prototypes of the functions that have none.
    pub includes: Vec<String>,
    pub include_directories: Vec<String>,
    pub libraries: Vec<String>,
    pub library_directories: Vec<String>,
    pub has_objects: bool,
    /// The built-in functions that are called, and have no C.
    pub missing: Vec<(String, Span)>,
}

fn add_new(list: &mut Vec<String>, item: &str) {
    if !list.iter().any(|known| known == item) {
        list.push(item.into());
    }
}

/// Adds what the annotations of `external` ask for, and its `prototype` if they include none.
pub fn link(linkage: &mut Linkage, external: &External, prototype: &str) {
    for (name, values) in &external.annotations {
        for value in values {
            let path = value.strip_prefix("file://").unwrap_or(value);
            match name.as_str() {
                "Include" => add_new(&mut linkage.includes, &shielded(value)),
                "IncludeDirectory" => add_new(&mut linkage.include_directories, path),
                "Library" => add_new(&mut linkage.libraries, value),
                "LibraryDirectory" => add_new(&mut linkage.library_directories, path),
                _ => {}
            }
        }
    }
    let is_declared = external.annotations.iter().any(|annotation| annotation.0 == "Include");
    if !is_declared {
        add_new(&mut linkage.includes, prototype);
    }
}
