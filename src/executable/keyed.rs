//! Sets and maps of expressions. Their hash has a fixed seed, so their order is the same in every run.

use foldhash::fast::FixedState;
use hashbrown::{HashMap, HashSet};

use crate::expr::ExprId;

pub type Set = HashSet<ExprId, FixedState>;
pub type Map<T> = HashMap<ExprId, T, FixedState>;
