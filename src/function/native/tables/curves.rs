//! Tables of one dimension: `CombiTable1Ds` and `CombiTable1Dv`.

use super::axis::{Axis, Stencil};
use super::slopes::with_slopes;
use crate::function::native::matrices::Matrix;

#[derive(Debug)]
pub struct Curves {
    pub axis: Axis,
    /// For each output, the value and the slope at each grid point.
    pub outputs: Vec<Vec<[f64; 2]>>,
}

impl Curves {
    /// `columns` count from 1.
    pub fn new(axis: Axis, matrix: &Matrix, columns: &[f64]) -> Result<Self, String> {
        let output = |&column: &f64| {
            if !(1.0..=matrix.columns as f64).contains(&column) {
                return Err(format!("`columns` asks for column {column}, but the table has {}", matrix.columns));
            }
            Ok(with_slopes(&axis, &matrix.column(column as usize - 1)))
        };
        Ok(Self { outputs: columns.iter().map(output).collect::<Result<_, _>>()?, axis })
    }

    /// The value of an output, which counts from 1, and its first and second derivative.
    pub fn derivatives(&self, output: usize, stencil: Stencil) -> Result<[f64; 3], String> {
        let missing = || format!("the table has no output {output}");
        let nodes = self.outputs.get(output.wrapping_sub(1)).ok_or_else(missing)?;
        Ok([0, 1, 2].map(|order| stencil.apply(order, stencil.ends.map(|end| nodes[end]))))
    }
}
