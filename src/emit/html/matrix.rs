//! Signature matrices as SVG: cell by cell with names where they are small, and as a pattern where they are large.

use std::io;

use super::{Escaped, Page, clipped};
use crate::diagnostic::count;
use crate::expr::{Facts, Op, VarId, Walk};
use crate::ir::Equation;
use crate::structure::Structure;

/// The most rows that are drawn cell by cell.
const DETAILED: usize = 40;

/// The side of a cell and the width of a character, in pixels.
const CELL: usize = 20;
const CHARACTER: f64 = 7.3;

/// The most characters of a row's or a column's name.
const LABEL: usize = 28;

/// The side of the pattern, in dots, and how many of its rows know their lines.
const DOTS: usize = 240;
const POINTED: usize = 20_000;

/// What is known of a matrix that has offsets.
pub struct Offsets {
    p: Vec<u32>,
    q: Vec<u32>,
    /// Where each block ends.
    ends: Vec<usize>,
}

impl Page<'_> {
    pub(super) fn structure(&mut self, structure: &Structure, is_repaired: bool) -> io::Result<()> {
        let (model, order) = (self.words.model, structure.rows_by_block());
        let largest = structure.blocks().map(|block| structure.rows(block).len()).max().unwrap_or(0);
        let (blocks, largest) = (count(structure.blocks().len(), "block"), count(largest, "equation"));
        writeln!(
            self.out,
            "<h2 id=\"structure\">Structure</h2>\n<p>The signature matrix{}: each cell is the highest derivative of a \
             variable in an equation. An equation is differentiated <i>p</i> times, which determines each variable's \
             derivative of order <i>q</i>. The blue cells make up the system Jacobian, which has {blocks}, framed; the \
             largest has {largest}.</p>",
            if is_repaired { " after the repairs" } else { "" },
        )?;
        if order.len() > DETAILED {
            self.pattern(structure)?;
        }
        let rows = || order.clone().take(DETAILED);
        let columns: Vec<VarId> = rows().map(|row| structure.variable_of(row)).collect();
        let ends = structure.block_starts()[1..].iter().take(DETAILED).map(|&end| (end as usize).min(DETAILED));
        let offsets = Offsets {
            p: rows().map(|row| structure.p[row.index()]).collect(),
            q: columns.iter().map(|column| structure.q[column.index()]).collect(),
            ends: ends.collect(),
        };
        let caption =
            if order.len() > DETAILED { format!("Its first {DETAILED} rows and columns") } else { String::new() };
        self.matrix(&caption, &rows().map(|row| model[row]).collect::<Vec<_>>(), &columns, Some(&offsets))
    }

    /// The whole matrix in block order, with a dot wherever its square holds an entry.
    fn pattern(&mut self, structure: &Structure) -> io::Result<()> {
        let order = structure.rows_by_block();
        let (size, side) = (order.len(), order.len().min(DOTS));
        let mut places = vec![0; size];
        for (at, row) in order.clone().enumerate() {
            places[structure.variable_of(row).index()] = at * side / size;
        }
        let mut dots = vec![false; side * side];
        for (at, row) in order.clone().enumerate() {
            for &(column, _) in structure.signature.row(row) {
                dots[at * side / size * side + places[column as usize]] = true;
            }
        }
        let pointed = order.step_by(size.div_ceil(POINTED));
        let lines: Vec<_> = pointed.map(|row| self.lines([self.words.model[row].origin])).collect();
        write!(
            self.out,
            "<figure><figcaption>All {size} rows and columns, in the order of the blocks</figcaption>\
             <svg width=\"{0}\" height=\"{0}\" viewBox=\"0 0 {side} {side}\" data-rows=\"{1}\">\
             <rect class=\"ground\" width=\"{side}\" height=\"{side}\"/><path class=\"dots\" d=\"",
            2 * DOTS,
            lines.join(","),
        )?;
        for at in (0..dots.len()).filter(|&at| dots[at]) {
            write!(self.out, "M{} {}h1v1h-1z", at % side, at / side)?;
        }
        write!(self.out, "\"/><path class=\"block\" vector-effect=\"non-scaling-stroke\" d=\"")?;
        for ends in structure.block_starts().windows(2) {
            let [start, end] = [ends[0], ends[1]].map(|at| at as usize * side / size);
            if end > start + 1 {
                write!(self.out, "M{start} {start}H{end}V{end}H{start}z")?;
            }
        }
        writeln!(self.out, "\"/></svg></figure>")
    }

    /// A small matrix, with the order in each cell.
    pub(super) fn matrix(
        &mut self,
        caption: &str,
        rows: &[Equation],
        columns: &[VarId],
        offsets: Option<&Offsets>,
    ) -> io::Result<()> {
        let model = self.words.model;
        let origins: Vec<_> = rows.iter().map(|row| clipped(&self.words.origin(row), LABEL)).collect();
        let names: Vec<_> = columns.iter().map(|&column| clipped(model.variable_name(column), LABEL)).collect();
        let [left, top] = [&origins, &names].map(|labels| {
            let longest = labels.iter().map(|label| label.chars().count()).max().unwrap_or(0);
            (longest as f64 * CHARACTER) as usize + CELL / 2
        });
        let (width, height, middle) = (columns.len() * CELL, rows.len() * CELL, CELL / 2);
        let margin = if offsets.is_some() { CELL + 2 } else { 0 };
        write!(
            self.out,
            "<figure><figcaption>{caption}</figcaption><svg width=\"{0}\" height=\"{1}\" \
             viewBox=\"-{left} -{top} {0} {1}\"><rect class=\"ground\" width=\"{width}\" height=\"{height}\"/>",
            left + width + margin,
            top + height + margin,
        )?;
        for (name, x) in names.iter().zip((middle..).step_by(CELL)) {
            let name = Escaped(name);
            write!(self.out, "<text class=\"start\" transform=\"translate({x} -5) rotate(-90)\">{name}</text>")?;
        }
        let mut walk = Walk::default();
        for (row, (equation, origin)) in rows.iter().zip(&origins).enumerate() {
            let (lines, text) = (self.lines([equation.origin]), Escaped(model.show_equation(equation)));
            write!(
                self.out,
                "\n<g data-lines=\"{lines}\" data-equation=\"{text}\" transform=\"translate(0 {})\">\
                 <text class=\"end\" x=\"-5\" y=\"{middle}\">{}</text>",
                row * CELL,
                Escaped(origin),
            )?;
            let mut orders = vec![None; columns.len()];
            for &id in walk.strong(&model.arena, [equation.residual], Facts::VARIABLE) {
                if let Op::Variable(variable, order) = model.arena.op(id)
                    && let Some(column) = columns.iter().position(|&column| column == variable)
                {
                    orders[column] = orders[column].max(Some(u32::from(order)));
                }
            }
            for (column, order) in orders.into_iter().enumerate().filter_map(|(at, order)| Some((at, order?))) {
                let is_leading = offsets.is_some_and(|offsets| order + offsets.p[row] == offsets.q[column]);
                let (class, x, side) = (if is_leading { "leading" } else { "entry" }, column * CELL + 1, CELL - 2);
                write!(self.out, "<rect class=\"{class}\" x=\"{x}\" y=\"1\" width=\"{side}\" height=\"{side}\"/>")?;
                write!(self.out, "<text x=\"{}\" y=\"{middle}\">{order}</text>", column * CELL + middle)?;
            }
            write!(self.out, "<rect class=\"band\" x=\"-{left}\" width=\"{}\" height=\"{CELL}\"/></g>", left + width)?;
        }
        offsets.iter().try_for_each(|offsets| self.offsets(offsets))?;
        writeln!(self.out, "</svg></figure>")
    }

    /// Draws p on the right, q below, and a frame around each block.
    fn offsets(&mut self, Offsets { p, q, ends }: &Offsets) -> io::Result<()> {
        let (beyond, before, centre) =
            ((p.len() * CELL + CELL / 2 + 2) as isize, -10, |at| (at * CELL + CELL / 2) as isize);
        let right = p.iter().enumerate().map(|(row, p)| (beyond, centre(row), p.to_string()));
        let below = q.iter().enumerate().map(|(column, q)| (centre(column), beyond, q.to_string()));
        for (x, y, text) in right.chain(below).chain([(beyond, before, "p".into()), (before, beyond, "q".into())]) {
            write!(self.out, "<text class=\"offset\" x=\"{x}\" y=\"{y}\">{text}</text>")?;
        }
        for (start, end) in [&0].into_iter().chain(ends).zip(ends).map(|(start, end)| (start * CELL, end * CELL)) {
            write!(self.out, "<path class=\"block\" d=\"M{start} {start}H{end}V{end}H{start}z\"/>")?;
        }
        Ok(())
    }
}
