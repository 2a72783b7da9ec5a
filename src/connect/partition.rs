//! Disjoint sets of keys: union-find by size. Keys are numbered in the order in which they are first seen.

use std::hash::Hash;

use hashbrown::HashMap;

#[derive(Clone, Debug)]
struct Member<K> {
    key: K,
    parent: usize,
    /// The members of a set form a ring.
    next: usize,
    /// At a representative, how many members its set has.
    size: usize,
}

#[derive(Clone, Debug)]
pub struct Partition<K> {
    numbers: HashMap<K, usize>,
    members: Vec<Member<K>>,
}

impl<K> Default for Partition<K> {
    fn default() -> Self {
        Self { numbers: HashMap::default(), members: Vec::new() }
    }
}

impl<K: Copy + Eq + Hash> Partition<K> {
    pub fn len(&self) -> usize {
        self.members.len()
    }

    /// The number of a key. A new key gets a set of its own.
    pub fn add(&mut self, key: K) -> usize {
        *self.numbers.entry(key).or_insert_with(|| {
            let own = self.members.len();
            self.members.push(Member { key, parent: own, next: own, size: 1 });
            own
        })
    }

    pub fn number(&self, key: K) -> Option<usize> {
        self.numbers.get(&key).copied()
    }

    pub fn key(&self, member: usize) -> K {
        self.members[member].key
    }

    /// The member that stands for the set of `member`. Paths are logarithmic.
    pub fn representative(&self, mut member: usize) -> usize {
        while self.members[member].parent != member {
            member = self.members[member].parent;
        }
        member
    }

    /// Joins the sets of two members, and says whether they were apart.
    pub fn join(&mut self, a: usize, b: usize) -> bool {
        let (a, b) = (self.representative(a), self.representative(b));
        if a == b {
            return false;
        }
        let (large, small) = if self.members[a].size >= self.members[b].size { (a, b) } else { (b, a) };
        self.members[small].parent = large;
        self.members[large].size += self.members[small].size;
        (self.members[a].next, self.members[b].next) = (self.members[b].next, self.members[a].next);
        true
    }

    /// The other members of the set of `member`.
    pub fn others(&self, member: usize) -> impl Iterator<Item = usize> {
        let next = |&at: &usize| Some(self.members[at].next);
        std::iter::successors(next(&member), next).take_while(move |&at| at != member)
    }
}
