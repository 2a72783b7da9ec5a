//! Names, and other text that is carried from the input to the output.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;
use hashbrown::HashTable;

/// A piece of text in [`Texts`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Text(u32);

impl Text {
    pub const EMPTY: Self = Self(0);
}

/// Strings, each stored once. They are plain text, with no quotes or escapes.
#[derive(Clone, Debug)]
pub struct Texts {
    bytes: String,
    ends: Vec<u32>,
    /// Each text with its hash, so that growing the table reads no text.
    table: HashTable<(u32, Text)>,
}

impl Default for Texts {
    fn default() -> Self {
        let mut texts = Self { bytes: String::new(), ends: vec![0], table: HashTable::new() };
        texts.add("");
        texts
    }
}

fn short_hash(text: &str) -> u32 {
    FixedState::default().hash_one(text) as u32
}

fn spread(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

impl Texts {
    #[inline]
    pub fn get(&self, text: Text) -> &str {
        &self.bytes[self.ends[text.0 as usize] as usize..self.ends[text.0 as usize + 1] as usize]
    }

    #[inline]
    pub fn find(&self, text: &str) -> Option<Text> {
        let hash = short_hash(text);
        self.table.find(spread(hash), |entry| entry.0 == hash && self.get(entry.1) == text).map(|entry| entry.1)
    }

    pub fn add(&mut self, text: &str) -> Text {
        self.find(text).unwrap_or_else(|| {
            let (hash, added) = (short_hash(text), Text(self.ends.len() as u32 - 1));
            self.bytes.push_str(text);
            self.ends.push(self.bytes.len() as u32);
            self.table.insert_unique(spread(hash), (hash, added), |entry| spread(entry.0));
            added
        })
    }
}

/// A name in [`Names`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Name(Text);

impl Name {
    /// Names count up from 1 as they are added, so side tables can be plain vectors.
    #[inline]
    pub fn index(self) -> usize {
        self.0.0 as usize
    }
}

/// Every name that the model uses, without its quotes but with its escapes.
#[derive(Clone, Debug, Default)]
pub struct Names(Texts);

impl Names {
    #[inline]
    pub fn get(&self, name: Name) -> &str {
        self.0.get(name.0)
    }

    #[inline]
    pub fn find(&self, name: &str) -> Option<Name> {
        self.0.find(name).map(Name)
    }

    pub fn reserve(&mut self, additional: usize) {
        self.0.table.reserve(additional, |entry| spread(entry.0));
    }

    pub fn add(&mut self, name: &str) -> Name {
        Name(self.0.add(name))
    }

    /// Stores a name once more, after all others, and makes the copy the one that is found.
    pub fn store_again(&mut self, name: Name) -> Name {
        let Texts { bytes, ends, table } = &mut self.0;
        let (range, copy) = (ends[name.index()] as usize..ends[name.index() + 1] as usize, Text(ends.len() as u32 - 1));
        let hash = short_hash(&bytes[range.clone()]);
        bytes.extend_from_within(range);
        ends.push(bytes.len() as u32);
        table.find_mut(spread(hash), |entry| entry.1 == name.0).into_iter().for_each(|entry| entry.1 = copy);
        Name(copy)
    }

    /// Adds a name that is not in use: `wish`, with a number after it if need be.
    pub fn fresh(&mut self, wish: &str) -> Name {
        let next = self.0.ends.len() - 1;
        let candidates = std::iter::once(None).chain((2u32..).map(Some));
        let mut added = candidates.map(|number| match number {
            None => self.add(wish),
            Some(number) => self.add(&format!("{wish}_{number}")),
        });
        added.find(|name| name.index() == next).expect("some number is free")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fresh_names_never_collide() {
        let mut names = Names::default();
        let taken = ["der_x", "der_x_2"].map(|name| names.add(name));
        let fresh = [(); 2].map(|()| names.fresh("der_x"));
        assert_eq!(fresh.map(|name| names.get(name)), ["der_x_3", "der_x_4"]);
        assert_eq!(names.find("der_x"), Some(taken[0]));
    }
}
