//! The elementary functions and the relations: how Modelica spells them, their values and their slopes.

use crate::linalg::{Field, Real, Wide};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Function {
    Sin,
    Cos,
    Tan,
    Asin,
    Acos,
    Atan,
    Sinh,
    Cosh,
    Tanh,
    Exp,
    Log,
    Log10,
    Sqrt,
    Abs,
    Sign,
    Floor,
    Ceil,
    /// `floor`, with an Integer result.
    Integer,
    Atan2,
    Min,
    Max,
    Div,
    Mod,
    Rem,
    /// `^`, where the exponent is not a small integer.
    Power,
    /// `noEvent(floor(..))`, from which the other stepwise functions without events are made.
    FloorNoEvent,
    /// `noEvent(integer(..))`.
    IntegerNoEvent,
}

use Function::*;

const SPELLINGS: [(Function, &str); 25] = [
    (Sin, "sin"),
    (Cos, "cos"),
    (Tan, "tan"),
    (Asin, "asin"),
    (Acos, "acos"),
    (Atan, "atan"),
    (Sinh, "sinh"),
    (Cosh, "cosh"),
    (Tanh, "tanh"),
    (Exp, "exp"),
    (Log, "log"),
    (Log10, "log10"),
    (Sqrt, "sqrt"),
    (Abs, "abs"),
    (Sign, "sign"),
    (Floor, "floor"),
    (Ceil, "ceil"),
    (Integer, "integer"),
    (Atan2, "atan2"),
    (Min, "min"),
    (Max, "max"),
    (Div, "div"),
    (Mod, "mod"),
    (Rem, "rem"),
    (Power, "^"),
];

impl Function {
    /// Every function, with how Modelica spells it.
    pub fn all() -> impl Iterator<Item = (Self, &'static str)> {
        SPELLINGS.into_iter()
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::all().find(|entry| entry.1 == name).map(|entry| entry.0)
    }

