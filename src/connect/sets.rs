//! Connection sets of scalars, and their equations (9.2).

use super::partition::Partition;
use super::stream::{StreamEnd, Streams};
use crate::expr::ExprId;
use crate::graph::Lists;
use crate::ir::{Equation, Model, Origin};

/// A variable of a connector, seen from one side (9.1.2). Its two sides are in different sets.
///
/// The model in which it is connected plays no part: all connections to an `outer` connector meet in one set.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct End {
    pub variable: ExprId,
    /// Whether the connector belongs to the model that connects it, and not to one of that model's components.
    pub is_outside: bool,
}

/// Two potential variables that are equal, and the `connect` that says so.
pub type Equality = (ExprId, ExprId, Origin);

#[derive(Debug, Default)]
pub struct Sets {
    potentials: Partition<ExprId>,
    /// A spanning tree of each set of potentials.
    equalities: Vec<Equality>,
    flows: Partition<End>,
    /// Each `connect` of flows, with one of its ends.
    flow_connections: Vec<(usize, Origin)>,
    declared_flows: Vec<(ExprId, Origin)>,
    streams: Streams,
}

impl Sets {
    pub fn potential(&mut self, a: ExprId, b: ExprId, origin: Origin) {
        let [first, second] = [a, b].map(|end| self.potentials.add(end));
        if self.potentials.join(first, second) {
            self.equalities.push((a, b, origin));
        }
    }

    pub fn flow(&mut self, a: End, b: End, origin: Origin) {
        let [a, b] = [a, b].map(|end| self.flows.add(end));
        self.flows.join(a, b);
        self.flow_connections.push((a, origin));
    }

    /// To be called once for each flow variable of a connector. It is zero unless it is connected as an inside one.
    pub fn declare_flow(&mut self, variable: ExprId, origin: Origin) {
        self.declared_flows.push((variable, origin));
    }

    pub fn stream(&mut self, a: StreamEnd, b: StreamEnd, origin: Origin) {
        self.streams.connect(a, b, origin);
    }

    /// `inStream(variable)`. All connections must be made, and the attributes of the flows set.
    pub fn in_stream(&self, model: &mut Model, variable: ExprId) -> ExprId {
        self.streams.in_stream(model, variable)
    }

    /// `actualStream(variable)`, where `flow` is the flow variable of its connector.
    pub fn actual_stream(&self, model: &mut Model, variable: ExprId, flow: ExprId) -> ExprId {
        self.streams.actual_stream(model, variable, flow)
    }

    /// The equalities of potentials, which may be discrete or parameters, and the equations of flows and streams.
    pub fn equations(&self, model: &mut Model) -> (Vec<Equality>, Vec<Equation>) {
        let mut equations = self.flow_sums(model);
        let is_open = |variable| self.flows.number(End { variable, is_outside: false }).is_none();
        for &(variable, origin) in self.declared_flows.iter().filter(|flow| is_open(flow.0)) {
            equations.push(Equation::vanishing(variable, origin));
        }
        self.streams.add_equations(model, &mut equations);
        (self.equalities.clone(), equations)
    }

    fn flow_sums(&self, model: &mut Model) -> Vec<Equation> {
        let by_set = |&(member, origin): &(usize, Origin)| (self.flows.representative(member) as u32, origin);
        let origins = Lists::grouped(self.flows.len(), self.flow_connections.iter().map(by_set));
        let mut sums = Vec::new();
        for (set, origins) in origins.iter().enumerate().filter(|set| !set.1.is_empty()) {
            let mut origins = origins.to_vec();
            origins.dedup();
            let origin = match origins[..] {
                [only] => only,
                _ => model.derive("connected", origins.into_iter().map(|origin| (origin, 0))),
            };
            let ends = std::iter::once(set).chain(self.flows.others(set)).map(|member| self.flows.key(member));
            let terms: Vec<ExprId> =
                ends.map(|end| if end.is_outside { model.arena.negate(end.variable) } else { end.variable }).collect();
            sums.push(Equation::vanishing(model.arena.total(terms), origin));
        }
        sums
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::expr::VarId;

    fn setting<const N: usize>() -> (Model, [ExprId; N], [Origin; N]) {
        let mut model = Model::default();
        let variables = std::array::from_fn(|index| model.arena.variable(VarId(index as u32), 0));
        let lines = std::array::from_fn(|_| model.derive("a line", []));
        (model, variables, lines)
    }

    #[test]
    fn each_equality_has_its_own_connection_and_none_is_redundant() {
        let (mut model, [a, b, c, d], lines) = setting();
        let mut sets = Sets::default();
        for ((left, right), line) in [(a, b), (c, b), (a, c), (d, a)].into_iter().zip(lines) {
            sets.potential(left, right, line);
        }
        assert_eq!(sets.equations(&mut model).0, [(a, b, lines[0]), (c, b, lines[1]), (d, a, lines[3])]);
    }

    #[test]
    fn flows_sum_to_zero_on_each_side_of_a_connector() {
        let (mut model, [a, b, port, source, open], lines) = setting();
        let inside = |variable| End { variable, is_outside: false };
        let outside = |variable| End { variable, is_outside: true };
        let mut sets = Sets::default();
        [a, b, port, source, open].into_iter().for_each(|flow| sets.declare_flow(flow, lines[4]));
        sets.flow(inside(a), outside(port), lines[0]);
        sets.flow(inside(b), inside(a), lines[1]);
        sets.flow(inside(port), inside(source), lines[2]);
        sets.flow(outside(open), outside(source), lines[3]);
        let equations = sets.equations(&mut model).1;

        let arena = &mut model.arena;
        let (both, upper, through) = (arena.plus(a, b), arena.plus(port, source), arena.plus(open, source));
        let expected = [arena.minus(both, port), upper, arena.negate(through), open];
        assert_eq!(equations.iter().map(|equation| equation.residual).collect::<Vec<_>>(), expected);
        let Origin::Derived(node) = equations[0].origin else { panic!("two lines make the node") };
        assert_eq!(model.derivations.parts(node), [(lines[0], 0), (lines[1], 0)]);
        assert_eq!((equations[1].origin, equations[3].origin), (lines[2], lines[4]));
    }
}
