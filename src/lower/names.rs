//! What a name stands for: a local, a declaration, a literal, or an array or record of which only the parts are declared.

use std::sync::Arc;

use hashbrown::HashMap;

use super::declare::State;
use super::library::{ClassId, Kind, Library, Place};
use super::value::{Closure, Record, Scalar, Sizes, Type, Value};
use super::{Lowered, Lowerer, Obstacle, Scope, Stop, fault};
use crate::diagnostic::{Diagnostic, Span};
use crate::expr::ExprId;
use crate::ir::Name;
use crate::syntax::{Rule, Tree, fragment};

#[derive(Default)]
pub struct Lookups {
    /// The symbols in the order of their names. Filled when it is first needed.
    sorted: Vec<usize>,
    gathered: HashMap<String, Value>,
    /// The constants of packages, by their place. One that is being evaluated has no value yet.
    constants: HashMap<Span, Option<Value>>,
}

impl<'a> Lowerer<'a> {
    #[inline]
    pub(super) fn symbol_named(&self, name: &str) -> Option<usize> {
        self.model.names.find(name)?.index().checked_sub(1).filter(|&symbol| symbol < self.symbols.len())
    }

    fn symbol_name(&self, symbol: usize) -> &str {
        self.model.names.get(Name::at(symbol + 1))
    }

    #[inline]
    pub(super) fn local(&self, name: &str) -> Option<usize> {
        let first = self.scope.first_local;
        self.locals[first..].iter().rposition(|local| &*local.0 == name).map(|position| first + position)
    }

    pub(super) fn reference(&mut self, name: Tree) -> Lowered<Value> {
        if name.rule() == Rule::identifier {
            let key = name.key();
            return match self.local(&key) {
                Some(local) => Ok(self.locals[local].1.clone()),
                None if name.text() == "time" && self.scope.class.is_none() => Ok(Scalar::real(ExprId::TIME).into()),
                None if self.scope.class.is_none()
                    && let Some(symbol) = self.symbol_named(&key) =>
                {
                    self.symbol_value(symbol)
                }
                None => self.global(&key, name)?.ok_or_else(|| self.unresolved(name)),
            };
        }
        let parts: Vec<_> = name.children().map(Tree::key).collect();
        let mut found = self.local(&parts[0]).map(|local| (self.locals[local].1.clone(), 1));
        for length in (1..=parts.len()).rev() {
            if found.is_none() {
                found = self.global(&parts[..length].join("."), name)?.map(|value| (value, length));
            }
        }
        match found {
            Some((value, length))
                if length == parts.len() || matches!(value.items().first(), Some(Value::Record(_))) =>
            {
                parts[length..].iter().try_fold(value, |value, field| self.member(&value, field, name.span()))
            }
            _ => Err(self.unresolved(name)),
        }
    }

    fn unresolved(&self, name: Tree) -> Box<Stop> {
        match self.scope.class {
            Some(_) if name.key().contains('.') => Obstacle::Undefined(name.key().into_owned(), name.span()).into(),
            _ => self.unknown("variable or parameter", &name.key(), name.span()).into(),
        }
    }

    fn global(&mut self, key: &str, name: Tree) -> Lowered<Option<Value>> {
        let library = self.library;
        let sees_model = self.scope.class.is_none_or(|class| library[class].is_nested);
        if sees_model && let Some(symbol) = self.symbol_named(key) {
            return self.symbol_value(symbol).map(Some);
        }
        if let Some(&place) = library.constants.get(key) {
            return self.package_constant(place).map(Some);
        }
        if let Some((type_name, literal)) = key.rsplit_once('.')
            && let Some(class) = library.find(type_name)
            && let Some(position) = library.literals(class).iter().position(|known| known.0 == literal)
        {
            return Ok(Some(self.literal(class, position + 1).into()));
        }
        if key == "Boolean" {
            return Ok(Some(Value::vector([ExprId::FALSE, ExprId::TRUE].map(|id| Scalar::boolean(id).into()).into())));
        }
        if let Some(class) = library.find(key) {
            return Ok(match &library[class].kind {
                Kind::Enumeration(literals) => Some(Value::vector(
                    (1..=literals.len()).map(|ordinal| self.literal(class, ordinal).into()).collect(),
                )),
                Kind::Function | Kind::External => {
                    let head = format!("function {}", library[class].name);
                    Some(Value::Closure(Arc::new(Closure { head, function: Some(class), arguments: Vec::new() })))
                }
                _ => None,
            });
        }
        if !sees_model {
            return self.spelled_out(key, name);
        }
        self.gather(key)?.map_or_else(|| self.spelled_out(key, name), |value| Ok(Some(value)))
    }

