//! `modelDescription.xml` and `buildDescription.xml`.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::Version;
use crate::emit::c::{Kind, Role, Sources, Variable};
use crate::expr::{ExprId, Op};
use crate::ir::{Declaration, Model, Text};
use crate::typed::{Base, Enumeration};

/// An XML element.
struct Element {
    name: &'static str,
    attributes: String,
    children: Vec<Element>,
}

fn element(name: &'static str) -> Element {
    Element { name, attributes: String::new(), children: Vec::new() }
}

impl Element {
    fn with(mut self, name: &str, value: impl ToString) -> Self {
        self.attributes.extend([" ", name, "=\""]);
        for letter in value.to_string().chars() {
            match letter {
                '&' | '<' | '>' | '"' | '\t' | '\n' | '\r' => self.attributes += &format!("&#{};", u32::from(letter)),
                // XML cannot hold these in any form.
                '\0'..' ' | '\u{fffe}' | '\u{ffff}' => self.attributes.push(char::REPLACEMENT_CHARACTER),
                _ => self.attributes.push(letter),
            }
        }
        self.attributes.push('"');
        self
    }

    fn with_any(self, name: &str, value: Option<impl ToString>) -> Self {
        value.into_iter().fold(self, |element, value| element.with(name, value))
    }

    fn holding(mut self, children: impl IntoIterator<Item = Element>) -> Self {
        self.children.extend(children);
        self
    }

    /// The schemas allow no empty lists.
    fn list(name: &'static str, children: impl IntoIterator<Item = Element>) -> Option<Self> {
        Some(element(name).holding(children)).filter(|list| !list.children.is_empty())
    }

    fn write(&self, depth: usize, out: &mut String) {
        let indent: &str = &"  ".repeat(depth);
        out.extend([indent, "<", self.name, &self.attributes, if self.children.is_empty() { "/>\n" } else { ">\n" }]);
        if !self.children.is_empty() {
            self.children.iter().for_each(|child| child.write(depth + 1, out));
            out.extend([indent, "</", self.name, ">\n"]);
        }
    }

    fn document(&self) -> String {
        let mut out = String::from("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n");
        self.write(0, &mut out);
        out
    }
}

fn real(value: f64) -> String {
    ryu::Buffer::new().format(value).replace("inf", "INF")
}

/// Whether a name follows FMI's convention `structured`, as in `der(body.r[1])`.
fn is_structured(name: &str) -> bool {
    let is_part = |part: &str| {
        let (word, subscripts) = part.strip_suffix(']').and_then(|part| part.split_once('[')).unwrap_or((part, "1"));
        word.starts_with(|first: char| !first.is_ascii_digit())
            && word.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '_')
            && subscripts.split(',').all(|index| !index.is_empty() && index.bytes().all(|digit| digit.is_ascii_digit()))
    };
    name.strip_prefix("der(").and_then(|name| name.strip_suffix(')')).unwrap_or(name).split('.').all(is_part)
}

pub struct Description<'a> {
    pub model: &'a Model,
    pub sources: &'a Sources,
    pub version: Version,
    /// The sources to compile.
    pub files: &'a [&'a str],
}