    pub fn spelling(self) -> &'static str {
        match self {
            FloorNoEvent => "floor",
            IntegerNoEvent => "integer",
            _ => SPELLINGS[self as usize].1,
        }
    }

    pub fn arity(self) -> usize {
        if matches!(self, Atan2 | Min | Max | Div | Mod | Rem | Power) { 2 } else { 1 }
    }

    /// Whether it is constant between its jumps.
    pub fn is_stepwise(self) -> bool {
        matches!(self, Sign | Floor | Ceil | Integer | Div | FloorNoEvent | IntegerNoEvent)
    }

    /// Whether its jumps are events (specification 3.7.2).
    pub fn makes_events(self) -> bool {
        matches!(self, Floor | Ceil | Integer | Div | Mod | Rem)
    }

    /// Whether it has a kink or a jump.
    pub fn has_branches(self) -> bool {
        self.is_stepwise() || matches!(self, Abs | Min | Max | Mod | Rem)
    }

    /// The value at `x`, or at (`x`, `y`). Every back end computes `div`, `mod` and `rem` by these formulas.
    #[inline]
    pub fn value<T: Real>(self, x: T, y: T) -> T {
        macro_rules! unary {
            ($native:expr, $wide:expr) => {{
                const WIDE: fn(Wide) -> Wide = $wide;
                x.apply(T::zero(), |x, _| $native(x), |x, _| WIDE(x))
            }};
        }
        let (near_x, near_y) = (x.to_f64(), y.to_f64());
        match self {
            Sin => unary!(f64::sin, |x| x.sin_cos().0),
            Cos => unary!(f64::cos, |x| x.sin_cos().1),
            Tan => unary!(f64::tan, |x| x.sin_cos().0 / x.sin_cos().1),
            Asin => unary!(f64::asin, |x| x.atan2(x.cathetus())),
            Acos => unary!(f64::acos, |x| x.cathetus().atan2(x)),
            Atan => unary!(f64::atan, |x| x.atan2(Wide::one())),
            Sinh => unary!(f64::sinh, |x| x.sinh_cosh().0),
            Cosh => unary!(f64::cosh, |x| x.sinh_cosh().1),
            Tanh => unary!(f64::tanh, Wide::tanh),
            Exp => unary!(f64::exp, Wide::exp),
            Log => unary!(f64::ln, Wide::ln),
            Log10 => unary!(f64::log10, |x| x.ln() / Wide::exact(10.0).ln()),
            Sqrt => unary!(f64::sqrt, Wide::sqrt),
            Atan2 => x.apply(y, f64::atan2, Wide::atan2),
            Power => x.apply(y, f64::powf, Wide::pow),
            Abs => {
                if near_x < 0.0 {
                    x.negated()
                } else {
                    x
                }
            }
            Sign => T::from_f64(if near_x == 0.0 { 0.0 } else { near_x.signum() }),
            Floor | Integer | FloorNoEvent | IntegerNoEvent => T::from_f64(near_x.floor()),
            Ceil => T::from_f64(near_x.ceil()),
            Min => {
                if near_y < near_x || near_y.is_nan() {
                    y
                } else {
                    x
                }
            }
            Max => {
                if near_y > near_x || near_y.is_nan() {
                    y
                } else {
                    x
                }
            }
            Div => T::from_f64((near_x / near_y).trunc()),
            Mod => x.minus(&y.times(&T::from_f64((near_x / near_y).floor()))),
            Rem => x.minus(&y.times(&Div.value(x, y))),
        }
    }

    /// The derivative by the argument at `position`, at (`x`, `y`), where the value is `value`.
    #[inline]
    pub fn slope<A: Algebra>(self, a: &mut A, position: usize, [x, y, value]: [A::Value; 3]) -> A::Value {
        let (zero, one, minus_one) = (a.integer(0), a.integer(1), a.integer(-1));
        let sign = |a: &mut A, negative: bool, of: A::Value| if negative { a.times(minus_one, of) } else { of };
        let one_with_square = |a: &mut A, negative: bool, of: A::Value| {
            let square = a.times(of, of);
            let square = sign(a, negative, square);
            a.plus(one, square)
        };
        match (self, position) {
            (Sin, _) => a.call(Cos, x, x),
            (Cos, _) => {
                let sine = a.call(Sin, x, x);
                sign(a, true, sine)
            }
            (Tan, _) => one_with_square(a, false, value),
            (Asin | Acos, _) => {
                let radicand = one_with_square(a, true, x);
                let root = a.call(Sqrt, radicand, radicand);
                a.over(if self == Asin { one } else { minus_one }, root)
            }
            (Atan, _) => {
                let denominator = one_with_square(a, false, x);
                a.over(one, denominator)
            }
            (Sinh, _) => a.call(Cosh, x, x),
            (Cosh, _) => a.call(Sinh, x, x),
            (Tanh, _) => a.slope_of_tanh(x, value),
            (Exp, _) => value,
            (Log, _) => a.over(one, x),
            (Log10, _) => {
                let ten = a.integer(10);
                let scale = a.call(Log, ten, ten);
                let denominator = a.times(scale, x);
                a.over(one, denominator)
            }
            (Sqrt, _) => {
                let twice = a.plus(value, value);
                a.over(one, twice)
            }
            (Abs, _) => a.if_less(x, zero, minus_one, one),
            (Sign | Floor | Ceil | Integer | Div | FloorNoEvent | IntegerNoEvent, _) => zero,
            (Atan2, _) => {
                let (x_squared, y_squared) = (a.times(x, x), a.times(y, y));
                let radius_squared = a.plus(x_squared, y_squared);
                let across = if position == 0 { y } else { sign(a, true, x) };
                a.over(across, radius_squared)
            }
            (Min, 0) => a.if_less(y, x, zero, one),
            (Min, _) => a.if_less(y, x, one, zero),
            (Max, 0) => a.if_less(x, y, zero, one),
            (Max, _) => a.if_less(x, y, one, zero),
            (Mod | Rem, 0) => one,
            (Mod | Rem, _) => {
                let ratio = a.over(x, y);
                let whole = if self == Mod { a.call(Floor, ratio, ratio) } else { a.call(Div, x, y) };
                sign(a, true, whole)
            }
            (Power, 0) => {
                let lowered = a.plus(y, minus_one);
                let power = a.call(Power, x, lowered);
                a.times(y, power)
            }
            (Power, _) => {
                let logarithm = a.call(Log, x, x);
                a.times(value, logarithm)
            }
        }
    }
}

/// Arithmetic on numbers or on expressions, so that each derivative is written once for both.
pub trait Algebra {
    type Value: Copy;
    fn integer(&mut self, value: i64) -> Self::Value;
    fn plus(&mut self, x: Self::Value, y: Self::Value) -> Self::Value;
    fn times(&mut self, x: Self::Value, y: Self::Value) -> Self::Value;
    fn over(&mut self, x: Self::Value, y: Self::Value) -> Self::Value;
    fn call(&mut self, function: Function, x: Self::Value, y: Self::Value) -> Self::Value;
    fn slope_of_tanh(&mut self, x: Self::Value, value: Self::Value) -> Self::Value;
    fn if_less(&mut self, x: Self::Value, y: Self::Value, chosen: Self::Value, otherwise: Self::Value) -> Self::Value;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Relation {
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Equal,
    NotEqual,
}

impl Relation {
    pub fn holds<T: PartialOrd>(self, left: T, right: T) -> bool {
        match self {
            Self::Less => left < right,
            Self::LessOrEqual => left <= right,
            Self::Greater => left > right,
            Self::GreaterOrEqual => left >= right,
            Self::Equal => left == right,
            Self::NotEqual => left != right,
        }
    }

    pub fn spelling(self) -> &'static str {
        match self {
            Self::Less => "<",
            Self::LessOrEqual => "<=",
            Self::Greater => ">",
            Self::GreaterOrEqual => ">=",
            Self::Equal => "==",
            Self::NotEqual => "<>",
        }
    }
}