    fn symbol_value(&mut self, symbol: usize) -> Lowered<Value> {
        self.symbols[symbol].is_used = true;
        match &self.symbols[symbol].state {
            State::Done(value) => Ok(value.clone()),
            State::Failed => Err(Box::new(Stop::Reported)),
            State::Waiting | State::Open => Err(Box::new(Stop::Needs(vec![symbol]))),
        }
    }

    /// The literal of an enumeration at an ordinal, from 1.
    pub(super) fn literal(&mut self, class: ClassId, ordinal: usize) -> Scalar {
        self.keep(class);
        let text = format!("{}.{}", self.library[class].name, self.library.literals(class)[ordinal - 1].1);
        Scalar { id: self.model.arena.literal(&text, ordinal as f64), ty: Type::Enumeration(class) }
    }

    fn package_constant(&mut self, place: Place) -> Lowered<Value> {
        let component = self.library.component(place);
        let span = component.tree.span();
        match self.lookups.constants.get(&span) {
            Some(Some(value)) => return Ok(value.clone()),
            Some(None) => {
                return Err(fault("E0205", format!("`{}` is defined by itself", component.name().key()), span));
            }
            None if component.tree.binding().is_none() => {
                return Err(fault("E0207", "a constant of a package needs a value", span));
            }
            None => self.check_depth(span)?,
        }
        self.lookups.constants.insert(span, None);
        // No class has the model's names in sight less than one that is built in.
        let value = self.inside(ClassId::STATE_SELECT, |this| this.initial_value(component, None));
        self.lookups.constants.remove(&span);
        self.lookups.constants.insert(span, Some(value?));
        self.package_constant(place)
    }

    /// A quoted name with subscripts to evaluate, as exporters write `'a.x[\'i\'].re'`.
    fn spelled_out(&mut self, key: &str, name: Tree) -> Lowered<Option<Value>> {
        let mut text = String::new();
        let mut rest = key;
        while !rest.is_empty() {
            // Whole numbers before the last subscript are part of a declared name.
            let is_cut = |&at: &usize| {
                let inside = rest[at..].split_inclusive(']').next().unwrap_or_default();
                !text.is_empty()
                    || inside.len() == rest.len() - at
                    || !inside.bytes().all(|byte| byte.is_ascii_digit() || b"[,]".contains(&byte))
            };
            let length = match rest.as_bytes()[0] {
                b'[' => subscript_length(rest),
                _ if text.is_empty() => rest.match_indices('[').map(|found| found.0).find(is_cut).unwrap_or(rest.len()),
                _ => rest.match_indices(['[', '.']).map(|found| found.0).find(|&at| at > 0).unwrap_or(rest.len()),
            };
            let (part, after) = rest.split_at(length);
            match part.strip_prefix('.') {
                _ if part.starts_with('[') => text.push_str(&unescaped(part)),
                Some(field) if !text.is_empty() => text.extend([".'", field, "'"]),
                _ if after.is_empty() => return Ok(None),
                _ => text.extend(["'", part, "'"]),
            }
            rest = after;
        }
        let Some((forest, root)) = fragment(&text, name.span()) else { return Ok(None) };
        self.check_depth(name.span())?;
        self.scoped(Scope { calls: self.scope.calls + 1, ..self.scope }, |this| {
            this.evaluate(forest.tree(root)).map(Some)
        })
    }

