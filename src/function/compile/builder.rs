//! Hands out registers and adds instructions. What has only constant operands is computed at once.

use hashbrown::HashMap;

use crate::diagnostic::Span;
use crate::elementary::Function;
use crate::function::arrays::Operator;
use crate::function::code::{Bytecode, Detail, Instruction, Label, Part, Place, Register, Units};
use crate::function::derivative::Derivatives;
use crate::function::parts::select;
use crate::function::strings::Strings;
use crate::function::{Cause, Value};
use crate::typed::{Base, Type};

/// A constant with more items is made where it is needed, so that it takes no memory in between.
const MAX_FOLDED: usize = 1 << 16;

/// What compiling adds to, and all functions of a machine share.
pub struct Shared<'m> {
    pub strings: &'m mut Strings,
    pub derivatives: &'m mut Derivatives,
    pub units: &'m mut Units,
}

pub struct Builder<'m> {
    pub shared: Shared<'m>,
    pub code: Bytecode,
    /// What the next instructions are blamed on.
    pub span: Span,
    /// The register of each constant, by its bits.
    numbers: HashMap<u64, Register>,
    /// The temporaries that the present statement uses, and those that it could.
    busy: Vec<Place>,
    free_registers: Vec<Place>,
    free_slots: Vec<Place>,
}

/// Whether a value of the type is one number.
pub fn is_scalar(ty: &Type) -> bool {
    ty.rank == 0 && !matches!(ty.base, Base::Record(_) | Base::Function(_) | Base::Undefined(_))
}

impl<'m> Builder<'m> {
    pub fn new(shared: Shared<'m>) -> Self {
        let (busy, free_registers, free_slots) = Default::default();
        Self {
            shared,
            code: Bytecode::default(),
            span: Span::NONE,
            numbers: HashMap::new(),
            busy,
            free_registers,
            free_slots,
        }
    }

    /// The first of so many new registers.
    pub fn registers(&mut self, count: usize, value: f64) -> Register {
        self.code.registers.extend(std::iter::repeat_n(value, count));
        (self.code.registers.len() - count) as Register
    }

    /// A place that nothing else uses.
    pub fn place(&mut self, is_scalar: bool) -> Place {
        if is_scalar {
            return Place::Register(self.registers(1, 0.0));
        }
        self.code.slots += 1;
        Place::Slot(self.code.slots - 1)
    }

    /// A place until the next statement begins.
    pub fn temporary(&mut self, is_scalar: bool) -> Place {
        let free = if is_scalar { self.free_registers.pop() } else { self.free_slots.pop() };
        let place = free.unwrap_or_else(|| self.place(is_scalar));
        self.busy.push(place);
        place
    }

    pub fn temporary_register(&mut self) -> Register {
        let place = self.temporary(true);
        self.register(place)
    }

    pub fn begin_statement(&mut self, span: Span) {
        self.span = span;
        for place in self.busy.drain(..) {
            if matches!(place, Place::Slot(_)) { &mut self.free_slots } else { &mut self.free_registers }.push(place);
        }
    }

    pub fn number(&mut self, value: f64) -> Register {
        if let Some(&known) = self.numbers.get(&value.to_bits()) {
            return known;
        }
        let register = self.registers(1, value);
        self.numbers.insert(value.to_bits(), register);
        register
    }

    pub fn constant(&mut self, value: Value) -> Place {
        if let Value::Number(number) = value {
            return Place::Register(self.number(number));
        }
        self.code.constants.push(value);
        Place::Constant(self.code.constants.len() as u32 - 1)
    }

    pub fn known_number(&self, register: Register) -> Option<f64> {
        let value = self.code.registers[register as usize];
        (self.numbers.get(&value.to_bits()) == Some(&register)).then_some(value)
    }

    fn known(&self, place: Place) -> Option<Value> {
        match place {
            Place::Register(register) => self.known_number(register).map(Value::Number),
            Place::Constant(at) => Some(self.code.constants[at as usize].clone()),
            Place::Slot(_) => None,
        }
    }

    /// A register with the scalar at a place.
    pub fn register(&mut self, place: Place) -> Register {
        if let Place::Register(register) = place {
            return register;
        }
        let to = self.temporary_register();
        self.copy(Place::Register(to), place);
        to
    }

    pub fn here(&self) -> Label {
        self.code.instructions.len() as Label
    }

