//! The kinds of diagnostic. Each error and warning has an entry under `docs/diagnostics/`.

use std::fmt;

macro_rules! codes {
    ($($text:ident $name:ident,)*) => {
        /// The kind of a diagnostic. Its text, such as `E0301`, stays the same from release to release.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Code {
            $($name,)*
        }

        impl Code {
            pub const ALL: &[Self] = &[$(Self::$name,)*];

            pub fn as_str(self) -> &'static str {
                match self {
                    $(Self::$name => stringify!($text),)*
                }
            }
        }
    };
}

codes! {
    E0001 BadArguments,
    E0002 UnreadableModel,
    E0003 UnwritableOutput,
    E0004 OutputClash,
    E0005 NoThread,
    E0020 UnknownParameter,
    W0020 UnusedOverride,
    E0021 UnchangeableParameter,
    E0022 BadParameterValue,
    E0050 UnknownVariable,
    E0051 BadSetting,
    E0052 BadInputFile,
    E0101 FileTooLarge,
    W0101 NonstandardSyntax,
    E0102 NotText,
    W0102 VersionMismatch,
    E0103 BadCharacter,
    E0104 BadSyntax,
    E0105 MisplacedStatement,
    E0106 Unterminated,
    E0107 NestingTooDeep,
    E0109 NoModel,
    E0110 MissingClass,
    E0111 MisplacedFile,
    E0201 UnknownName,
    W0201 MissingFunction,
    E0202 DuplicateName,
    W0202 SeveralModels,
    E0203 TypeMismatch,
    W0203 StrayBreak,
    E0204 SizeMismatch,
    W0204 MissingInner,
    E0205 CyclicDefinition,
    W0205 RealEquality,
    E0206 NotKnownEarly,
    W0206 MisplacedEach,
    E0207 UnboundParameter,
    E0208 UndefinedValue,
    E0209 EndlessLoop,
    E0210 PastLimit,
    E0211 Unsupported,
    E0212 EmptyExperiment,
    E0213 Misplaced,
    E0214 BadCall,
    E0215 AssertionFailed,
    E0216 UnbalancedIf,
    E0217 NotAssignable,
    E0218 DiscreteAssignment,
    E0221 ClassRestriction,
    E0222 MisplacedPrefix,
    E0223 FinalModified,
    E0224 Inaccessible,
    E0225 BadRedeclaration,
    E0226 PartialClass,
    E0227 ConditionalComponent,
    E0228 BadConnection,
    W0230 EventRule,
    E0280 NoRoot,
    E0281 UncutLoop,
    E0301 TooManyEquations,
    E0302 TooFewEquations,
    E0303 DependentEquations,
    E0304 StaysSingular,
    W0305 SingularMode,
    W0306 LocalRepair,
    W0307 FrozenParameters,
    W0308 SingularOnConstraints,
    E0309 OrderTooHigh,
    E0310 RunawayGrowth,
    W0321 BarelyRegular,
    W0322 LiteralAsZero,
    W0323 RoundedRepair,
    W0350 AliasStarts,
    W0351 AliasNominals,
    W0352 AliasRanges,
    E0353 DifferentiatedJump,
    W0353 PossibleJump,
    W0354 LostImpulse,
    W0356 ZeroCoefficient,
    E0401 ConflictingStarts,
    E0402 NoStartFound,
    E0403 SingularAtStart,
    E0404 UndefinedAtStart,
    E0405 DiscreteUnsettled,
    E0406 TooFewInitialUnknowns,
    E0407 AssertionAtStart,
    E0408 StartOffModel,
    W0410 MissingStarts,
    W0411 StartOutOfBounds,
    W0412 WarningAtStart,
    W0413 SingularInitialization,
    W0414 UnsolvedStarts,
    W0415 StartAtSwitch,
    W0416 SingularOnlyAtStart,
    W0501 FragileStates,
    E0502 CannotBeState,
    E0503 MustBeState,
    E0504 NoStates,
    E0505 NoDerivative,
    W0506 TiedReinit,
    E0640 FunctionInCasadi,
    W0640 ExternalLeftOut,
    E0641 NotContinuous,
    E0642 FmuBuildFailed,
    E0643 FmuTooLarge,
    E0650 MissingExternal,
    W0651 UndrivenInput,
    E0652 AssertionInRun,
    W0652 WarningInRun,
    E0653 Chattering,
    E0654 SimulationFailed,
    W0655 InaccurateLoop,
    E0690 ExpressionTooLarge,
    E0691 UndefinedEquation,
    E0692 WarningsDenied,
    N0001 Summary,
    N0002 Repeats,
    N0003 Timings,
    N0004 Terminated,
}

impl Code {
    /// The code with this text, in either letter case.
    pub fn parse(text: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|code| code.as_str().eq_ignore_ascii_case(text))
    }

    pub fn is_warning(self) -> bool {
        self.as_str().starts_with('W')
    }

    /// Whether the command line or a file is at fault, and not the model.
    pub fn is_about_the_call(self) -> bool {
        self.as_str().starts_with("E00")
    }
}

impl fmt::Display for Code {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(self.as_str())
    }
}
