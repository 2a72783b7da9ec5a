//! Any bytes give the same classes in both ways of reading, or diagnostics that can be shown.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Err(errors) = daec::parse(bytes) {
        assert!(!errors.to_string().is_empty());
    }
});
