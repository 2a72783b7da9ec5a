//! Stream connectors (chapter 15): what the flows at a connection point carry into each connector.

use hashbrown::{HashMap, HashSet};

use super::End;
use super::partition::Partition;
use crate::expr::{Evaluator, ExprId, Facts, Function, Op, Relation};
use crate::ir::{Declaration, Equation, Model, Origin, Variability};

/// Below this fraction of the nominal flow, a mixture fades into the plain mean of its sources.
const SMALL_FLOW: f64 = 1e-7;

/// A stream variable, with the flow variable of its connector.
#[derive(Clone, Copy, Debug)]
pub struct StreamEnd {
    pub end: End,
    pub flow: ExprId,
}

/// The connection sets of stream variables.
#[derive(Debug, Default)]
pub(super) struct Streams {
    ends: Partition<End>,
    /// The flow and the first `connect` of each end.
    details: Vec<(ExprId, Origin)>,
}

/// `inStream` of the variables that have been asked for.
type Known = HashMap<ExprId, ExprId>;

impl Streams {
    pub fn connect(&mut self, a: StreamEnd, b: StreamEnd, origin: Origin) {
        let [a, b] = [a, b].map(|StreamEnd { end, flow }| {
            let member = self.ends.add(end);
            if member == self.details.len() {
                self.details.push((flow, origin));
            }
            member
        });
        self.ends.join(a, b);
    }

    /// One equation for the stream variable of each outside connector (15.2).
    pub fn add_equations(&self, model: &mut Model, equations: &mut Vec<Equation>) {
        let mut known = Known::new();
        for member in (0..self.ends.len()).filter(|&member| self.ends.key(member).is_outside) {
            let mixture = self.mixture(model, member, &mut known).unwrap_or(ExprId::ZERO);
            let (variable, origin) = (self.ends.key(member).variable, self.details[member].1);
            equations.push(Equation::new(&mut model.arena, variable, mixture, origin));
        }
    }

    pub fn in_stream(&self, model: &mut Model, variable: ExprId) -> ExprId {
        self.entering(model, variable, &mut Known::new())
    }

    /// 15.3.
    pub fn actual_stream(&self, model: &mut Model, variable: ExprId, flow: ExprId) -> ExprId {
        if !may_be_positive(model, flow) {
            return variable;
        }
        let entering = self.in_stream(model, variable);
        if !may_be_negative(model, flow) {
            return entering;
        }
        let enters = model.arena.compare(Relation::Greater, true, flow, ExprId::ZERO);
        model.arena.select(enters, entering, variable)
    }

    /// `inStream`. Each level of recursion is one level up in the hierarchy of components.
    fn entering(&self, model: &mut Model, variable: ExprId, known: &mut Known) -> ExprId {
        if let Some(&value) = known.get(&variable) {
            return value;
        }
        // An `outer` connector can put both sides of a connector in one set. This entry ends that cycle.
        known.insert(variable, variable);
        let member = self.ends.number(End { variable, is_outside: false });
        let value = member.and_then(|member| self.mixture(model, member, known)).unwrap_or(variable);
        known.insert(variable, value);
        value
    }

    /// What the other members of its set send to `member`, if any of them can send something.
    fn mixture(&self, model: &mut Model, member: usize, known: &mut Known) -> Option<ExprId> {
        let mut sources: Vec<usize> = self.ends.others(member).collect();
        if sources.len() > 1 {
            sources.retain(|&source| {
                let may_send = if self.ends.key(source).is_outside { may_be_positive } else { may_be_negative };
                may_send(model, self.details[source].0)
            });
        }
        let sent = |source: usize| match self.ends.key(source) {
            End { variable, is_outside: true } => self.entering(model, variable, known),
            End { variable, is_outside: false } => variable,
        };
        let values: Vec<ExprId> = sources.iter().copied().map(sent).collect();
        if values.len() <= 1 {
            return values.first().copied();
        }
        let weights = self.weights(model, &sources);
        let arena = &mut model.arena;
        let carried: Vec<ExprId> = weights.iter().zip(values).map(|(&flow, value)| arena.times(flow, value)).collect();
        let (carried, total) = (arena.total(carried), arena.total(weights));
        Some(arena.divide(carried, total))
    }

