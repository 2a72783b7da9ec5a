//! A short seeded run of what `fuzz/run` does at length: no change to a model makes daec panic.

use std::fs;

use crate::harness::{files_in, project};

const INSERTS: [&str; 16] =
    ["der(", "(", ")", ";", "0", "1e308", "-", "*", "/", "^", "time", "'", "\"", " if ", "[1]", "\u{2212}"];

/// Swaps, drops, copies or inserts a token.
fn mutate(tokens: &mut Vec<&str>, below: &mut impl FnMut(usize) -> usize) {
    let (at, other) = (below(tokens.len()), below(tokens.len()));
    let is_word = |token: &str| token.starts_with(char::is_alphanumeric);
    match below(8) {
        0 => tokens.swap(at, other),
        1 => _ = tokens.remove(at),
        2 => tokens.insert(at, INSERTS[below(INSERTS.len())]),
        // One word for another in the equations mostly leaves the syntax whole, and so reaches the later stages.
        _ => {
            let words: Vec<usize> = (tokens.len() / 2..tokens.len()).filter(|&at| is_word(tokens[at])).collect();
            tokens[words[below(words.len())]] = tokens[words[below(words.len())]];
        }
    }
}

#[test]
fn mutated_models_compile_or_are_refused_at_a_place() {
    let mut state = 1u64;
    let mut below = |bound: usize| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (state >> 33) as usize % bound
    };
    let (mut compiled, mut refused) = (0, 0);
    let texts = files_in(&project("models"), "dae").into_iter().map(|path| fs::read_to_string(path).unwrap());
    for text in texts.filter(|text| text.len() < 2000) {
        let is_word = |byte: &u8| byte.is_ascii_alphanumeric() || !byte.is_ascii();
        let pieces = text.as_bytes().chunk_by(|a, b| is_word(a) && is_word(b));
        let original: Vec<&str> = pieces.map(|piece| std::str::from_utf8(piece).unwrap()).collect();
        for _ in 0..40 {
            let mut tokens = original.clone();
            mutate(&mut tokens, &mut below);
            match daec::compile("mutated.dae", tokens.concat(), &daec::Options::default()) {
                Ok(model) => compiled += usize::from(model.write_model(std::io::sink()).is_ok()),
                Err(errors) => {
                    assert!(errors.to_string().contains("mutated.dae:"), "{errors}\n{}", tokens.concat());
                    refused += 1;
                }
            }
        }
    }
    assert!(compiled > 50 && refused > 50, "{compiled} compiled, {refused} refused");
}
