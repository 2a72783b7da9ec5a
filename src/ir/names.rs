//! Names, and other text that is carried from the input to the output.

use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use super::hashing::hash_name;
use super::spelling::is_identifier;
use crate::expr::spread;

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

impl Texts {
    #[inline]
    pub fn get(&self, text: Text) -> &str {
        &self.bytes[self.ends[text.0 as usize] as usize..self.ends[text.0 as usize + 1] as usize]
    }

    #[inline]
    pub fn find(&self, text: &str) -> Option<Text> {
        let hash = hash_name(text.as_bytes());
        self.table.find(spread(hash), |entry| entry.0 == hash && self.get(entry.1) == text).map(|entry| entry.1)
    }

    pub fn add(&mut self, text: &str) -> Text {
        let (Self { bytes, ends, table }, hash) = (self, hash_name(text.as_bytes()));
        let is_it = |&(known, Text(at)): &(u32, Text)| {
            known == hash && bytes[ends[at as usize] as usize..ends[at as usize + 1] as usize] == *text
        };
        match table.entry(spread(hash), is_it, |entry| spread(entry.0)) {
            Entry::Occupied(known) => known.get().1,
            Entry::Vacant(place) => {
                let added = Text(ends.len() as u32 - 1);
                bytes.push_str(text);
                ends.push(bytes.len() as u32);
                place.insert((hash, added));
                added
            }
        }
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
#[derive(Clone, Debug)]
pub struct Names {
    texts: Texts,
    /// For each name, whether it is an identifier. A name is written much more often than it is added.
    identifiers: Vec<bool>,
}

impl Default for Names {
    fn default() -> Self {
        Self { texts: Texts::default(), identifiers: vec![is_identifier("")] }
    }
}

impl Names {
    #[inline]
    pub fn get(&self, name: Name) -> &str {
        self.texts.get(name.0)
    }

    #[inline]
    pub fn is_identifier(&self, name: Name) -> bool {
        self.identifiers[name.index()]
    }

    #[inline]
    pub fn find(&self, name: &str) -> Option<Name> {
        debug_assert!(!self.texts.table.is_empty(), "the names are sealed");
        self.texts.find(name).map(Name)
    }

    pub fn reserve(&mut self, additional: usize) {
        self.texts.table.reserve(additional, |entry| spread(entry.0));
    }

    /// Frees the table that [`Self::find`] and [`Self::add`] need. Neither may be called from then on.
    pub fn seal(&mut self) {
        self.texts.table = HashTable::new();
    }

    pub fn add(&mut self, name: &str) -> Name {
        let added = Name(self.texts.add(name));
        if added.index() == self.identifiers.len() {
            self.identifiers.push(is_identifier(name));
        }
        added
    }

    /// Stores a name once more, after all others, and makes the copy the one that is found.
    pub fn store_again(&mut self, name: Name) -> Name {
        let Texts { bytes, ends, table } = &mut self.texts;
        let (range, copy) = (ends[name.index()] as usize..ends[name.index() + 1] as usize, Text(ends.len() as u32 - 1));
        let hash = hash_name(bytes[range.clone()].as_bytes());
        bytes.extend_from_within(range);
        ends.push(bytes.len() as u32);
        table.find_mut(spread(hash), |entry| entry.1 == name.0).into_iter().for_each(|entry| entry.1 = copy);
        self.identifiers.push(self.is_identifier(name));
        Name(copy)
    }

    /// Adds a name that is not in use: `wish`, with a number after it if need be.
    pub fn fresh(&mut self, wish: &str) -> Name {
        let next = self.identifiers.len();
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
