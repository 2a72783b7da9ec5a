//! Classes as they are written, before any modifier applies: which there are at the top, and what each kind allows.

mod predefined;
pub mod restrictions;
mod top;

pub use predefined::Predefined;
pub use top::TopLevel;

use crate::source::Stored;
use crate::syntax::{ClassDef, Restriction};

/// What a class is defined by.
#[derive(Clone, Copy)]
pub enum Definition<'a> {
    Predefined(Predefined),
    /// Its text, and where its further classes are if it is a folder.
    Written(ClassDef<'a>, Option<Stored<'a>>),
}

impl<'a> Definition<'a> {
    pub fn stored(stored: Stored<'a>) -> Self {
        Self::Written(stored.definition(), Some(stored))
    }

    pub fn text(self) -> Option<ClassDef<'a>> {
        if let Self::Written(text, _) = self { Some(text) } else { None }
    }

    pub fn name(self) -> &'a str {
        match self {
            Self::Predefined(predefined) => predefined.name(),
            Self::Written(text, _) => text.name(),
        }
    }

    pub fn restriction(self) -> Restriction {
        match self {
            Self::Predefined(Predefined::ExternalObject) => Restriction::Class,
            Self::Predefined(_) => Restriction::Type,
            Self::Written(text, _) => text.restriction(),
        }
    }
}
