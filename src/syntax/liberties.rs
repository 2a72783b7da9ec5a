//! What daec parses although Modelica's grammar (appendix A) does not allow it.

use std::cell::RefCell;
use std::collections::BTreeMap;

use super::grammar::{Node, Rule};
use super::lex::Token;
use crate::diagnostic::{Code, Diagnostic, Span};

/// How many places of one liberty are kept.
const PLACES: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Liberty {
    InnerSign,
    Selection,
    EmptyArray,
    PositionalAfterNamed,
    AssignedBinding,
    DottedName,
    ReservedName,
    Prefixes,
    Escape,
    EarlyAnnotation,
    Misplaced,
}

impl Liberty {
    /// What is wrong, and what to write.
    fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::InnerSign => ("a sign follows an operator", "add parentheses, as in `a*(-b)`"),
            Self::Selection => {
                ("only a name or parentheses take a subscript or a member", "add parentheses, as in `(f(x))[1]`")
            }
            Self::EmptyArray => ("`{}` has no type", "write `fill(0, 0)`"),
            Self::PositionalAfterNamed => ("an argument without a name follows a named one", "name it, or move it up"),
            Self::AssignedBinding => ("a binding has `=`, not `:=`", "write `=`"),
            Self::DottedName => ("a declared name has a dot", "put the name in single quotes"),
            Self::ReservedName => ("a reserved word is used as a name", "put the name in single quotes"),
            Self::Prefixes => (
                "this prefix is repeated, out of order, or does not go with what follows",
                "the order is `redeclare final inner outer replaceable flow parameter input`",
            ),
            Self::Escape => ("this backslash begins no escape sequence", "write a backslash as `\\\\`"),
            Self::EarlyAnnotation => ("the annotation of a class is not its last part", "move it down, before `end`"),
            Self::Misplaced => (
                "this is out of order",
                "`within` comes first, declarations come before equations, and `external` comes last",
            ),
        }
    }
}

/// The liberties taken so far, apart for the user's file and for libraries.
#[derive(Default)]
pub struct Liberties(RefCell<BTreeMap<(bool, Liberty), Vec<Span>>>);

impl Liberties {
    pub fn add(&self, liberty: Liberty, span: Span, in_library: bool) {
        let mut all = self.0.borrow_mut();
        let places = all.entry((in_library, liberty)).or_default();
        places.extend((places.len() < PLACES && !places.contains(&span)).then_some(span));
    }

    /// One diagnostic of each kind. The user cannot mend a library, so only `--pedantic` speaks of those.
    pub fn diagnostics(&self) -> Vec<Diagnostic> {
        let describe = |(&(in_library, liberty), places): (&(bool, Liberty), &Vec<Span>)| {
            let (message, help) = liberty.words();
            let is_silent = in_library || liberty == Liberty::DottedName;
            let new = if is_silent { Diagnostic::extension } else { Diagnostic::tolerated };
            new(Code::NonstandardSyntax, message).labels(places.iter().copied(), "not valid Modelica").help(help)
        };
        self.0.borrow().iter().map(describe).collect()
    }
}

/// The liberty that a node of a shape takes, with its first and last token.
pub fn in_node(node: &Node, classes: &[Token]) -> Option<(Liberty, u32, u32)> {
    let (liberty, place) = match (node.rule, &*node.children) {
        (Rule::signed | Rule::exponent, [sign, _]) => (Liberty::InnerSign, sign),
        (Rule::selection, [_, _, second, ..]) => (Liberty::Selection, second),
        // Parentheses leave no node, so they show as a token before the first child.
        (Rule::selection, [base, first]) if base.first_token == node.first_token => (Liberty::Selection, first),
        (Rule::array, []) => (Liberty::EmptyArray, node),
        (Rule::arguments, arguments) => {
            let mut from_named = arguments.iter().skip_while(|argument| argument.rule != Rule::named);
            (Liberty::PositionalAfterNamed, from_named.find(|argument| argument.rule != Rule::named)?)
        }
        (Rule::binding, [becomes, _]) => (Liberty::AssignedBinding, becomes),
        (Rule::component, [name, ..]) if name.rule == Rule::name => (Liberty::DottedName, name),
        (Rule::component | Rule::class_head | Rule::short_class | Rule::literal | Rule::iterator, children) => {
            let name = children.iter().find(|child| child.rule == Rule::identifier)?;
            (Liberty::ReservedName, Some(name).filter(|name| classes[name.first_token as usize] != Token::Name)?)
        }
        _ => return None,
    };
    Some((liberty, place.first_token, place.last_token))
}

/// Where a string or a quoted name has a backslash that begins no escape sequence (section A.1).
pub fn wrong_escape(text: &str) -> Option<usize> {
    let mut at = 0;
    loop {
        at += memchr::memchr(b'\\', text.as_bytes().get(at..)?)?;
        if !b"'\"?\\abfnrtv".contains(text.as_bytes().get(at + 1)?) {
            return Some(at);
        }
        at += 2;
    }
}