    /// The specification's `positiveMax` of each source: its flow into the connection point, plus whatever all those
    /// flows together lack of a small flow. So the weights are continuous, exact unless all flows are small, and their
    /// sum is never zero.
    fn weights(&self, model: &mut Model, sources: &[usize]) -> Vec<ExprId> {
        let (mut inflows, mut least_nominal) = (Vec::new(), None);
        for &source in sources {
            let flow = self.details[source].0;
            let nominal = declaration(model, flow).and_then(|flow| flow.attributes().nominal).unwrap_or(ExprId::ONE);
            let arena = &mut model.arena;
            let nominal = arena.function(Function::Abs, &[nominal]);
            least_nominal = Some(arena.function(Function::Min, &[least_nominal.unwrap_or(nominal), nominal]));
            let inflow = if self.ends.key(source).is_outside { flow } else { arena.negate(flow) };
            inflows.push(arena.function(Function::Max, &[inflow, ExprId::ZERO]));
        }
        let arena = &mut model.arena;
        let fraction = arena.float(SMALL_FLOW);
        let small = arena.times(fraction, least_nominal.unwrap_or(ExprId::ONE));
        let total = arena.total(inflows.iter().copied());
        let lack = arena.minus(small, total);
        let lack = arena.function(Function::Max, &[lack, ExprId::ZERO]);
        inflows.into_iter().map(|inflow| arena.plus(inflow, lack)).collect()
    }
}

fn declaration(model: &Model, variable: ExprId) -> Option<&Declaration> {
    model.declaration(model.arena.op(variable))
}

fn may_be_negative(model: &mut Model, flow: ExprId) -> bool {
    let min = declaration(model, flow).and_then(|flow| flow.attributes().min);
    min.and_then(|min| final_value(model, min)).is_none_or(|min| min < 0.0)
}

fn may_be_positive(model: &mut Model, flow: ExprId) -> bool {
    let max = declaration(model, flow).and_then(|flow| flow.attributes().max);
    max.and_then(|max| final_value(model, max)).is_none_or(|max| max > 0.0)
}

