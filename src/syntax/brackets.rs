//! Writes all that the views show of a class, with every node in brackets. Tests and the fuzzer compare these.

use std::rc::Rc;
use std::sync::Arc;

use super::*;
use crate::diagnostic::Outcome;

/// The classes of a text, read in one of the two ways.
pub fn file(parser: &Rc<Parser>, source: &Arc<SourceFile>, reading: Reading) -> Outcome<String> {
    let file = File::parse(parser, source, reading)?;
    let classes = file.classes().map(class).collect::<Outcome<Vec<_>>>()?;
    Ok(join(file.within().map(|within| node("within", [name(within)])).into_iter().chain(classes)))
}

fn join(parts: impl IntoIterator<Item = String>) -> String {
    parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join(" ")
}

fn node(kind: &str, parts: impl IntoIterator<Item = String>) -> String {
    format!("({})", join([kind.to_owned()].into_iter().chain(parts)))
}

fn flags<const N: usize>(flags: [(bool, &str); N]) -> String {
    join(flags.into_iter().filter(|flag| flag.0).map(|flag| flag.1.to_owned()))
}

fn text(text: Option<String>) -> String {
    text.map(|text| format!("{text:?}")).unwrap_or_default()
}

fn optional(kind: &str, value: Option<Expression>) -> String {
    value.map(|value| node(kind, [expression(value)])).unwrap_or_default()
}

fn name(name: Name) -> String {
    flags([(name.is_global(), ".")]) + &name.parts().collect::<Vec<_>>().join(".")
}

fn path(path: Path) -> String {
    let parts: Vec<_> = path.parts().map(|part| part.name.to_owned() + &subscripts(part.subscripts)).collect();
    flags([(path.is_global(), ".")]) + &parts.join(".")
}

fn subscripts(subscripts: Subscripts) -> String {
    let each = subscripts.iter().map(|subscript| subscript.map_or(":".to_owned(), expression));
    if subscripts.is_empty() { String::new() } else { format!("[{}]", join(each)) }
}

fn prefixes(it: Prefixes) -> String {
    flags([
        (it.is_protected, "protected"),
        (it.redeclare, "redeclare"),
        (it.is_final, "final"),
        (it.inner, "inner"),
        (it.outer, "outer"),
        (it.replaceable, "replaceable"),
        (it.flow, "flow"),
        (it.stream, "stream"),
        (it.variability == Variability::Constant, "constant"),
        (it.variability == Variability::Parameter, "parameter"),
        (it.variability == Variability::Discrete, "discrete"),
        (it.causality == Some(Causality::Input), "input"),
        (it.causality == Some(Causality::Output), "output"),
    ])
}

/// The entries of an annotation that daec has a use for.
fn annotations<'a>(entries: impl Fn(&str) -> std::vec::IntoIter<Modifier<'a>>) -> String {
    let read = ["experiment", "Evaluate", "derivative", "Inline", "uses", "version"].into_iter().flat_map(entries);
    join(read.map(|entry| node("annotation", [modifier(entry)])))
}

fn class(it: ClassDef) -> Outcome<String> {
    let form = match it.form()? {
        ClassForm::Long(body) => composition(body)?,
        ClassForm::Extending(changes, body) => join([node("extending", [modifiers(changes)]), composition(body)?]),
        ClassForm::Short { prefixes: words, base, sizes, modifiers: changes } => {
            node("=", [prefixes(words), name(base) + &subscripts(sizes), modifiers(changes)])
        }
        ClassForm::Enumeration(None) => node("enumeration :", []),
        ClassForm::Enumeration(Some(literals)) => node("enumeration", literals.iter().map(|it| it.0.to_owned())),
        ClassForm::Derivative { of, by } => node("der", [name(of), by.join(" ")]),
    };
    let purity = it.purity().map_or("", |is_pure| if is_pure { "pure" } else { "impure" });
    let words = flags([(it.is_encapsulated(), "encapsulated"), (it.is_partial(), "partial"), (true, purity)]);
    let head = [prefixes(it.prefixes()), words, it.name().to_owned(), text(it.description())];
    let rest = [form, constraint(it.constraint()), annotations(|name| it.annotation(name))];
    Ok(node(&format!("{:?}", it.restriction()), head.into_iter().chain(rest)))
}

fn composition(body: Composition) -> Outcome<String> {
    let element = |element| {
        Ok(match element {
            Element::Component(it) => component(it),
            Element::Class(it) => class(it)?,
            Element::Extends(it) => {
                node("extends", [flags([(it.is_protected(), "protected")]), name(it.base()), modifiers(it.modifiers())])
            }
            Element::Import(it) => match it.form() {
                ImportForm::Renamed(new) => node("import", [name(it.path()), format!("as {new}")]),
                ImportForm::Whole => node("import", [name(it.path())]),
                ImportForm::All => node("import", [name(it.path()), "*".to_owned()]),
                ImportForm::Some(names) => node("import", [name(it.path()), names.join(" ")]),
            },
            Element::Guess(call, value) => node("guess", [expression(call), expression(value)]),
        })
    };
    let sections = body.sections().map(|it| {
        let kind =
            flags([(it.is_initial(), "initial"), (true, if it.is_algorithm() { "algorithm" } else { "equation" })]);
        node(&kind, [clauses(it.clauses())])
    });
    let external = body.external().map(|it| {
        let call = it.call().map(|(symbol, arguments)| node(symbol, arguments.into_iter().map(expression)));
        node(
            "external",
            [
                text(it.language()),
                optional("=", it.result()),
                call.unwrap_or_default(),
                join(it.annotations().into_iter().map(modifier)),
            ],
        )
    });
    Ok(join(body.elements().map(element).collect::<Outcome<Vec<_>>>()?.into_iter().chain(sections).chain(external)))
}

