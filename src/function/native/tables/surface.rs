//! Tables of two dimensions: `CombiTable2Ds` and `CombiTable2Dv`. The smooth kind is Akima's bicubic (1974).

use super::axis::{Axis, Extrapolation, Smoothness};
use super::slopes::{akima_shares, secants};
use crate::function::native::matrices::Matrix;

#[derive(Debug)]
pub struct Surface {
    pub axes: [Axis; 2],
    /// Row by row. Entry `[i][j]` of a node is differentiated `i` times along the first axis, `j` along the second.
    pub nodes: Vec<[[f64; 2]; 2]>,
}

impl Surface {
    /// The first column and the first row of the matrix are the grid.
    pub fn new(matrix: &Matrix, smoothness: Smoothness, extrapolation: Extrapolation) -> Result<Self, String> {
        if matrix.rows < 2 || matrix.columns < 2 {
            return Err("a table of two dimensions needs at least two rows and two columns".into());
        }
        if smoothness.is_cubic() && smoothness != Smoothness::Akima {
            return Err("the only spline for a table of two dimensions is `ContinuousDerivative`".into());
        }
        let axis = |line: &[f64]| Axis::new(line[1..].to_vec(), smoothness, extrapolation, false);
        let axes = [axis(&matrix.column(0))?, axis(matrix.row(0))?];
        let rows: Vec<&[f64]> = (1..matrix.rows).map(|row| &matrix.row(row)[1..]).collect();
        let nodes = match smoothness {
            Smoothness::Akima => akima_nodes(&axes, &rows),
            _ => rows.concat().into_iter().map(|value| [[value, 0.0], [0.0; 2]]).collect(),
        };
        Ok(Self { axes, nodes })
    }

    /// Gives the partial derivatives at a place by their orders along the two axes.
    pub fn partials(&self, place: [f64; 2]) -> Result<impl Fn(usize, usize) -> f64, String> {
        (0..2).try_for_each(|k| self.axes[k].check(place[k], 0.0))?;
        let is_outside = (0..2).any(|k| self.axes[k].is_extrapolated_linearly(place[k]));
        let smoothness = match self.axes[0].smoothness {
            Smoothness::Constant if is_outside => Smoothness::Linear,
            smoothness => smoothness,
        };
        let [down, across] = [0, 1].map(|k| self.axes[k].stencil_of_piece(place[k], place[k], smoothness));
        let width = self.axes[1].points.len();
        let corners = down.ends.map(|row| across.ends.map(|column| self.nodes[row * width + column]));
        Ok(move |first, second| {
            let along_row = |row: [[[f64; 2]; 2]; 2]| [0, 1].map(|i| across.apply(second, row.map(|node| node[i])));
            down.apply(first, corners.map(along_row))
        })
    }
}

fn akima_nodes([first, second]: &[Axis; 2], rows: &[&[f64]]) -> Vec<[[f64; 2]; 2]> {
    let width = second.points.len();
    let across: Vec<Vec<f64>> = rows.iter().map(|row| secants(&second.points, row)).collect();
    let down_of =
        |entry: &dyn Fn(usize) -> f64| secants(&first.points, &(0..rows.len()).map(entry).collect::<Vec<_>>());
    let down: Vec<Vec<f64>> = (0..width).map(|column| down_of(&|row| rows[row][column])).collect();
    let mixed: Vec<Vec<f64>> = (0..width + 3).map(|column| down_of(&|row| across[row][column])).collect();
    let node = |row: usize, column: usize| {
        let (down, across) = (&down[column][row..], &across[row][column..]);
        let (vertical, horizontal) = (akima_shares(down, false), akima_shares(across, false));
        let blend = |shares: [f64; 2], secants: &[f64]| shares[0] * secants[1] + shares[1] * secants[2];
        let twists = [0, 1, 2].map(|step| blend(vertical, &mixed[column + step][row..]));
        [[rows[row][column], blend(horizontal, across)], [blend(vertical, down), blend(horizontal, &twists)]]
    };
    (0..rows.len() * width).map(|at| node(at / width, at % width)).collect()
}
