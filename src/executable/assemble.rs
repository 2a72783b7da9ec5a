//! Sorts continuous and discrete parts together, and compiles the programs.

use super::code::{Block, Delay, Instruction, Instructions, Linearity, Mixed, ONE, Operation, Sample, Slot, Switch};
use super::compile::Compiler;
use super::discrete::{self, DiscretePart, Step, Unit};
use super::initial::Initialization;
use super::keyed::{Map, Set};
use super::pattern::{Pattern, union};
use super::sort::{self, Part, Solution, reads};
use super::switches::{Context, Held, Local, Switches};
use super::values::StartValues;
use super::{Computed, Executable, Implicit, State, affine};
use crate::diagnostic::Outcome;
use crate::expr::{Arena, DiscreteId, ExprId, Facts, InputId, Op, VarId, Walk};
use crate::function::native::has_memory;
use crate::graph::{Lists, strong_components};
use crate::initialize::Start;
use crate::ir::{Model, Origin};
use crate::reduce::Reduced;

/// Something that is computed at an event.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Node {
    Part(usize),
    Switch(u32),
    Unit(usize),
}

/// The model, analysed, with every expression that its code needs.
struct System {
    parts: Vec<Part>,
    discrete: DiscretePart,
    /// The operands of each switch, and whether they are those of a scheduled one.
    operands: Vec<([ExprId; 2], bool)>,
    /// The variables that change between events.
    moving: Set,
    /// Each state and its derivative.
    states: Vec<[ExprId; 2]>,
    inputs: Vec<[ExprId; 2]>,
    /// Each discrete variable and its `pre`.
    discretes: Vec<[ExprId; 2]>,
    outputs: Vec<ExprId>,
}

fn is_moving(arena: &Arena, walk: &mut Walk, roots: &[ExprId], moving: &Set) -> bool {
    roots.iter().any(|&root| arena.has(root, Facts::TIME))
        || walk.all(arena, roots.iter().copied(), Facts::VARIABLE).iter().any(|id| moving.contains(id))
}

/// Whether a block is among [`Implicit::blocks`]. Its pattern is taken as full there, so it must not be large.
fn can_be_implicit(linearity: Linearity, unknowns: usize) -> bool {
    linearity == Linearity::Nonlinear && unknowns <= 300
}

impl System {
    fn new(model: &mut Model, values: &StartValues, reduced: &Reduced, outputs: &[Op]) -> Self {
        let (mut switches, mut walk) = (Switches::new(model.discretes.len()), Walk::default());
        let mut residuals = Vec::with_capacity(reduced.equations.len());
        for equation in &reduced.equations {
            switches.origin = equation.origin;
            let residual =
                switches.rewrite(&mut model.arena, equation.residual, Context::Continuous, &mut Local::default());
            switches.add_breakpoints(&mut model.arena, &mut walk, residual);
            residuals.push(residual);
        }
        let mut discrete = DiscretePart::new(switches);
        discrete.add(&mut model.arena, &reduced.events, &reduced.assertions);

        let arena = &mut model.arena;
        for at in 0..discrete.switches.held.len() {
            let Held { operands, guard, origin, .. } = discrete.switches.held[at];
            discrete.switches.origin = origin;
            for operand in operands.into_iter().filter(|_| guard.is_none()) {
                discrete.switches.add_breakpoints(arena, &mut walk, operand);
            }
        }
        let mut unknowns: Vec<ExprId> =
            (0..model.variables.len() as u32).map(|id| arena.variable(VarId(id), 0)).collect();
        let states: Vec<[ExprId; 2]> =
            reduced.states.iter().map(|state| [0, 1].map(|order| arena.variable(state.variable, order))).collect();
        reduced.states.iter().zip(&states).for_each(|(state, ids)| unknowns[state.variable.index()] = ids[1]);
        let mut moving: Set = states.iter().map(|state| state[0]).collect();
        let written: Vec<ExprId> = reduced.equations.iter().map(|equation| equation.residual).collect();
        let parts = sort::sort((model, values), [&residuals, &written], &unknowns, &mut moving);
        let arena = &mut model.arena;
        for part in &parts {
            if let Solution::Implicit(torn) = &part.solution {
                let checks = torn.checks.iter().map(|&(fails, row)| (fails, reduced.equations[row as usize].origin));
                discrete.add_accuracy_checks(arena, checks);
            }
        }

        let operands = discrete.switches.held.iter().map(|held| {
            let difference = arena.minus(held.operands[0], held.operands[1]);
            let line =
                arena.has(difference, Facts::TIME).then(|| affine::split(arena, &mut walk, difference, ExprId::TIME));
            let line = line.flatten().filter(|line| !is_moving(arena, &mut walk, line, &moving));
            (line.unwrap_or(held.operands), line.is_some())
        });
        let operands = operands.collect();
        let inputs =
            (0..model.inputs.len() as u32).map(|id| [0, 1].map(|order| arena.symbol(Op::Input(InputId(id), order))));
        let inputs = inputs.collect();
        let mut variables: Vec<ExprId> =
            (0..model.discretes.len() as u32).map(|id| arena.symbol(Op::Discrete(DiscreteId(id)))).collect();
        variables.extend(&discrete.conditions);
        let discretes = variables.into_iter().map(|variable| [variable, discrete::pre(arena, variable)]).collect();
        let outputs = outputs.iter().map(|&symbol| arena.symbol(symbol)).collect();
        Self { parts, discrete, operands, moving, states, inputs, discretes, outputs }
    }

