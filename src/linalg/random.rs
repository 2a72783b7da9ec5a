//! Seeded random numbers (SplitMix64), the same on every machine and in every version.

/// A stream of random numbers.
#[derive(Clone, Debug)]
pub struct Random(u64);

impl Random {
    pub fn new(seed: u64) -> Self {
        Self(seed)
    }

    /// The stream that belongs to `key` under `seed`, whatever was drawn before.
    pub fn keyed(seed: u64, key: u64) -> Self {
        Self(Self(seed).bits() ^ key.wrapping_mul(0xD6E8_FEB8_6659_FD93))
    }

    pub fn bits(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
        mixed ^ (mixed >> 31)
    }

    /// Uniform in 0..bound.
    pub fn below(&mut self, bound: usize) -> usize {
        (self.bits() % bound as u64) as usize
    }

    /// Uniform in [0, 1).
    pub fn unit(&mut self) -> f64 {
        (self.bits() >> 11) as f64 / (1u64 << 53) as f64
    }

    /// Between 1/4 and 1 in size, of either sign.
    pub fn signed(&mut self) -> f64 {
        let centred = 1.5 * self.unit() - 0.75;
        centred + 0.25f64.copysign(centred)
    }
}
