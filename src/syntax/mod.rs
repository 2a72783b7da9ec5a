//! From text to typed views of its classes, by the pest grammar in `grammar/modelica.pest`.
//!
//! Models repeat a few shapes of statement many times. So the text is cut into tokens and statements by hand, pest
//! parses one statement of each shape, and all statements of that shape share its tree. In a library, annotations are
//! passed over, and the body of a class is parsed when it is first opened.

#[cfg(any(test, fuzzing))]
pub mod brackets;
mod explain;
mod file;
mod grammar;
mod lex;
mod liberties;
mod nest;
mod outline;
mod shape;
mod split;
#[cfg(test)]
mod tests;
mod tree;
mod view;

use std::rc::Rc;
use std::sync::Arc;

pub use file::File;
pub use outline::Reading;
pub use tree::Fragment;
pub use view::*;

use crate::diagnostic::{Code, Diagnostic, SourceFile, Span};

/// How deep brackets, `if` expressions, blocks and classes may nest.
pub const MAX_DEPTH: usize = 1000;

/// How many errors one run reports.
pub const MAX_ERRORS: usize = 20;

/// What the files of one run share.
#[derive(Default)]
pub struct Parser {
    shapes: shape::Shapes,
    liberties: liberties::Liberties,
}

impl Parser {
    /// Parses an expression that is not in the source as such. All of it counts as standing at `within`.
    pub fn fragment(self: &Rc<Self>, text: &str, within: Span) -> Option<Fragment> {
        let file = Arc::new(SourceFile::new(String::new(), None, text.to_owned(), 0));
        Fragment::new(self, &file, Span::new(0, text.len()), shape::Goal::Expression, Some(within))
    }

    /// What is not Modelica in all that was parsed so far.
    pub fn warnings(&self) -> Vec<Diagnostic> {
        self.liberties.diagnostics()
    }
}

/// Whether a name needs quotes because it is a keyword (section 2.3.3).
pub fn is_reserved(word: &str) -> bool {
    lex::word(word.as_bytes()) != lex::Token::Name
}

fn too_deep(span: Span) -> Diagnostic {
    Diagnostic::error(Code::NestingTooDeep, format!("this nests more than {MAX_DEPTH} levels deep"))
        .label(span, "")
        .help("give inner parts names of their own, as variables")
}
