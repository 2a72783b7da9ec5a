//! A hash under which names that differ only in their last digit, such as `x[41]` and `x[42]`, lie side by side.
//!
//! A large model has most of its names in numbered rows, and uses them in about that order. With an ordinary hash, each
//! name costs several misses of the cache once the table has outgrown it. With this one, ten names share them.

use std::hash::{BuildHasher, BuildHasherDefault, Hasher};

use foldhash::fast::FixedState;

/// For a map whose keys are names.
pub type ByName = BuildHasherDefault<NameHasher>;

/// A table takes the place from the low bits of a hash, and tells the entries there apart by the high ones. So from one
/// digit to the next, the low bits go up by 1, and the top seven by an odd number, which keeps all ten different.
const STEP: u32 = 11 << 25 | 1;

#[inline]
pub(super) fn hash_name(name: &[u8]) -> u32 {
    let Some(at) = name.iter().rposition(u8::is_ascii_digit) else {
        return FixedState::default().hash_one(name) as u32;
    };
    let mut hasher = FixedState::with_seed(at as u64).build_hasher();
    hasher.write(&name[..at]);
    hasher.write(&name[at + 1..]);
    (hasher.finish() as u32).wrapping_add(STEP.wrapping_mul(name[at].into()))
}

#[derive(Default)]
pub struct NameHasher(u32);

impl Hasher for NameHasher {
    #[inline]
    fn write(&mut self, name: &[u8]) {
        self.0 = self.0.rotate_left(5) ^ hash_name(name);
    }

    /// A `str` ends its bytes with one that is always the same.
    #[inline]
    fn write_u8(&mut self, _: u8) {}

    #[inline]
    fn finish(&self) -> u64 {
        crate::expr::spread(self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbered_names_are_neighbours_and_hardly_ever_collide() {
        let place = |name: &str| ByName::default().hash_one(name) as u16;
        assert_eq!(place("r[42].p.v"), place("r[41].p.v").wrapping_add(1));
        let names = (0..20_000).flat_map(|k| [format!("x{k}"), format!("{k}x"), format!("a[{},{}]", k / 99, k % 99)]);
        let hashes: std::collections::HashSet<u32> = names.map(|name| hash_name(name.as_bytes())).collect();
        assert!(hashes.len() > 59_950);
    }
}
