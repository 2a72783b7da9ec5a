//! Any bytes give diagnostics that can be shown, or outputs that daec reads back.
#![no_main]

use std::io::sink;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut options = daec::Options::default();
    // The length picks the method, so that the rarer ones are reached too.
    use daec::Method::{Augmentation, Es, Iot, Lc, Substitution};
    options.method = [Iot, Lc, Es, Substitution, Augmentation].get(bytes.len() % 16).copied().unwrap_or_default();
    match daec::compile("fuzzed.dae", bytes, &options) {
        Err(errors) => assert!(!errors.to_string().is_empty()),
        Ok(compiled) => {
            let (mut model, mut initialization) = (Vec::new(), Vec::new());
            compiled.write_model(&mut model).unwrap();
            compiled.write_initialization(&mut initialization).unwrap();
            compiled.write_report(sink()).unwrap();
            daec::parse(&model).and(daec::parse(&initialization)).unwrap();
        }
    }
});
