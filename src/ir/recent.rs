//! The text of the subexpressions that were written last. Neighbouring equations repeat many, such as `(x1 - x2)`.

use std::ops::Range;

use super::Level;
use crate::expr::ExprId;

/// How many texts are known at a time.
const PLACES: usize = 128;

/// A longer text is not kept, so that nested ones are not copied again at each level.
const LONGEST: usize = 200;

/// Each expression has one place, which it takes from whichever had it before.
#[derive(Default)]
pub(super) struct Recent {
    places: Vec<Option<(ExprId, Level, Range<u32>)>>,
    texts: String,
}

impl Recent {
    #[inline]
    pub fn get(&self, id: ExprId, level: Level) -> Option<&str> {
        let (known, known_level, range) = self.places.get(id.index() % PLACES)?.as_ref()?;
        (*known == id && *known_level == level).then(|| &self.texts[range.start as usize..range.end as usize])
    }

    pub fn keep(&mut self, id: ExprId, level: Level, text: &str) {
        if text.len() > LONGEST {
            return;
        }
        if self.places.is_empty() || self.texts.len() > PLACES * LONGEST {
            self.places = vec![None; PLACES];
            self.texts.clear();
        }
        let start = self.texts.len() as u32;
        self.texts.push_str(text);
        self.places[id.index() % PLACES] = Some((id, level, start..self.texts.len() as u32));
    }
}