impl Description<'_> {
    fn either<T>(&self, two: T, three: T) -> T {
        if self.version == Version::Two { two } else { three }
    }

    fn text(&self, text: Text) -> Option<&str> {
        Some(self.model.texts.get(text)).filter(|text| !text.is_empty())
    }

    /// A derivative has none of its own.
    fn declaration(&self, variable: &Variable) -> Option<&Declaration> {
        variable
            .symbol
            .filter(|symbol| !matches!(symbol, Op::Variable(_, 1..) | Op::Input(_, 1..)))
            .and_then(|it| self.model.declaration(it))
    }

    /// The variables of this version, each with its value reference. In FMI 2, event indicators are none.
    fn variables(&self) -> impl Iterator<Item = (usize, &Variable)> {
        self.sources
            .variables
            .iter()
            .enumerate()
            .filter(|(_, it)| it.kind != Kind::Indicator || self.version == Version::Three)
    }

    fn enumerations(&self) -> Vec<&Arc<Enumeration>> {
        let mut all: Vec<&Arc<Enumeration>> = Vec::new();
        for (_, variable) in self.variables() {
            if let Base::Enumeration(it) = &variable.ty
                && !all.iter().any(|known| Arc::ptr_eq(known, it))
            {
                all.push(it);
            }
        }
        all
    }

    pub fn model_description(&self, token: &str) -> String {
        let (model, enumerations) = (self.model, self.enumerations());
        let units: BTreeSet<&str> =
            self.variables().filter_map(|(_, it)| self.text(self.declaration(it)?.attributes().unit)).collect();
        let interface = element("ModelExchange")
            .with("modelIdentifier", &self.sources.prefix)
            .with(self.either("canGetAndSetFMUstate", "canGetAndSetFMUState"), !self.sources.linkage.has_objects)
            .with(self.either("providesDirectionalDerivative", "providesDirectionalDerivatives"), true);
        let files = self.files.iter().map(|name| element("File").with("name", name));
        let interface = match self.version {
            Version::Two => {
                interface.with("canNotUseMemoryManagementFunctions", true).holding(Element::list("SourceFiles", files))
            }
            Version::Three => interface.with("needsCompletedIntegratorStep", true),
        };
        let categories = ["logEvents", "logStatusWarning", "logStatusDiscard", "logStatusError"];
        let experiment = element("DefaultExperiment")
            .with("startTime", real(model.experiment.start()))
            .with("stopTime", real(model.experiment.stop()))
            .with("tolerance", real(model.experiment.tolerance.unwrap_or(1e-6)))
            .with_any("stepSize", model.experiment.interval.map(real));
        let is_structured = self.variables().all(|(_, variable)| is_structured(&variable.name));
        element("fmiModelDescription")
            .with("fmiVersion", self.either("2.0", "3.0"))
            .with("modelName", model.name.replace(char::is_control, " "))
            .with(self.either("guid", "instantiationToken"), token)
            .with_any("description", self.text(model.description))
            .with("generationTool", concat!("daec ", env!("CARGO_PKG_VERSION")))
            .with("variableNamingConvention", if is_structured { "structured" } else { "flat" })
            .with_any(
                "numberOfEventIndicators",
                self.either(Some(self.sources.variables.len() - self.variables().count()), None),
            )
            .holding([interface])
            .holding(Element::list("UnitDefinitions", units.iter().map(|unit| element("Unit").with("name", unit))))
            .holding(Element::list(
                "TypeDefinitions",
                (0..enumerations.len()).map(|at| self.enumeration(&enumerations, at)),
            ))
            .holding(Element::list("LogCategories", categories.map(|name| element("Category").with("name", name))))
            .holding([experiment])
            .holding(Element::list(
                "ModelVariables",
                self.variables().map(|(at, it)| self.variable(at, it, &enumerations)),
            ))
            .holding([self.structure()])
            .document()
    }

    fn enumeration(&self, all: &[&Arc<Enumeration>], at: usize) -> Element {
        let items = all[at]
            .literals
            .iter()
            .zip(1..)
            .map(|(name, value)| element("Item").with("name", name).with("value", value));
        match self.version {
            Version::Two => {
                element("SimpleType").with("name", type_name(all, at)).holding(Element::list("Enumeration", items))
            }
            Version::Three => element("EnumerationType").with("name", type_name(all, at)).holding(items),
        }
    }

    fn is_output(&self, variable: &Variable) -> bool {
        matches!(variable.kind, Kind::Continuous | Kind::Discrete)
            && self.declaration(variable).is_some_and(|it| it.output)
    }

    fn variable(&self, reference: usize, variable: &Variable, enumerations: &[&Arc<Enumeration>]) -> Element {
        let (declaration, is_real) = (self.declaration(variable), variable.ty == Base::Real);
        let (causality, variability, has_start) = match variable.kind {
            Kind::Time => ("independent", "continuous", false),
            Kind::Parameter(Role::Settable) => ("parameter", "fixed", true),
            Kind::Parameter(Role::Computed) => ("calculatedParameter", "fixed", false),
            Kind::Parameter(Role::Fixed) => ("local", "constant", true),
            Kind::Input => ("input", if is_real { "continuous" } else { "discrete" }, true),
            kind => (
                if self.is_output(variable) { "output" } else { "local" },
                if kind == Kind::Discrete || !is_real { "discrete" } else { "continuous" },
                false,
            ),
        };
        let spelled = |value: f64| match variable.ty {
            Base::Real => real(value),
            Base::Boolean => (value != 0.0).to_string(),
            Base::String => self.model.arena.string_value(value).unwrap_or_default().to_string(),
            _ => (value as i32).to_string(),
        };
        let start = has_start.then(|| spelled(self.sources.executable.values[variable.slot as usize]));
        let name = match variable.ty {
            Base::Integer => self.either("Integer", "Int32"),
            Base::Boolean => "Boolean",
            Base::String => "String",
            Base::Enumeration(_) => "Enumeration",
            _ => self.either("Real", "Float64"),
        };
        let common = element(self.either("ScalarVariable", name))
            .with("name", &variable.name)
            .with("valueReference", reference)
            .with_any("description", declaration.and_then(|it| self.text(it.attributes().description)))
            .with("causality", causality)
            .with("variability", variability);
        let typed = |element: Element| {
            let numeric = declaration.filter(|it| it.ty().is_numeric());
            let known = |attribute: Option<ExprId>| self.model.arena.value(attribute?);
            let declared = enumerations
                .iter()
                .position(|&it| matches!(&variable.ty, Base::Enumeration(own) if Arc::ptr_eq(own, it)));
            let state =
                if let Kind::Derivative(state) = variable.kind { Some(state + self.either(1, 0)) } else { None };
            let element = element
                .with_any("declaredType", declared.map(|at| type_name(enumerations, at)))
                .with_any("quantity", numeric.and_then(|it| self.text(it.attributes().quantity)))
                .with_any("unit", numeric.filter(|_| is_real).and_then(|it| self.text(it.attributes().unit)))
                .with_any("min", numeric.and_then(|it| known(it.attributes().min)).map(spelled))
                .with_any("max", numeric.and_then(|it| known(it.attributes().max)).map(spelled))
                .with_any(
                    "nominal",
                    numeric
                        .and_then(|it| known(it.attributes().nominal))
                        .filter(|&it| it != 0.0)
                        .map(|it| real(it.abs())),
                )
                .with_any("derivative", state);
            match (&variable.ty, self.version) {
                (Base::String, Version::Three) => {
                    element.holding(start.map(|start| self::element("Start").with("value", start)))
                }
                _ => element.with_any("start", start),
            }
        };
        if self.version == Version::Two { common.holding([typed(element(name))]) } else { typed(common) }
    }

    fn structure(&self) -> Element {
        let those = |wanted: &dyn Fn(&Variable) -> bool| -> Vec<usize> {
            self.variables().filter(|it| wanted(it.1)).map(|it| it.0).collect()
        };
        let (variables, offset) = (&self.sources.variables, self.either(1, 0));
        let state_of =
            |variable: &Variable| if let Kind::Derivative(state) = variable.kind { Some(state) } else { None };
        let states: Vec<usize> = variables.iter().filter_map(state_of).collect();
        let (outputs, inputs, rates) =
            (those(&|it| self.is_output(it)), those(&|it| it.kind == Kind::Input), those(&|it| state_of(it).is_some()));
        let computed = those(&|it| it.kind == Kind::Parameter(Role::Computed));
        let initial: BTreeSet<usize> = [&outputs, &states, &rates, &computed].into_iter().flatten().copied().collect();
        let unknown = |name, at: usize| {
            element(self.either("Unknown", name)).with(self.either("index", "valueReference"), at + offset)
        };
        let derivatives = rates.iter().zip(self.sources.executable.jacobian.rows.iter()).map(|(&at, row)| {
            // FMI 3 lists time among the knowns.
            let knowns = row
                .iter()
                .map(|&state| states[state as usize])
                .chain(inputs.iter().copied())
                .chain(self.either(None, Some(0)));
            let knowns: Vec<String> =
                knowns.collect::<BTreeSet<_>>().into_iter().map(|at| (at + offset).to_string()).collect();
            unknown("ContinuousStateDerivative", at).with("dependencies", knowns.join(" "))
        });
        let lists: [(_, Vec<Element>); 4] = [
            ("Outputs", outputs.iter().map(|&at| unknown("Output", at)).collect()),
            ("Derivatives", derivatives.collect()),
            ("InitialUnknowns", initial.into_iter().map(|at| unknown("InitialUnknown", at)).collect()),
            ("", those(&|it| it.kind == Kind::Indicator).into_iter().map(|at| unknown("EventIndicator", at)).collect()),
        ];
        element("ModelStructure").holding(lists.into_iter().flat_map(|(name, list)| match self.version {
            Version::Two => Vec::from_iter(Element::list(name, list)),
            Version::Three => list,
        }))
    }

    pub fn build_description(&self) -> String {
        let files = self.files.iter().map(|name| element("SourceFile").with("name", name));
        let libraries = self
            .sources
            .linkage
            .libraries
            .iter()
            .map(|name| element("Library").with("name", name).with("external", true));
        let configuration = element("BuildConfiguration")
            .with("modelIdentifier", &self.sources.prefix)
            .holding([element("SourceFileSet").with("language", "C99").holding(files)])
            .holding(libraries);
        element("fmiBuildDescription").with("fmiVersion", "3.0").holding([configuration]).document()
    }
}

/// Different enumerations can have one name.
fn type_name(all: &[&Arc<Enumeration>], at: usize) -> String {
    match all[..at].iter().filter(|earlier| earlier.name == all[at].name).count() {
        0 => all[at].name.clone(),
        earlier => format!("{}#{}", all[at].name, earlier + 1),
    }
}
