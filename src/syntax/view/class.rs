//! Classes (section A.2.2).

use super::expression::arguments;
use super::modifier::entries;
use super::{
    Component, Element, Expression, Extends, Import, Modifier, Modifiers, Name, Prefixes, Rule, Section, Subscripts,
    Tree, Variability, description, string,
};
use crate::diagnostic::{Outcome, Span};
use crate::syntax::file::File;
use crate::syntax::nest::{self, Body, Class};
use crate::syntax::outline::Outline;

impl File {
    /// The package that its `within` clause names.
    pub fn within(&self) -> Option<Name<'_>> {
        self.outline.tokens.tree(self.within?).children().next().map(Name)
    }

    pub fn classes(&self) -> impl ExactSizeIterator<Item = ClassDef<'_>> {
        self.classes.iter().map(|class| ClassDef::new(&self.outline, class, false))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Restriction {
    Class,
    Model,
    Record,
    OperatorRecord,
    Block,
    Connector,
    ExpandableConnector,
    Type,
    Package,
    Function,
    OperatorFunction,
    Operator,
}

/// The definition of a class.
#[derive(Clone, Copy)]
pub struct ClassDef<'a> {
    head: Tree<'a>,
    /// Only a long class has this.
    long: Option<(&'a Outline, &'a Class)>,
    is_protected: bool,
}

pub enum ClassForm<'a> {
    Long(Composition<'a>),
    /// `model extends M(..) .. end M`
    Extending(Modifiers<'a>, Composition<'a>),
    /// `type T = input B[2](..)`
    Short {
        prefixes: Prefixes,
        base: Name<'a>,
        sizes: Subscripts<'a>,
        modifiers: Modifiers<'a>,
    },
    /// The literals, or `None` for `enumeration(:)`.
    Enumeration(Option<Vec<(&'a str, Span)>>),
    /// `function g = der(f, x)`
    Derivative {
        of: Name<'a>,
        by: Vec<&'a str>,
    },
}

impl<'a> ClassDef<'a> {
    fn new(outline: &'a Outline, class: &'a Class, is_protected: bool) -> Self {
        let head = outline.tokens.tree(class.head);
        Self { head, long: (head.rule() == Rule::class_head).then_some((outline, class)), is_protected }
    }

    pub(super) fn in_modifier(head: Tree<'a>) -> Self {
        Self { head, long: None, is_protected: false }
    }

    pub fn name(self) -> &'a str {
        self.head.named().key()
    }

    pub fn is_quoted(self) -> bool {
        self.head.named().text().starts_with('\'')
    }

    pub fn name_span(self) -> Span {
        self.head.named().span()
    }

    /// Of all of it. No two definitions have the same.
    pub fn span(self) -> Span {
        let Some((outline, class)) = self.long else { return self.head.span() };
        self.head.span().to(outline.tokens.tree(class.end).span())
    }

    /// Whether it is `model extends M`.
    pub fn is_extending(self) -> bool {
        self.head.find(Rule::inherited).is_some()
    }

    /// Whether it is defined with `=`.
    pub fn is_short(self) -> bool {
        self.long.is_none()
    }

    /// All of it, as it is written.
    pub fn text(self) -> &'a str {
        self.long.map_or(self.head.text(), |(outline, _)| outline.tokens.file.slice(self.span()))
    }

    fn has(self, word: &str) -> bool {
        self.head.words().any(|it| it.text() == word)
    }

    pub fn restriction(self) -> Restriction {
        match self.head.find(Rule::class_kind).map_or("operator", Tree::text) {
            "class" => Restriction::Class,
            "model" => Restriction::Model,
            "record" if self.has("operator") => Restriction::OperatorRecord,
            "record" => Restriction::Record,
            "block" => Restriction::Block,
            "connector" if self.has("expandable") => Restriction::ExpandableConnector,
            "connector" => Restriction::Connector,
            "type" => Restriction::Type,
            "package" => Restriction::Package,
            "function" if self.has("operator") => Restriction::OperatorFunction,
            "function" => Restriction::Function,
            _ => Restriction::Operator,
        }
    }

    pub fn is_partial(self) -> bool {
        self.has("partial")
    }

    pub fn is_encapsulated(self) -> bool {
        self.has("encapsulated")
    }

    /// `true` for `pure`, and `false` for `impure`.
    pub fn purity(self) -> Option<bool> {
        if self.has("impure") { Some(false) } else { self.has("pure").then_some(true) }
    }

    pub fn prefixes(self) -> Prefixes {
        // The `constant` of `pure constant function` is no variability.
        Prefixes { variability: Variability::Continuous, ..Prefixes::of(self.head, self.is_protected) }
    }

    pub fn constraint(self) -> Option<Extends<'a>> {
        Extends::constraint(self.long.map_or(self.head, |(outline, class)| outline.tokens.tree(class.end)))
    }

    pub fn description(self) -> Option<String> {
        description(self.head).or_else(|| description(self.constraint()?.tree))
    }

    /// What it consists of. The first call parses the body of a library's class.
    pub fn form(self) -> Outcome<ClassForm<'a>> {
        if let Some((outline, class)) = self.long {
            let composition = Composition { outline, body: class.body(outline)? };
            return Ok(match self.head.find(Rule::inherited) {
                Some(inherited) => ClassForm::Extending(Modifiers::of(inherited), composition),
                None => ClassForm::Long(composition),
            });
        }
        let form = self.head.child(self.head.words().count() + 1);
        Ok(match form.rule() {
            Rule::enumeration if form.find(Rule::all).is_some() => ClassForm::Enumeration(None),
            Rule::enumeration => {
                let names = form.children().map(|literal| literal.child(0));
                ClassForm::Enumeration(Some(names.map(|name| (name.key(), name.span())).collect()))
            }
            Rule::derivative => {
                ClassForm::Derivative { of: Name(form.child(0)), by: form.children().skip(1).map(Tree::key).collect() }
            }
            _ => ClassForm::Short {
                prefixes: Prefixes::of(form, false),
                base: Name(form.named()),
                sizes: Subscripts(form.find(Rule::subscripts)),
                modifiers: Modifiers::of(form),
            },
        })
    }

    /// The entries of its annotation that have this name. A class whose body does not parse has none.
    pub fn annotation(self, name: &str) -> std::vec::IntoIter<Modifier<'a>> {
        let Some((outline, class)) = self.long else { return entries(self.head.all(Rule::annotation), name) };
        let annotations = class.body(outline).map_or(&[][..], |body| &body.annotations);
        entries(annotations.iter().map(|&annotation| outline.tokens.tree(annotation)), name)
    }
}