fn component(it: Component) -> String {
    node(
        &prefixes(it.prefixes()),
        [
            name(it.type_name()) + &subscripts(it.type_sizes()),
            it.name().to_owned() + &subscripts(it.sizes()),
            modifiers(it.modifiers()),
            optional("=", it.binding()),
            optional("if", it.condition()),
            text(it.description()),
            constraint(it.constraint()),
            annotations(|name| it.annotation(name)),
        ],
    )
}

fn constraint(constraint: Option<Extends>) -> String {
    constraint.map(|it| node("constrainedby", [name(it.base()), modifiers(it.modifiers())])).unwrap_or_default()
}

fn modifiers(modifiers: Modifiers) -> String {
    join(modifiers.iter().map(|argument| match argument {
        Argument::Modifier(it) => modifier(it),
        Argument::Component { component: it } => component(it),
        Argument::Class { class: it } => class(it).expect("a short class has no body"),
        Argument::BreakElement(name, _) => node("break", [name.to_owned()]),
        Argument::BreakConnection(from, to) => node("break", [expression(from), expression(to)]),
    }))
}

fn modifier(it: Modifier) -> String {
    let words = flags([(it.is_each(), "each"), (it.is_final(), "final")]);
    let value = optional("=", it.binding()) + &flags([(it.breaks_binding(), "break")]);
    node(&words, [name(it.name()), modifiers(it.modifiers()), value])
}

fn clauses(list: Clauses) -> String {
    let branch = |(condition, body): (Option<Expression>, _)| {
        node(&condition.map_or("else".into(), expression), [clauses(body)])
    };
    join(list.iter().map(|clause| {
        let (kind, parts) = match clause.kind() {
            ClauseKind::Equal(left, right) => ("=", vec![expression(left), expression(right)]),
            ClauseKind::Assign(left, right) => (":=", vec![expression(left), expression(right)]),
            ClauseKind::Call(call) => ("do", vec![expression(call)]),
            ClauseKind::Connect(from, to) => ("connect", vec![expression(from), expression(to)]),
            ClauseKind::If(branches) => ("if", branches.into_iter().map(branch).collect()),
            ClauseKind::When(branches) => ("when", branches.into_iter().map(|it| branch((Some(it.0), it.1))).collect()),
            ClauseKind::For(each, body) => ("for", vec![indices(each), clauses(body)]),
            ClauseKind::While(condition, body) => ("while", vec![expression(condition), clauses(body)]),
            ClauseKind::Break => ("break", Vec::new()),
            ClauseKind::Return => ("return", Vec::new()),
        };
        flags([(clause.has_connections(), "!")]) + &node(kind, parts.into_iter().chain([text(clause.description())]))
    }))
}

fn indices(indices: Vec<ForIndex>) -> String {
    join(indices.into_iter().map(|index| node(index.name, index.range.map(expression))))
}

fn arguments(arguments: Arguments) -> String {
    let prefix = |name: Option<&str>| name.map(|name| format!("{name}=")).unwrap_or_default();
    join(arguments.into_iter().map(|(name, value)| prefix(name) + &expression(value)))
}

pub fn expression(it: Expression) -> String {
    use ExpressionKind as Kind;
    let all = |kind, items: Vec<Expression>| node(kind, items.into_iter().map(expression));
    let chain = |kind, chain: Chain, inverse| {
        let marks = |it: Operand| flags([(it.elementwise, ".")]) + &flags([(it.inverse, inverse)]);
        node(kind, chain.iter().map(|operand| marks(operand) + &expression(operand.value)))
    };
    match it.kind() {
        Kind::Integer(value) => value.to_string(),
        Kind::Real(value) => format!("{value:?}"),
        Kind::Boolean(value) => value.to_string(),
        Kind::String(value) => text(Some(value)),
        Kind::End => "end".to_owned(),
        Kind::Reference(to) => path(to),
        Kind::Call(function, given) => format!("{}({})", path(function), arguments(given)),
        Kind::Reduction(function, item, each) => {
            format!("{}({} for {})", path(function), expression(item), indices(each))
        }
        Kind::Closure(function, given) => node("function", [name(function), arguments(given)]),
        Kind::Sum(terms) => chain("+", terms, "-"),
        Kind::Product(factors) => chain("*", factors, "/"),
        Kind::Power { elementwise, base, exponent } => all(if elementwise { ".^" } else { "^" }, vec![base, exponent]),
        Kind::Compare(relation, left, right) => node(&format!("{relation:?}"), [expression(left), expression(right)]),
        Kind::And(items) => all("and", items),
        Kind::Or(items) => all("or", items),
        Kind::Not(item) => all("not", vec![item]),
        Kind::If(branches, last) => all("if", branches.into_iter().flat_map(<[_; 2]>::from).chain([last]).collect()),
        Kind::Range(start, step, stop) => all(":", [Some(start), step, Some(stop)].into_iter().flatten().collect()),
        Kind::Array(items) => all("array", items),
        Kind::Comprehension(item, each) => format!("(array {} for {})", expression(item), indices(each)),
        Kind::Matrix(rows) => node("matrix", rows.into_iter().map(|row| all("", row))),
        Kind::Tuple(items) => node("tuple", items.into_iter().map(|item| item.map_or("_".to_owned(), expression))),
        Kind::Index(base, at) => node("index", [expression(base), subscripts(at)]),
        Kind::Member(base, member) => node("member", [expression(base), member.to_owned()]),
    }
}