    /// The nodes in order. A group of several is a loop, with its units in the best order among themselves.
    fn order(&self, arena: &Arena) -> Vec<Vec<Node>> {
        let (held, mut walk) = (&self.discrete.switches.held, Walk::default());
        let free = (0..held.len() as u32).filter(|&at| held[at as usize].guard.is_none());
        let nodes: Vec<Node> = (0..self.parts.len())
            .map(Node::Part)
            .chain(free.map(Node::Switch))
            .chain((0..self.discrete.units.len()).map(Node::Unit))
            .collect();
        let mut givers: Map<u32> = Map::default();
        for (&node, at) in nodes.iter().zip(0..) {
            match node {
                Node::Part(part) => givers.extend(self.parts[part].targets.iter().map(|target| (target.0, at))),
                Node::Switch(switch) => givers.extend([(held[switch as usize].symbol, at)]),
                Node::Unit(unit) => givers.extend(self.discrete.units[unit].targets.iter().map(|&target| (target, at))),
            }
        }
        let mut edges = Lists::default();
        for &node in &nodes {
            let read = match node {
                Node::Part(part) => self.parts[part].reads.clone(),
                Node::Switch(switch) => reads(arena, &mut walk, held[switch as usize].operands),
                Node::Unit(unit) => {
                    let steps = &self.discrete.units[unit].steps;
                    let mut roots = discrete::expressions(steps);
                    discrete::for_each(steps, &mut |step| {
                        if let Step::Update(switch) = step {
                            roots.extend(held[*switch as usize].operands);
                        }
                    });
                    reads(arena, &mut walk, roots)
                }
            };
            edges.push(read.iter().filter_map(|id| givers.get(id).copied()));
        }
        let is_unit = |at: u32| matches!(nodes[at as usize], Node::Unit(_));
        let among_units: Lists<u32> = edges.iter().map(|row| row.iter().copied().filter(|&at| is_unit(at))).collect();
        let mut ranks: Vec<usize> = (0..nodes.len()).collect();
        let units = strong_components(&among_units);
        units
            .items()
            .iter()
            .filter(|&&at| is_unit(at))
            .zip(nodes.len()..)
            .for_each(|(&at, rank)| ranks[at as usize] = rank);
        let sorted = |group: &[u32]| {
            let mut group = group.to_vec();
            group.sort_unstable_by_key(|&at| ranks[at as usize]);
            group.into_iter().map(|at| nodes[at as usize]).collect()
        };
        strong_components(&edges).iter().map(sorted).collect()
    }

