//! From text to a syntax tree, by the pest grammar in `grammar/modelica.pest`.
//!
//! A flat model repeats a few shapes of statement many times. So the text is cut into tokens and statements by hand,
//! pest parses one statement of each shape, and all statements of that shape share its tree.

mod decode;
mod explain;
mod lex;
mod nest;
mod split;
#[cfg(test)]
mod tests;
mod tree;

use std::ops::Range;

use hashbrown::HashMap;
use rayon::prelude::*;

pub use decode::{MAX_BYTES, decode};
use lex::Token;
pub use nest::{Branch, Class, Clause, Section, hierarchical, sides};
pub use tree::{Forest, Rule, Statement, Tree, unquoted};

use crate::diagnostic::{Diagnostic, Outcome, Source, Span};

/// How deep brackets, `if` expressions and blocks may nest.
pub const MAX_DEPTH: usize = 1000;

/// How many errors one run reports.
pub const MAX_ERRORS: usize = 20;

/// With fewer tokens than this for pest, starting threads costs more than it saves.
const PARALLEL_TOKENS: usize = 50_000;

/// A statement that nests deeper than this needs the large stack of the calling thread.
const PARALLEL_DEPTH: usize = 24;

/// A parsed file.
#[derive(Debug)]
pub struct File<'a> {
    pub forest: Forest<'a>,
    pub classes: Vec<Class>,
}

/// The first statement of some shape.
struct Sample {
    tokens: Range<usize>,
    depth: usize,
}

pub fn parse(source: &Source) -> Outcome<File<'_>> {
    let text = source.text();
    let (classes, tokens) = lex::lex(text);
    let (mut statements, samples) = statements(&classes, &tokens)?;

    let parse = |sample: &Sample| tree::shape(Rule::statement, text, &tokens[sample.tokens.clone()]);
    let shapes: Vec<_> = if samples.iter().map(|sample| sample.tokens.len()).sum::<usize>() < PARALLEL_TOKENS {
        samples.iter().map(parse).collect()
    } else {
        let shallow = samples.par_iter().map(|sample| (sample.depth <= PARALLEL_DEPTH).then(|| parse(sample)));
        let shallow: Vec<_> = shallow.collect();
        shallow.into_iter().zip(&samples).map(|(shape, sample)| shape.unwrap_or_else(|| parse(sample))).collect()
    };

    if shapes.iter().any(Result::is_err) {
        let faults = statements.iter().filter_map(|statement| {
            let mismatch = shapes[statement.root as usize].as_ref().err()?;
            let first = statement.first_token as usize;
            let range = first..first + samples[statement.root as usize].tokens.len();
            Some(explain::Refused { text, classes: &classes[range.clone()], spans: &tokens[range] }.explain(mismatch))
        });
        return Err(faults.take(MAX_ERRORS).collect());
    }

    let mut forest = Forest { text: text.into(), tokens, nodes: Vec::new(), within: None };
    let roots: Vec<u32> = shapes.iter().flatten().map(|shape| forest.plant(shape)).collect();
    for statement in &mut statements {
        statement.root = roots[statement.root as usize];
    }
    let classes = nest::classes(&forest, &statements)?;
    Ok(File { forest, classes })
}

/// The statements, each with the number of its shape in place of a root, and a sample of each shape.
fn statements(classes: &[Token], tokens: &[Span]) -> Result<(Vec<Statement>, Vec<Sample>), Diagnostic> {
    let bytes: Vec<u8> = classes.iter().map(|&class| class as u8).collect();
    let (mut statements, mut samples) = (Vec::new(), Vec::new());
    let mut numbers: HashMap<&[u8], u32> = HashMap::new();
    let mut first = 0;
    while first < classes.len() {
        let split::Piece { end, depth } = split::piece(classes, first);
        if depth > MAX_DEPTH {
            return Err(too_deep(tokens[first]));
        }
        let root = *numbers.entry(&bytes[first..end]).or_insert_with(|| {
            samples.push(Sample { tokens: first..end, depth });
            samples.len() as u32 - 1
        });
        statements.push(Statement { root, first_token: first as u32 });
        first = end;
    }
    Ok((statements, samples))
}

/// Parses an expression that is not in the source as such. All of it counts as standing at `within`.
pub fn fragment(text: &str, within: Span) -> Option<(Forest<'_>, Statement)> {
    let (classes, tokens) = lex::lex(text);
    let piece = (!tokens.is_empty()).then(|| split::piece(&classes, 0))?;
    let nests = piece.depth + classes.iter().filter(|&&class| class == Token::If).count();
    if nests > MAX_DEPTH || (piece.end < classes.len() && classes.len() > MAX_DEPTH) {
        return None;
    }
    let shape = tree::shape(Rule::fragment, text, &tokens).ok()?;
    let mut forest = Forest { text: text.into(), tokens, nodes: Vec::new(), within: Some(within) };
    let root = forest.plant(&shape);
    Some((forest, Statement { root, first_token: 0 }))
}

pub fn is_reserved(word: &str) -> bool {
    lex::word(word.as_bytes()) != Token::Name
}

fn too_deep(span: Span) -> Diagnostic {
    Diagnostic::error("E0107", format!("this nests more than {MAX_DEPTH} levels deep"))
        .label(span, "")
        .help("give inner parts names of their own, as variables")
}