    /// The array or record whose parts are declared as `name[..]` or `name.field`.
    fn gather(&mut self, name: &str) -> Lowered<Option<Value>> {
        if let Some(value) = self.lookups.gathered.get(name) {
            return Ok(Some(value.clone()));
        }
        if self.lookups.sorted.is_empty() {
            let mut sorted: Vec<usize> = (0..self.symbols.len()).collect();
            sorted.sort_unstable_by_key(|&symbol| self.symbol_name(symbol));
            self.lookups.sorted = sorted;
        }
        let mut members = Vec::new();
        for prefix in [format!("{name}["), format!("{name}.")] {
            let first = self.lookups.sorted.partition_point(|&symbol| self.symbol_name(symbol) < &*prefix);
            members.extend(
                self.lookups.sorted[first..]
                    .iter()
                    .take_while(|&&symbol| self.symbol_name(symbol).starts_with(&prefix)),
            );
        }
        members.sort_unstable();
        let is_pending = |symbol: &usize| matches!(self.symbols[*symbol].state, State::Waiting | State::Open);
        if members.iter().any(is_pending) {
            return Err(Box::new(Stop::Needs(members.into_iter().filter(is_pending).rev().collect())));
        }
        let values = members.iter().map(|&symbol| self.symbol_value(symbol)).collect::<Lowered<Vec<_>>>()?;
        let parts = members.iter().map(|&symbol| &self.symbol_name(symbol)[name.len()..]).zip(values).collect();
        let value = assemble(self.library, parts, 0);
        self.lookups.gathered.extend(value.clone().map(|value| (name.to_owned(), value)));
        Ok(value)
    }

    pub(super) fn member(&mut self, value: &Value, field: &str, span: Span) -> Lowered<Value> {
        match value {
            Value::Record(record) => record.field(field).cloned().ok_or_else(|| {
                let error = Diagnostic::error("E0201", format!("the record has no field `{field}`")).label(span, "");
                let near = closest(field, record.fields.iter().map(|field| &*field.0));
                near.into_iter().fold(error, |error, near| error.help(format!("did you mean `{near}`?"))).into()
            }),
            Value::Array(array) => {
                let fields = array.items.iter().map(|item| self.member(item, field, span)).collect::<Lowered<_>>()?;
                self.stack(&array.sizes, fields, span)
            }
            _ => Err(self.unexpected("a record", value, span)),
        }
    }

    /// The error for a name that stands for nothing, with the nearest that does.
    pub(super) fn unknown(&self, what: &str, name: &str, span: Span) -> Diagnostic {
        let error =
            Diagnostic::error("E0201", format!("there is no {what} named `{name}`")).label(span, "").variables([name]);
        let literals =
            name.rsplit_once('.').and_then(|(of, _)| Some((of, self.library.literals(self.library.find(of)?))));
        let literals: Vec<String> = literals
            .iter()
            .flat_map(|(of, all)| all.iter().map(move |literal| format!("{of}.{}", literal.0)))
            .collect();
        let near = match what {
            "type" => closest(name, self.library.names().chain(["Real", "Integer", "Boolean", "String"])),
            "variable or parameter" => {
                let locals = self.locals[self.scope.first_local..].iter().map(|local| &*local.0);
                let symbols =
                    (0..self.symbols.len()).map(|symbol| self.symbol_name(symbol)).chain(["time", "true", "false"]);
                closest(
                    name,
                    locals
                        .chain(literals.iter().map(String::as_str))
                        .chain(symbols.filter(|_| self.scope.class.is_none())),
                )
            }
            _ => closest(name, self.library.names().chain(super::builtins::names())),
        };
        match near {
            Some(near) if near.eq_ignore_ascii_case(name) => error.help(format!("did you mean `{near}`? Upper and lower case differ")),
            Some(near) => error.help(format!("did you mean `{near}`?")),
            None if name.starts_with("Modelica.") => {
                error.help("daec loads no libraries: define it in the file, or flatten the model first, as `omc --baseModelica` does")
            }
            None if name == "pi" => error.help("declare it: `constant Real pi = 3.141592653589793;`"),
            None => error,
        }
    }
}