    /// The pattern of the states' derivatives by the states; with `is_implicit`, that of [`Implicit::jacobian`]. The
    /// diagonal is always listed.
    fn jacobian(&self, needed: &[usize], is_implicit: bool) -> Pattern {
        let mut sets: Vec<Vec<u32>> = (0..self.states.len() as u32).map(|state| vec![state]).collect();
        let mut set_of: Map<usize> = self.states.iter().map(|state| state[0]).zip(0..).collect();
        let mut residuals = Vec::new();
        for part in needed.iter().map(|&at| &self.parts[at]) {
            let mut set = union(part.reads.iter().filter_map(|id| Some(&sets[*set_of.get(id)?])));
            if let Solution::Implicit(torn) = &part.solution
                && is_implicit
                && can_be_implicit(torn.linearity, torn.residuals.len())
            {
                set.extend(((self.states.len() + residuals.len()) as u32..).take(torn.residuals.len()));
                residuals.extend(torn.residuals.iter().map(|_| set.clone()));
            }
            set_of.extend(part.targets.iter().map(|target| (target.0, sets.len())));
            sets.push(set);
        }
        let row = |state: &[ExprId; 2]| union(state.iter().filter_map(|id| Some(&sets[*set_of.get(id)?])));
        Pattern::new(self.states.iter().map(row).chain(residuals).collect())
    }

    /// The moving parts that `roots` need, in order.
    fn needed(&self, arena: &Arena, roots: impl IntoIterator<Item = ExprId>) -> Vec<usize> {
        let mut is_wanted = vec![false; arena.len()];
        reads(arena, &mut Walk::default(), roots).iter().for_each(|id| is_wanted[id.index()] = true);
        let mut needed = Vec::new();
        for (at, part) in self.parts.iter().enumerate().rev() {
            if part.is_moving && part.targets.iter().any(|target| is_wanted[target.0.index()]) {
                part.reads.iter().for_each(|id| is_wanted[id.index()] = true);
                needed.push(at);
            }
        }
        needed.reverse();
        needed
    }
}

/// Compiles a system's programs into an executable.
struct Writer<'a> {
    model: &'a Model,
    reduced: &'a Reduced,
    system: &'a System,
    /// The number of each block, by its first unknown.
    systems: Map<usize>,
    result: Executable,
}

pub fn assemble(
    model: &mut Model,
    start: &Start,
    reduced: &Reduced,
    outputs: &[Op],
    initialization: Initialization,
) -> Outcome<Executable> {
    let values = StartValues::new(start, reduced, &initialization.stand_ins);
    let system = System::new(model, &values, reduced, outputs);
    model.check_budget()?;
    let value = |symbol: Op| values.get(model, symbol);
    let mut compiler = Compiler::new(&model.arena, &value);
    compiler.delays = system.discrete.switches.delays.iter().map(|delay| delay.symbol).zip(0..).collect();
    compiler.switches = system.operands.iter().map(|operands| operands.0).collect();
    let mut writer = Writer {
        model,
        reduced,
        system: &system,
        systems: Map::default(),
        result: Executable { runtime: model.arena.runtime().clone(), ..Executable::default() },
    };
    writer.initialization(&mut compiler, &initialization);
    writer.tables(&mut compiler);
    writer.events(&mut compiler);
    writer.between_events(&mut compiler);
    let mut result = writer.result;
    result.numbers = compiler.numbers.into_values().collect();
    (result.values, result.programs.constants, result.calls) = (compiler.values, compiler.constants, compiler.calls);
    result.reports = system.discrete.reports;
    Ok(result)
}

