//! The classes that the language itself defines (specification 4.9).

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Predefined {
    Real,
    Integer,
    Boolean,
    String,
    StateSelect,
    AssertionLevel,
    ExternalObject,
}

impl Predefined {
    pub const ALL: [Self; 7] = [
        Self::Real,
        Self::Integer,
        Self::Boolean,
        Self::String,
        Self::StateSelect,
        Self::AssertionLevel,
        Self::ExternalObject,
    ];

    pub fn name(self) -> &'static str {
        ["Real", "Integer", "Boolean", "String", "StateSelect", "AssertionLevel", "ExternalObject"][self as usize]
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|predefined| predefined.name() == name)
    }

    /// Whether no element may have its name.
    pub fn is_reserved(self) -> bool {
        matches!(self, Self::Real | Self::Integer | Self::Boolean | Self::String)
    }

    /// The literals of an enumeration.
    pub fn literals(self) -> Option<&'static [&'static str]> {
        match self {
            Self::StateSelect => Some(&["never", "avoid", "default", "prefer", "always"]),
            Self::AssertionLevel => Some(&["warning", "error"]),
            _ => None,
        }
    }
}
