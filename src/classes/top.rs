//! The unnamed class around all others (specification 5.2, 13.3): the user's file, and the libraries.

use super::Definition;
use crate::diagnostic::Outcome;
use crate::source::{Files, Opened};
use crate::syntax::{Argument, ClassDef, ExpressionKind};

pub struct TopLevel<'a> {
    pub files: &'a Files,
    /// The user's file or folder, if one was named.
    pub opened: Option<Opened<'a>>,
    /// The versions that the `uses` annotations met so far ask for.
    wanted: Vec<(&'a str, String)>,
}

impl<'a> TopLevel<'a> {
    pub fn new(files: &'a Files, opened: Option<Opened<'a>>) -> Self {
        let mut top = Self { files, opened, wanted: Vec::new() };
        let own = top.opened.iter().flat_map(|it| it.classes.iter().copied().chain(it.root.map(|it| it.definition())));
        own.collect::<Vec<_>>().into_iter().for_each(|class| top.note_uses(class));
        top
    }

    /// The classes of the user's file that no package on disk holds.
    pub fn loose_classes(&self) -> &[ClassDef<'a>] {
        self.opened.as_ref().filter(|opened| opened.root.is_none()).map_or(&[], |opened| &opened.classes)
    }

    /// The package that the user's file lies in, or else a library.
    pub fn library(&mut self, name: &str) -> Outcome<Option<Definition<'a>>> {
        let root = self.opened.as_ref().and_then(|opened| opened.root);
        if let Some(root) = root.filter(|root| root.definition().name() == name) {
            return Ok(Some(Definition::stored(root)));
        }
        let version = self.wanted.iter().find(|wanted| wanted.0 == name).map(|wanted| wanted.1.as_str());
        let Some(found) = self.files.library(name, version)? else { return Ok(None) };
        self.note_uses(found.definition());
        Ok(Some(Definition::stored(found)))
    }

    /// Whether a `uses` annotation names this library.
    pub fn is_used(&self, name: &str) -> bool {
        self.wanted.iter().any(|wanted| wanted.0 == name)
    }

    fn note_uses(&mut self, class: ClassDef<'a>) {
        let modifier = |argument| if let Argument::Modifier(modifier) = argument { Some(modifier) } else { None };
        for library in class.annotation("uses").flat_map(|uses| uses.modifiers().iter().filter_map(modifier)) {
            let version = library.modifiers().iter().filter_map(modifier).find(|it| it.name().text() == "version");
            if let Some(ExpressionKind::String(version)) = version.and_then(|it| it.binding()).map(|it| it.kind()) {
                self.wanted.extend(library.name().parts().next().map(|name| (name, version)));
            }
        }
    }
}