impl Writer<'_> {
    fn nominal(&self, compiler: &mut Compiler, id: ExprId) -> Option<Slot> {
        let Op::Variable(variable, 0) = self.model.arena.op(id) else { return None };
        let nominal = self.model.variables.get(variable.index())?.declaration.attributes().nominal?;
        Some(compiler.constant(nominal))
    }

    /// It comes first, so that the constants set each parameter before they use it.
    fn initialization(&mut self, compiler: &mut Compiler, initialization: &Initialization) {
        for &[parameter, binding] in &initialization.bindings {
            let copy = Instruction::Set(compiler.slot(parameter), Operation::Copy(compiler.constant(binding)));
            compiler.constants.push(copy);
        }
        self.result.must_initialize = initialization.is_needed;
        self.result.programs.initial = compiler.program(|compiler| {
            initialization.parts.iter().for_each(|part| self.part(compiler, part, &|row| initialization.origins[row]));
            for pair in &initialization.stand_ins {
                let [unknown, stand_in] = pair.map(|id| compiler.slot(id));
                compiler.push(Instruction::Set(unknown, Operation::Copy(stand_in)));
            }
        });
    }

    fn tables(&mut self, compiler: &mut Compiler) {
        let (system, switches) = (self.system, &self.system.discrete.switches);
        for &[value, derivative] in &system.states {
            let nominal = self.nominal(compiler, value);
            self.result.states.push(State {
                value: compiler.slot(value),
                derivative: compiler.slot(derivative),
                nominal,
            });
        }
        let mut pairs = |pairs: &[[ExprId; 2]]| pairs.iter().map(|pair| pair.map(|id| compiler.slot(id))).collect();
        (self.result.inputs, self.result.discretes) = (pairs(&system.inputs), pairs(&system.discretes));
        self.result.outputs = system.outputs.iter().map(|&id| compiler.slot(id)).collect();
        for (held, &(_, is_scheduled)) in switches.held.iter().zip(&system.operands) {
            let (value, guard) = (compiler.slot(held.symbol), held.guard.map_or(ONE, |guard| compiler.slot(guard)));
            self.result.switches.push(Switch {
                kind: held.kind,
                value,
                guard,
                is_scheduled,
                expression: held.expression,
                origin: held.origin,
            });
        }
    }

    /// The programs for the start and for events.
    fn events(&mut self, compiler: &mut Compiler) {
        let (system, switches) = (self.system, &self.system.discrete.switches);
        let order = system.order(&self.model.arena);
        let needed = system.needed(&self.model.arena, switches.latches.iter().map(|latch| latch.operands[0]));
        self.result.programs.latch = compiler.program(|compiler| {
            self.parts(compiler, &needed);
            let slots = switches.latches.iter().map(|it| [compiler.value(it.operands[0]), compiler.slot(it.symbol)]);
            self.result.latches = slots.collect();
        });
        self.result.programs.start = compiler.program(|compiler| {
            let present = switches.delays.iter().chain(&switches.latches);
            let present: Vec<Step> = present.map(|it| Step::Set(it.symbol, it.operands[0])).collect();
            let free = (0..).zip(&switches.held).filter(|(_, held)| held.guard.is_none());
            let updates: Vec<Step> = free.map(|(switch, _)| Step::Update(switch)).collect();
            // A delay may hold a switch, and a switch a delay.
            for _ in 0..1 + usize::from(!present.is_empty()) {
                compiler.steps(&present);
                compiler.steps(&updates);
            }
            for &node in order.iter().flatten() {
                if let Node::Unit(unit) = node {
                    self.start_unit(compiler, &system.discrete.units[unit].steps);
                }
            }
            compiler.steps(&system.discrete.initial);
            for sample in &switches.samples {
                let [start, interval] = [0, 1].map(|at| compiler.value(sample.operands[at]));
                self.result.samples.push(Sample {
                    value: compiler.slot(sample.symbol),
                    start,
                    interval,
                    origin: sample.origin,
                });
            }
        });
        self.result.programs.event = compiler.program(|compiler| {
            for group in &order {
                match group[..] {
                    [node] => self.node(compiler, node),
                    _ => self.mixed(compiler, group),
                }
                group.iter().for_each(|&node| self.list(compiler, node));
            }
        });
    }

    /// Runs steps again that the initialization has solved, for the sake of their conditions and of what they print.
    /// Steps that draw random numbers would draw others, so their variables keep the solved values.
    fn start_unit(&self, compiler: &mut Compiler, steps: &[Step]) {
        let (arena, mut walk) = (&self.model.arena, Walk::default());
        let draws = |&id: &ExprId| match arena.op(id) {
            Op::Call(callee) => !arena.callee(callee).call.is_pure() && arena.callee(callee).call.reaches(&has_memory),
            _ => false,
        };
        if !walk.all(arena, discrete::expressions(steps), Facts::CALL).iter().any(draws) {
            return compiler.steps(steps);
        }
        let is_solved =
            |&id: &ExprId| matches!(arena.op(id), Op::Discrete(it) if it.index() < self.model.discretes.len());
        compiler.steps(&discrete::project(steps, &|targets| !targets.iter().any(is_solved)));
    }

    /// Adds what a node computes to [`Executable::computed`].
    fn list(&mut self, compiler: &mut Compiler, node: Node) {
        let targets: Vec<(ExprId, Origin)> = match node {
            Node::Part(part) => {
                let targets = self.system.parts[part].targets.iter();
                targets.map(|&(id, row)| (id, self.reduced.equations[row as usize].origin)).collect()
            }
            Node::Unit(unit) => {
                let Unit { targets, origin, .. } = &self.system.discrete.units[unit];
                targets.iter().map(|&id| (id, *origin)).collect()
            }
            Node::Switch(_) => return,
        };
        for (id, origin) in targets {
            let symbol = self.model.arena.op(id);
            if !matches!(symbol, Op::Discrete(discrete) if discrete.index() >= self.model.discretes.len()) {
                self.result.computed.push(Computed { slot: compiler.slot(id), symbol, origin });
            }
        }
    }

    fn mixed(&mut self, compiler: &mut Compiler, group: &[Node]) {
        let mut code = |wanted: fn(&Node) -> bool| -> Instructions {
            compiler.program(|compiler| group.iter().copied().filter(wanted).for_each(|node| self.node(compiler, node)))
        };
        let mut mixed = Mixed {
            continuous: code(|node| matches!(node, Node::Part(_))),
            updates: code(|node| matches!(node, Node::Switch(_))),
            discrete: code(|node| matches!(node, Node::Unit(_))),
            switches: Vec::new(),
            variables: Vec::new(),
        };
        for &node in group {
            match node {
                Node::Part(_) => {}
                Node::Switch(switch) => mixed.switches.push(switch),
                Node::Unit(unit) => {
                    mixed.variables.extend(self.system.discrete.units[unit].targets.iter().map(|&id| compiler.slot(id)))
                }
            }
        }
        compiler.push(Instruction::Settle(self.result.mixed.len() as u32));
        self.result.mixed.push(mixed);
    }

    fn node(&mut self, compiler: &mut Compiler, node: Node) {
        let (system, equations) = (self.system, &self.reduced.equations);
        match node {
            Node::Switch(switch) => compiler.steps(&[Step::Update(switch)]),
            Node::Unit(unit) => compiler.steps(&system.discrete.units[unit].steps),
            Node::Part(part) => self.part(compiler, &system.parts[part], &|row| equations[row].origin),
        }
    }

    fn part(&mut self, compiler: &mut Compiler, part: &Part, origin: &dyn Fn(usize) -> Origin) {
        let targets: Vec<Slot> = part.targets.iter().map(|target| compiler.slot(target.0)).collect();
        match &part.solution {
            &Solution::Explicit(value) => compiler.define(targets[0], value),
            &Solution::Quotient(numerator, divisor) => {
                let root = Operation::Root(compiler.value(numerator), compiler.value(divisor));
                compiler.push(Instruction::Set(targets[0], root));
            }
            Solution::Implicit(torn) => {
                let unknowns = &part.targets[..torn.residuals.len()];
                let nominals = unknowns.iter().map(|it| self.nominal(compiler, it.0).unwrap_or(ONE)).collect();
                let (code, residuals) = compiler.block(&targets, &torn.values, &torn.residuals);
                compiler.push(Instruction::Solve(self.result.blocks.len() as u32));
                let known = self.systems.len();
                self.result.blocks.push(Block {
                    system: *self.systems.entry(part.targets[0].0).or_insert(known),
                    unknowns: targets[..unknowns.len()].to_vec(),
                    nominals,
                    residuals,
                    code,
                    pattern: torn.pattern.clone(),
                    linearity: torn.linearity,
                    origins: part.targets.iter().map(|it| origin(it.1 as usize)).collect(),
                });
            }
        }
    }

    fn parts(&mut self, compiler: &mut Compiler, parts: &[usize]) {
        parts.iter().for_each(|&part| self.node(compiler, Node::Part(part)));
    }

    /// The blocks from the `first` on are those of the derivatives, which need these parts.
    fn implicit(&self, first: usize, needed: &[usize]) -> Implicit {
        let mut implicit = Implicit::default();
        for (block, number) in self.result.blocks.iter().zip(0..).skip(first) {
            if can_be_implicit(block.linearity, block.unknowns.len()) {
                let slots = block.unknowns.iter().zip(&block.residuals).zip(&block.nominals);
                implicit.unknowns.extend(slots.map(|((&value, &derivative), &nominal)| State {
                    value,
                    derivative,
                    nominal: Some(nominal),
                }));
                implicit.blocks.push(number);
            }
        }
        if !implicit.blocks.is_empty() {
            implicit.jacobian = self.system.jacobian(needed, true);
        }
        implicit
    }

    fn between_events(&mut self, compiler: &mut Compiler) {
        let (system, arena, mut walk) = (self.system, &self.model.arena, Walk::default());
        let needed = system.needed(arena, system.states.iter().map(|state| state[1]));
        self.result.jacobian = system.jacobian(&needed, false);
        let first = self.result.blocks.len();
        self.result.programs.derivatives = compiler.program(|compiler| self.parts(compiler, &needed));
        self.result.implicit = self.implicit(first, &needed);
        let needed = system.needed(arena, system.outputs.iter().copied());
        self.result.programs.outputs = compiler.program(|compiler| self.parts(compiler, &needed));

        let mut moves = |roots: &[ExprId]| is_moving(arena, &mut walk, roots, &system.moving);
        let watched =
            (0..).zip(&system.operands).filter(|(_, (operands, is_scheduled))| !is_scheduled && moves(operands));
        let watched: Vec<u32> = watched.map(|(switch, _)| switch).collect();
        let mut roots = discrete::expressions(&system.discrete.checks);
        roots.extend(watched.iter().flat_map(|&switch| system.operands[switch as usize].0));
        roots.extend(system.discrete.switches.delays.iter().flat_map(|delay| &delay.operands));
        let needed = system.needed(arena, roots);
        self.result.programs.indicators = compiler.program(|compiler| {
            self.parts(compiler, &needed);
            for &switch in &watched {
                let [a, b] = compiler.operands(switch);
                compiler.push(Instruction::Watch(switch, a, b));
            }
            for delay in &system.discrete.switches.delays {
                let (operand, operands) = (compiler.slot(delay.symbol), &delay.operands);
                compiler.steps(&[Step::Set(delay.symbol, operands[0])]);
                let [lag, most] = [1, operands.len() - 1].map(|at| compiler.value(operands[at]));
                let is_varying = moves(&operands[1..2]);
                self.result.delays.push(Delay { operand, lag, is_varying, most, origin: delay.origin });
            }
            self.result.programs.checks = compiler.program(|compiler| compiler.steps(&system.discrete.checks));
        });
    }
}