/// The candidate that a misspelt name most likely means.
pub fn closest<'c>(name: &str, candidates: impl Iterator<Item = &'c str>) -> Option<&'c str> {
    let (lower, most) = (name.to_ascii_lowercase(), (name.len() / 3).clamp(usize::from(name.len() > 1), 3));
    let near = candidates.filter(|candidate| candidate.len().abs_diff(name.len()) <= most && *candidate != name);
    let distance = |candidate: &str| match name.len() {
        0..200 => strsim::osa_distance(&lower, &candidate.to_ascii_lowercase()),
        _ => usize::MAX,
    };
    near.map(|candidate| (distance(candidate), candidate))
        .filter(|near| near.0 <= most)
        .min_by_key(|near| near.0)
        .map(|near| near.1)
}

/// The length of the brackets with which `text` begins.
fn subscript_length(text: &str) -> usize {
    let mut depth = 0;
    let closes = |byte: u8| {
        depth += i32::from(byte == b'[') - i32::from(byte == b']');
        depth == 0
    };
    text.bytes().position(closes).map_or(text.len(), |at| at + 1)
}

fn unescaped(text: &str) -> String {
    let mut characters = text.chars();
    std::iter::from_fn(|| characters.next().and_then(|next| if next == '\\' { characters.next() } else { Some(next) }))
        .collect()
}

/// What a subscript in a declared name counts as: a whole number, a Boolean or a literal of an enumeration.
fn ordinal(library: &Library, subscript: &str) -> Option<usize> {
    subscript.parse().ok().or_else(|| {
        let text = unescaped(subscript);
        let (forest, root) = fragment(&text, Span::NONE)?;
        let name = Some(forest.tree(root)).filter(|name| name.is_name() || name.rule() == Rule::truth)?.key();
        let position = match name.rsplit_once('.') {
            Some((of, literal)) => library.literals(library.find(of)?).iter().position(|known| known.0 == literal),
            None => ["false", "true"].iter().position(|&truth| truth == name),
        };
        position.map(|position| position + 1)
    })
}

/// Puts values together by what remains of their names, such as `[2].re`. Fails if an element is missing.
fn assemble(library: &Library, mut parts: Vec<(&str, Value)>, depth: usize) -> Option<Value> {
    if parts.first()?.0.is_empty() {
        return parts.pop().filter(|_| parts.is_empty()).map(|part| part.1);
    }
    let is_array = parts[0].0.starts_with('[');
    let (mut groups, mut positions) = (Vec::<(&str, Vec<_>)>::new(), HashMap::new());
    for (path, value) in parts {
        let inner = path.strip_prefix(if is_array { '[' } else { '.' }).filter(|_| depth < crate::syntax::MAX_DEPTH)?;
        let (step, rest) = if is_array {
            inner.split_once(']')?
        } else {
            inner.split_at(inner.find(['.', '[']).unwrap_or(inner.len()))
        };
        let position = *positions.entry(step).or_insert_with(|| {
            groups.push((step, Vec::new()));
            groups.len() - 1
        });
        groups[position].1.push((rest, value));
    }
    if !is_array {
        let fields = groups.into_iter().map(|(name, parts)| Some((name.into(), assemble(library, parts, depth + 1)?)));
        return Some(Value::Record(Arc::new(Record { class: None, fields: fields.collect::<Option<_>>()? })));
    }
    let subscripts =
        |step: &str| step.split(',').map(|subscript| ordinal(library, subscript.trim())).collect::<Option<Sizes>>();
    let mut elements = groups
        .into_iter()
        .map(|(step, parts)| Some((subscripts(step)?, assemble(library, parts, depth + 1)?)))
        .collect::<Option<Vec<_>>>()?;
    elements.sort_by(|a, b| a.0.cmp(&b.0));
    let sizes = elements.last()?.0.clone();
    let mut expected: Sizes = sizes.iter().map(|_| 0).collect();
    for (subscripts, element) in &elements {
        if !subscripts.iter().copied().eq(expected.iter().map(|subscript| subscript + 1))
            || element.sizes() != elements[0].1.sizes()
        {
            return None;
        }
        super::subscripts::step(&mut expected, &sizes);
    }
    let items: Vec<Value> = elements.iter().flat_map(|element| element.1.items()).cloned().collect();
    let sizes = [&sizes[..], elements[0].1.sizes()].concat();
    (sizes.iter().try_fold(1usize, |count, &size| count.checked_mul(size)) == Some(items.len()))
        .then(|| Value::array(&sizes, items))
}