    /// Gives the instruction's position.
    pub fn emit(&mut self, instruction: Instruction) -> Label {
        self.code.instructions.push(instruction);
        self.code.spans.push(self.span);
        self.here() - 1
    }

    /// Lets the jump at that position lead to the next instruction.
    pub fn land(&mut self, jump: Label) {
        use Instruction::*;
        let here = self.here();
        if let Jump(label) | JumpIf(_, label) | JumpUnless(_, label) | Next(_, _, label) =
            &mut self.code.instructions[jump as usize]
        {
            *label = here;
        }
    }

    pub fn detail(&mut self, detail: Detail) {
        self.code.details.push(detail);
        self.emit(Instruction::Detail(self.code.details.len() as u32 - 1));
    }

    pub fn refuse(&mut self, cause: Cause, message: String) -> Place {
        self.detail(Detail::Fail(cause, message));
        self.temporary(false)
    }

    pub fn copy(&mut self, to: Place, from: Place) {
        self.store(to, Vec::new(), from, 0);
    }

    pub fn store(&mut self, to: Place, path: Vec<Part<Place>>, from: Place, fixed: u32) {
        match (to, from) {
            (Place::Register(to), Place::Register(from)) => _ = self.emit(Instruction::Copy(to, from)),
            _ => self.detail(Detail::Store { to, path, from, fixed, moves: self.busy.contains(&from) }),
        }
    }

    /// An operation on two scalars, which `value` computes if they are constant.
    pub fn binary(
        &mut self,
        instruction: impl FnOnce(Register, Register, Register) -> Instruction,
        value: impl FnOnce(f64, f64) -> f64,
        [x, y]: [Register; 2],
    ) -> Register {
        match self.known_number(x).zip(self.known_number(y)).map(|(x, y)| value(x, y)) {
            Some(value) if value.is_finite() => self.number(value),
            _ => {
                let to = self.temporary_register();
                self.emit(instruction(to, x, y));
                to
            }
        }
    }

    pub fn elementary(&mut self, function: Function, [x, y]: [Register; 2]) -> Register {
        if function == Function::Power && self.known_number(y) == Some(2.0) {
            return self.binary(Instruction::Multiply, |x, y| x * y, [x, x]);
        }
        self.binary(|to, x, y| Instruction::Elementary(function, to, x, y), |x, y| function.value(x, y), [x, y])
    }

    pub fn apply(&mut self, operator: Operator, operands: Vec<Place>, ty: &Type) -> Place {
        let known = operands.iter().map(|&operand| self.known(operand)).collect::<Option<Vec<_>>>();
        let value = known.and_then(|known| operator.apply(&known, ty.rank.into(), true, self.shared.strings).ok());
        if let Some(value) = value.filter(|value| value.items().len() <= MAX_FOLDED.max(operands.len())) {
            return self.constant(value);
        }
        let to = self.temporary(is_scalar(ty));
        self.detail(Detail::Apply { to, operator, operands, rank: ty.rank });
        to
    }

    pub fn select(&mut self, from: Place, path: Vec<Part<Place>>, ty: &Type) -> Place {
        if let Some(whole) = self.known(from) {
            let mut is_known = true;
            let mut known = |&place: &Place| {
                is_known &= self.known(place).is_some();
                self.known(place).unwrap_or_default()
            };
            let known: Vec<Part<Value>> = path.iter().map(|part| part.map(&mut known)).collect();
            if is_known && let Ok(part) = select(&whole, &known, ty.rank.into()) {
                return self.constant(part);
            }
        }
        let to = self.temporary(is_scalar(ty));
        let simple = match (to, from, &path[..]) {
            (Place::Register(to), Place::Slot(record), &[Part::Field(at)]) => {
                Some(Instruction::Field(to, record, at as u32))
            }
            (Place::Register(to), _, [Part::Index(subscripts)]) => match (from, &subscripts[..]) {
                (_, &[Some(Place::Register(at))]) => Some(Instruction::Item(to, from, at)),
                (Place::Slot(matrix), &[Some(Place::Register(row)), Some(Place::Register(column))]) => {
                    Some(Instruction::Entry(to, matrix, row, column))
                }
                _ => None,
            },
            _ => None,
        };
        match simple {
            Some(instruction) => _ = self.emit(instruction),
            None => self.detail(Detail::Select { to, from, path, rank: ty.rank }),
        }
        to
    }
}
