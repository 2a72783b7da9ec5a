//! The components of a flat model, as diagnostics speak of them.

use super::{Declaration, InstanceId, Model};
use crate::diagnostic::{Code, Diagnostic, Instances, name_list};

impl Model {
    pub fn instance_name(&self, instance: InstanceId) -> &str {
        self.texts.get(self.instances[instance.index()].name)
    }

    /// An instance and those around it, from the inside out, without the model itself.
    pub fn ancestors(&self, instance: InstanceId) -> impl Iterator<Item = InstanceId> {
        let all = std::iter::successors(Some(instance), |inner| Some(self.instances.get(inner.index())?.parent));
        all.take_while(|&around| around != InstanceId::TOP)
    }

    /// The innermost model or block that an instance is, or lies in.
    pub fn submodel(&self, instance: InstanceId) -> InstanceId {
        self.ancestors(instance).find(|around| self.instances[around.index()].is_submodel).unwrap_or(InstanceId::TOP)
    }

    /// What diagnostics need to know of the instances. It outlasts the model.
    pub fn instance_tree(&self) -> Instances {
        let mut tree = Instances::default();
        self.instances.iter().for_each(|it| tree.push(self.texts.get(it.name), it.parent.0, it.span, it.is_submodel));
        tree
    }

    /// The error for inputs of components that nothing gives a value.
    pub fn not_connected(&self, inputs: &[&Declaration]) -> Diagnostic {
        let names: Vec<&str> = inputs.iter().map(|input| self.names.get(input.name)).collect();
        let (message, label, it) = match names[..] {
            [name] => (format!("the input `{name}` is not connected"), "nothing gives this input a value", "it"),
            _ => (
                format!("the inputs {} are not connected", name_list(&names)),
                "nothing gives these inputs a value",
                "each",
            ),
        };
        Diagnostic::error(Code::TooFewEquations, message)
            .labels(inputs.iter().map(|input| input.location()), label)
            .variables(names)
            .help(format!("connect {it} to an output, or give {it} a value in a modifier"))
    }
}