/// The value of an attribute, unless it rests on a parameter that may still change.
fn final_value(model: &mut Model, attribute: ExprId) -> Option<f64> {
    let (mut open, mut seen) = (vec![attribute], HashSet::new());
    while let Some(expression) = open.pop() {
        for symbol in model.arena.symbols([expression], Facts::PARAMETER) {
            let Op::Parameter(id) = symbol else { return None };
            let parameter = &model.parameters[id.index()];
            match parameter.variability {
                Variability::Tunable | Variability::Free => return None,
                _ if seen.insert(id) => open.extend(parameter.binding),
                _ => {}
            }
        }
    }
    let value = Evaluator::default().value(&model.arena, attribute, |symbol| match symbol {
        Op::Parameter(id) => model.parameters[id.index()].value,
        _ => f64::NAN,
    });
    (!value.is_nan()).then_some(value)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::expr::ParamId;
    use crate::ir::{Parameter, Variable};
    use crate::linalg::Random;

    /// Port `k` has the variables `2k`, its stream, and `2k + 1`, its flow.
    fn ports<const N: usize>() -> (Model, [StreamEnd; N]) {
        let mut model = Model::default();
        let mut variable = || {
            let name = model.names.fresh("v");
            let id = model.add_variable(Variable::new(Declaration::new(name)));
            model.arena.variable(id, 0)
        };
        let port = |_| StreamEnd { end: End { variable: variable(), is_outside: false }, flow: variable() };
        let ports = std::array::from_fn(port);
        (model, ports)
    }

    fn outside(port: StreamEnd) -> StreamEnd {
        StreamEnd { end: End { is_outside: true, ..port.end }, ..port }
    }

    fn connected(pairs: &[(StreamEnd, StreamEnd)]) -> Streams {
        let mut streams = Streams::default();
        pairs.iter().for_each(|&(a, b)| streams.connect(a, b, Origin::Derived(0)));
        streams
    }

    fn value(model: &Model, expression: ExprId, values: &[f64]) -> f64 {
        Evaluator::default().value(&model.arena, expression, |symbol| match symbol {
            Op::Variable(variable, _) => values[variable.index()],
            _ => f64::NAN,
        })
    }

    #[test]
    fn one_to_one_connections_pass_values_through_the_hierarchy() {
        let (mut model, [pipe, wall, tank, plugged]) = ports();
        let streams = connected(&[(pipe, outside(wall)), (wall, tank)]);
        for (port, source) in [(pipe, tank), (wall, tank), (tank, wall), (plugged, plugged)] {
            assert_eq!(streams.in_stream(&mut model, port.end.variable), source.end.variable);
        }
        let mut equations = Vec::new();
        streams.add_equations(&mut model, &mut equations);
        assert_eq!(equations.len(), 1);
        assert_eq!(equations[0].residual, model.arena.minus(wall.end.variable, pipe.end.variable));
    }

    #[test]
    fn mixing_conserves_what_is_carried() {
        let (mut model, all @ [a, b, c, d]) = ports();
        let streams = connected(&[(a, b), (c, b), (d, a)]);
        let actual = all.map(|port| streams.actual_stream(&mut model, port.end.variable, port.flow));
        let mut random = Random::new(1);
        for _ in 0..100 {
            let mut values: [f64; 8] = std::array::from_fn(|_| random.signed());
            values[7] = -(values[1] + values[3] + values[5]);
            let balance: f64 = (0..4).map(|port| values[2 * port + 1] * value(&model, actual[port], &values)).sum();
            assert!(balance.abs() < 1e-14, "{balance}");
        }
        let at_rest = streams.in_stream(&mut model, a.end.variable);
        assert!((value(&model, at_rest, &[9.0, 0.0, 1.0, 0.0, 2.0, 0.0, 6.0, 0.0]) - 3.0).abs() < 1e-14);
    }

    #[test]
    fn an_outside_connector_sends_what_enters_it() {
        let (mut model, [a, b, wall, tank]) = ports();
        let streams = connected(&[(a, b), (b, outside(wall)), (wall, tank)]);
        let mixed = streams.in_stream(&mut model, a.end.variable);
        assert_eq!(value(&model, mixed, &[0.0, 4.0, 10.0, -1.0, 99.0, 3.0, 30.0, -3.0]), 25.0);
    }

    #[test]
    fn a_sensor_takes_no_part_in_the_mixture_unless_its_bound_can_change() {
        let (mut model, [a, b, sensor]) = ports();
        let streams = connected(&[(a, b), (b, sensor)]);
        let declaration = Declaration::new(model.names.fresh("least"));
        let (variability, binding) = (Variability::Final, Some(ExprId::ZERO));
        model.parameters.push(Parameter { declaration, variability, binding, value: 0.0, frozen: false });
        model.variables[5].declaration.attributes_mut().min = Some(model.arena.symbol(Op::Parameter(ParamId(0))));
        assert_eq!(streams.in_stream(&mut model, a.end.variable), b.end.variable);
        model.parameters[0].variability = Variability::Tunable;
        assert_ne!(streams.in_stream(&mut model, a.end.variable), b.end.variable);
    }

    #[test]
    fn a_connector_with_both_sides_in_one_set_has_a_value() {
        let (mut model, [port]) = ports();
        let streams = connected(&[(port, outside(port))]);
        assert_eq!(streams.in_stream(&mut model, port.end.variable), port.end.variable);
    }
}
