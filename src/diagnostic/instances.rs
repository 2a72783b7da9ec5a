//! Moves the labels of a diagnostic from a library's classes to the user's own model.
//!
//! The stages blame equations, and an equation stands in the class of some instance. The user wrote the declaration
//! of that instance, or of a component around it. So each label becomes one on that declaration, and the equation
//! follows after all of those, with the names of its instances.

use hashbrown::{HashMap, HashSet};

use super::{Diagnostic, Label, Location, Source, Span, name_list, push_group};

/// The tree of a model's components. The first is the model itself.
#[derive(Debug, Default)]
pub struct Instances {
    list: Vec<Instance>,
    names: String,
}

#[derive(Debug)]
struct Instance {
    /// Where its full name lies in `names`.
    name: std::ops::Range<usize>,
    parent: u32,
    declaration: Span,
    is_submodel: bool,
}

impl Instances {
    /// Adds an instance after its parent. The declaration of the model itself is the head of its class.
    pub fn push(&mut self, name: &str, parent: u32, declaration: Span, is_submodel: bool) {
        let start = self.names.len();
        self.names.push_str(name);
        self.list.push(Instance { name: start..self.names.len(), parent, declaration, is_submodel });
    }

    pub fn name(&self, instance: u32) -> &str {
        self.list.get(instance as usize).map_or("", |instance| &self.names[instance.name.clone()])
    }

    /// The head of the model.
    pub(super) fn model(&self) -> Option<Span> {
        self.list.first().map(|model| model.declaration).filter(|&head| head != Span::NONE)
    }
}

impl Source {
    /// The declarations in the user's own text that lead to a place, the outermost first. A place in the model itself
    /// has none.
    pub(crate) fn components(&self, place: Location) -> Vec<Span> {
        let (mut declarations, mut at) = (Vec::new(), place.instance);
        while let Some(instance) = self.instances.list.get(at as usize).filter(|_| at != 0) {
            let is_own = || instance.is_submodel && self.is_own(instance.declaration);
            if instance.declaration != Span::NONE && (instance.parent == 0 || is_own()) {
                declarations.push(instance.declaration);
            }
            at = instance.parent;
        }
        declarations.reverse();
        declarations
    }

    /// Whether a span lies in the file that was given, or in that of the model.
    fn is_own(&self, span: Span) -> bool {
        let file = self.file(span);
        file.is_given || file.start == self.model_file().start
    }
}

impl Diagnostic {
    /// The labels as they are shown: those in the user's model, and then those in the classes of its components.
    pub(crate) fn shown_labels(&self, source: &Source) -> Vec<Label> {
        let (mut shown, mut seen, mut said) = (Vec::new(), HashSet::new(), HashSet::new());
        // Each place in a class, with a message that found no place in the user's model, and its instances.
        let (mut inner, mut positions) = (Vec::<(Span, &str, Vec<u32>)>::new(), HashMap::new());
        for group in self.labels.chunk_by(|_, next| !next.begins_group) {
            let message =
                group.iter().map(|label| label.message.as_str()).find(|it| !it.is_empty()).unwrap_or_default();
            let (own, others): (Vec<Location>, Vec<Location>) =
                group.iter().map(Label::location).partition(|place| place.instance == 0);
            let components = others.iter().flat_map(|&place| source.components(place));
            let mut spans: Vec<Span> = components.filter(|&span| seen.insert(span)).collect();
            spans.sort_unstable();
            // The message goes to the last, and speaks of equations, so those come after the components.
            spans.extend(own.iter().map(|place| place.span));
            let is_new = said.insert(message);
            let mut left_over = if spans.is_empty() && is_new { message } else { "" };
            push_group(&mut shown, spans.into_iter().map(Location::from), message.to_owned());
            for place in others {
                let position = *positions.entry(place.span).or_insert_with(|| {
                    inner.push((place.span, std::mem::take(&mut left_over), Vec::new()));
                    inner.len() - 1
                });
                inner[position].2.push(place.instance);
            }
        }
        for (span, message, mut instances) in inner {
            instances.sort_unstable();
            instances.dedup();
            let names = name_list(instances.into_iter().map(|instance| source.instances.name(instance)));
            let message = if message.is_empty() { format!("in {names}") } else { format!("in {names}: {message}") };
            push_group(&mut shown, [span.into()], message);
        }
        shown
    }
}