/// The body of a long class.
#[derive(Clone, Copy)]
pub struct Composition<'a> {
    outline: &'a Outline,
    body: &'a Body,
}

impl<'a> Composition<'a> {
    pub fn elements(self) -> impl Iterator<Item = Element<'a>> + Clone {
        let outline = self.outline;
        self.body.elements.iter().flat_map(move |&(ref element, is_protected)| {
            let (single, declaration) = match element {
                nest::Element::Class(class) => {
                    (Some(Element::Class(ClassDef::new(outline, class, is_protected))), None)
                }
                nest::Element::Simple(statement) => match outline.tokens.tree(*statement) {
                    tree if tree.rule() == Rule::declaration => (None, Some(tree)),
                    tree if tree.rule() == Rule::extends => {
                        (Some(Element::Extends(Extends { tree, is_protected })), None)
                    }
                    tree if tree.rule() == Rule::import => (Some(Element::Import(Import(tree))), None),
                    tree => (Some(guess(tree)), None),
                },
            };
            let components = declaration.into_iter().flat_map(move |declaration| {
                declaration.all(Rule::component).map(move |own| Component { declaration, own, is_protected })
            });
            single.into_iter().chain(components.map(Element::Component))
        })
    }

    pub fn sections(self) -> impl Iterator<Item = Section<'a>> + Clone {
        self.body.sections.iter().map(move |section| Section { tokens: &self.outline.tokens, section })
    }

    pub fn external(self) -> Option<External<'a>> {
        self.body.external.map(|statement| External(self.outline.tokens.tree(statement)))
    }
}

/// daec takes every guess, so the value of `prioritize(e, n)` is `e`.
fn guess(tree: Tree<'_>) -> Element<'_> {
    let value = tree.child(3);
    let is_ranked = value.rule() == Rule::call && value.child(0).text() == "prioritize";
    let ranked = is_ranked.then(|| arguments(value.child(1)).first().map(|argument| argument.1)).flatten();
    Element::Guess(Expression(tree.child(2)), ranked.unwrap_or(Expression(value)))
}

/// `external "C" y = f(x) annotation(..)`
#[derive(Clone, Copy)]
pub struct External<'a>(Tree<'a>);

impl<'a> External<'a> {
    pub fn language(self) -> Option<String> {
        self.0.find(Rule::string).map(string)
    }

    pub fn result(self) -> Option<Expression<'a>> {
        self.0.find(Rule::result).map(|result| Expression(result.child(0)))
    }

    /// The name of the foreign function, and its arguments.
    pub fn call(self) -> Option<(&'a str, Vec<Expression<'a>>)> {
        let call = self.0.find(Rule::foreign)?;
        Some((call.child(0).key(), arguments(call.child(1)).into_iter().map(|argument| argument.1).collect()))
    }

    pub fn annotations(self) -> Vec<Modifier<'a>> {
        self.0.all(Rule::annotation).flat_map(|annotation| annotation.entries(|_| true)).map(Modifier).collect()
    }
}
