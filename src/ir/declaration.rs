//! Parameters and variables.

use super::{InstanceId, Name, Origin, Text};
use crate::diagnostic::{Location, Span};
use crate::expr::ExprId;
use crate::typed::Base;

/// What a variable is to the components around it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// None of the others.
    Internal,
    /// In a connector, and with no prefix.
    Potential,
    Flow,
    /// A public input of a component, to which its own class gives no value.
    Input,
}

/// What parameters and variables of all kinds have. Expressions in it hold only parameters.
#[derive(Clone, Debug)]
pub struct Declaration {
    pub name: Name,
    /// Whether the user wrote the name in quotes.
    pub quoted: bool,
    /// Whether it is declared `output`.
    pub output: bool,
    pub is_protected: bool,
    /// The name with its modifiers, or `Span::NONE` for what daec added.
    pub span: Span,
    /// The instance that declares it.
    pub instance: InstanceId,
    pub role: Role,
    pub start: Option<ExprId>,
    /// Absent while all have their defaults, as in most of what daec adds. That halves the memory for those.
    pub attributes: Option<Box<Attributes>>,
}

/// The type of a declaration, its description, and its attributes but for `start`.
#[derive(Clone, Debug)]
pub struct Attributes {
    /// No record and no function.
    pub ty: Base,
    pub min: Option<ExprId>,
    pub max: Option<ExprId>,
    pub nominal: Option<ExprId>,
    pub unbounded: bool,
    pub unit: Text,
    pub display_unit: Text,
    pub quantity: Text,
    pub description: Text,
}

static DEFAULTS: Attributes = Attributes {
    ty: Base::Real,
    min: None,
    max: None,
    nominal: None,
    unbounded: false,
    unit: Text::EMPTY,
    display_unit: Text::EMPTY,
    quantity: Text::EMPTY,
    description: Text::EMPTY,
};

impl Declaration {
    /// A `Real` with no attributes and no place in the source.
    pub fn new(name: Name) -> Self {
        Self {
            name,
            quoted: false,
            output: false,
            is_protected: false,
            span: Span::NONE,
            instance: InstanceId::TOP,
            role: Role::Internal,
            start: None,
            attributes: None,
        }
    }

    #[inline]
    pub fn attributes(&self) -> &Attributes {
        self.attributes.as_deref().unwrap_or(&DEFAULTS)
    }

    pub fn attributes_mut(&mut self) -> &mut Attributes {
        self.attributes.get_or_insert_with(|| Box::new(DEFAULTS.clone()))
    }

    /// The declaration with another type.
    pub fn with_type(mut self, ty: &Base) -> Self {
        if self.ty() != ty {
            self.attributes_mut().ty = ty.clone();
        }
        self
    }

    /// The declaration with another nominal value.
    pub fn with_nominal(mut self, nominal: Option<ExprId>) -> Self {
        if self.attributes().nominal != nominal {
            self.attributes_mut().nominal = nominal;
        }
        self
    }

    #[inline]
    pub fn ty(&self) -> &Base {
        &self.attributes().ty
    }

    pub fn is_real(&self) -> bool {
        matches!(self.ty(), Base::Real)
    }

    pub fn is_boolean(&self) -> bool {
        matches!(self.ty(), Base::Boolean)
    }

    /// Where a diagnostic about it points.
    pub fn location(&self) -> Location {
        Location { span: self.span, instance: self.instance.0 }
    }

    /// The declaration as the origin of an equation.
    pub fn origin(&self) -> Origin {
        Origin::Source(self.span, self.instance)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Variability {
    Constant,
    /// Follows its binding for good: declared `final`, or frozen because the result depends on it.
    Final,
    /// May be given any other value after compilation.
    Tunable,
    /// `fixed = false`: an unknown of the initialization.
    Free,
}

#[derive(Clone, Debug)]
pub struct Parameter {
    pub declaration: Declaration,
    pub variability: Variability,
    /// Holds only earlier parameters. Absent just for a free parameter.
    pub binding: Option<ExprId>,
    /// The binding's value. It is only a guess if a free parameter takes part, and NaN if it cannot be computed.
    pub value: f64,
    /// Whether daec, and not the user, made it final.
    pub frozen: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum StateSelect {
    Never,
    Avoid,
    #[default]
    Default,
    Prefer,
    Always,
}

/// A continuous unknown.
#[derive(Clone, Debug)]
pub struct Variable {
    pub declaration: Declaration,
    /// Whether it must equal its `start`, or 0 if it has none, at the start time.
    pub fixed: bool,
    pub state_select: StateSelect,
    /// Whether `reinit` sets it, so that it must stay a state.
    pub reinit: bool,
    /// For a variable that daec added: a guess of its value from the derivatives of earlier variables.
    pub guess: Option<ExprId>,
}

impl Variable {
    pub fn new(declaration: Declaration) -> Self {
        Self { declaration, fixed: false, state_select: StateSelect::Default, reinit: false, guess: None }
    }
}

/// A variable that is constant between events.
#[derive(Clone, Debug)]
pub struct Discrete {
    pub declaration: Declaration,
    /// Whether its `pre` must equal its `start` at the start time.
    pub fixed: bool,
    /// What its equation, `when` or algorithm makes it during initialization. For a variable that only an
    /// inactive `when` sets, that is its own `pre`.
    pub at_start: ExprId,
    /// Where it is set.
    pub origin: Origin,
}
