//! The virtual connection graph of overdetermined types, such as the orientations of a mechanism (9.4).
//!
//! The trees grow breadth first from their roots, so a loop is cut where it is farthest from the root. That keeps
//! the chains of rotations on both sides of the cut short.

use std::collections::VecDeque;

use hashbrown::{HashMap, HashSet};

use super::partition::Partition;
use crate::diagnostic::{Code, Diagnostic, Span};
use crate::graph::Lists;
use crate::typed::GlobalId;

#[derive(Clone, Copy, Debug)]
struct Edge {
    ends: [usize; 2],
    span: Span,
}

#[derive(Clone, Copy, Debug)]
struct Root {
    node: usize,
    /// `None` for a definite root.
    priority: Option<f64>,
    span: Span,
}

/// Its nodes are the instances of overdetermined types in connectors.
#[derive(Debug, Default)]
pub struct Graph {
    /// Each node in a set of its own.
    nodes: Partition<GlobalId>,
    branches: Vec<Edge>,
    connections: Vec<Edge>,
    roots: Vec<Root>,
}

/// What becomes of a connection of overdetermined components.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Role {
    Kept,
    Broken,
    Redundant,
}

/// The spanning trees of a [`Graph`].
#[derive(Debug, Default)]
pub struct Forest {
    roles: Vec<Role>,
    roots: HashSet<GlobalId>,
    /// For the first argument of each branch. `None` if it has several.
    rooted: HashMap<GlobalId, Option<bool>>,
}

impl Forest {
    /// Whether the connection closes a loop, and so gives `0 = equalityConstraint(a, b)` in place of `a = b`.
    pub fn is_broken(&self, connection: usize) -> bool {
        self.roles[connection] == Role::Broken
    }

    /// Whether earlier connections already put both ends in one connection set. It must then give no equation for the
    /// overdetermined components, since `a = b` could reach across a cut (9.4.2.1).
    pub fn is_redundant(&self, connection: usize) -> bool {
        self.roles[connection] == Role::Redundant
    }

    /// `Connections.isRoot`.
    pub fn is_root(&self, node: GlobalId) -> bool {
        self.roots.contains(&node)
    }

    /// `Connections.rooted`. It has no value unless the node is the first argument of exactly one branch.
    pub fn is_rooted(&self, node: GlobalId) -> Option<bool> {
        *self.rooted.get(&node)?
    }
}

impl Graph {
    /// `Connections.branch(a, b)`: an edge that must be in a tree.
    pub fn branch(&mut self, a: GlobalId, b: GlobalId, span: Span) {
        self.branches.push(Edge { ends: [a, b].map(|end| self.nodes.add(end)), span });
    }

    /// `Connections.potentialRoot(node, priority)`, or without a priority `Connections.root(node)`.
    pub fn root(&mut self, node: GlobalId, priority: Option<f64>, span: Span) {
        self.roots.push(Root { node: self.nodes.add(node), priority, span });
    }

    /// `connect`: an edge that may be cut. Gives the number by which the [`Forest`] knows it.
    pub fn connection(&mut self, a: GlobalId, b: GlobalId, span: Span) -> usize {
        self.connections.push(Edge { ends: [a, b].map(|end| self.nodes.add(end)), span });
        self.connections.len() - 1
    }

    /// Selects the roots, and cuts connections until each root has a tree of its own (9.4.2.2).
    pub fn resolve(&self) -> Result<Forest, Diagnostic> {
        let mut sets = self.nodes.clone();
        let role = |&Edge { ends: [a, b], .. }| if sets.join(a, b) { Role::Broken } else { Role::Redundant };
        let mut roles: Vec<Role> = self.connections.iter().map(role).collect();
        let roots = self.select_roots()?;
        let depths = self.grow(&roots, &mut roles);
        let mut rooted = HashMap::new();
        for &Edge { ends: [a, b], .. } in &self.branches {
            rooted.entry(self.nodes.key(a)).and_modify(|known| *known = None).or_insert(Some(depths[a] < depths[b]));
        }
        Ok(Forest { roles, roots: roots.iter().map(|&root| self.nodes.key(root)).collect(), rooted })
    }

    /// All definite roots, and in each subgraph that has none, the first potential root of the lowest priority.
    fn select_roots(&self) -> Result<Vec<usize>, Diagnostic> {
        let mut parts = self.nodes.clone();
        if let Some(closing) = self.branches.iter().find(|edge| !parts.join(edge.ends[0], edge.ends[1])) {
            return Err(Diagnostic::error(Code::UncutLoop, "the branches of the connection graph form a loop")
                .label(closing.span, "this branch closes it")
                .note("only a `connect` can be cut, so every loop needs one"));
        }
        let mut definite: HashMap<usize, Root> = HashMap::new();
        let mut selected = Vec::new();
        for root in self.roots.iter().filter(|root| root.priority.is_none()) {
            match definite.insert(parts.representative(root.node), *root) {
                None => selected.push(root.node),
                Some(other) if other.node == root.node => {}
                Some(other) => {
                    return Err(Diagnostic::error(Code::UncutLoop, "branches of the connection graph join two roots")
                        .label(other.span, "one root")
                        .label(root.span, "the other")
                        .help("make one of them a `Connections.potentialRoot`"));
                }
            }
        }

        for edge in &self.connections {
            parts.join(edge.ends[0], edge.ends[1]);
        }
        let mut has_root = vec![false; parts.len()];
        selected.iter().for_each(|&node| has_root[parts.representative(node)] = true);
        let mut potential: Vec<(f64, usize)> =
            self.roots.iter().filter_map(|root| Some((root.priority?, root.node))).collect();
        potential.sort_by(|a, b| a.0.total_cmp(&b.0));
        for (_, node) in potential {
            if !std::mem::replace(&mut has_root[parts.representative(node)], true) {
                selected.push(node);
            }
        }

        let Some(rootless) = (0..parts.len()).find(|&node| !has_root[parts.representative(node)]) else {
            return Ok(selected);
        };
        let places = |edges: &[Edge]| -> Vec<Span> {
            let within = |edge: &&Edge| parts.representative(edge.ends[0]) == parts.representative(rootless);
            let mut spans: Vec<Span> = edges.iter().filter(within).map(|edge| edge.span).collect();
            spans.sort_unstable();
            spans.dedup();
            spans
        };
        let spans = Some(places(&self.connections)).filter(|spans| !spans.is_empty());
        Err(Diagnostic::error(Code::NoRoot, "a part of the connection graph has no root")
            .labels(spans.unwrap_or_else(|| places(&self.branches)), "nothing gives these connectors a reference")
            .help("connect them to a component with a `Connections.root`, such as a world, a body or a source"))
    }

    /// Marks the connections that the trees use as kept. Gives the distance of each node from its root.
    fn grow(&self, roots: &[usize], roles: &mut [Role]) -> Vec<Option<u32>> {
        let neighbours = |edges: &[Edge]| {
            let halves = edges
                .iter()
                .enumerate()
                .flat_map(|(number, &Edge { ends: [a, b], .. })| [(a as u32, (b, number)), (b as u32, (a, number))]);
            Lists::grouped(self.nodes.len(), halves)
        };
        let (branches, connections) = (neighbours(&self.branches), neighbours(&self.connections));
        // A tree that takes a node takes at once all that branches tie to it, so that no branch is ever cut.
        let take = |node: usize, depth: u32, depths: &mut [Option<u32>], queue: &mut VecDeque<(usize, u32)>| {
            let mut at = queue.len();
            depths[node] = Some(depth);
            queue.push_back((node, depth));
            while let Some(&(node, depth)) = queue.get(at) {
                for &(next, _) in &branches[node] {
                    if depths[next].is_none() {
                        depths[next] = Some(depth + 1);
                        queue.push_back((next, depth + 1));
                    }
                }
                at += 1;
            }
        };
        let (mut depths, mut queue) = (vec![None; self.nodes.len()], VecDeque::new());
        roots.iter().for_each(|&root| take(root, 0, &mut depths, &mut queue));
        while let Some((node, depth)) = queue.pop_front() {
            for &(next, number) in &connections[node] {
                if depths[next].is_none() && roles[number] != Role::Redundant {
                    roles[number] = Role::Kept;
                    take(next, depth + 1, &mut depths, &mut queue);
                }
            }
        }
        depths
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::Random;

    fn graph(branches: &[(u32, u32)], connections: &[(u32, u32)], roots: &[(u32, Option<f64>)]) -> Graph {
        let mut graph = Graph::default();
        branches.iter().for_each(|&(a, b)| graph.branch(GlobalId(a), GlobalId(b), Span::new(0, 1)));
        for (line, &(a, b)) in connections.iter().enumerate() {
            assert_eq!(graph.connection(GlobalId(a), GlobalId(b), Span::new(line + 1, line + 2)), line);
        }
        roots.iter().for_each(|&(node, priority)| graph.root(GlobalId(node), priority, Span::new(0, 1)));
        graph
    }

    #[test]
    fn a_loop_is_cut_once_and_far_from_its_root() {
        let links = [(1, 2), (3, 4), (5, 6), (7, 8)];
        let forest = graph(&links, &[(0, 1), (2, 3), (4, 5), (6, 7), (8, 0)], &[(0, None)]).resolve().unwrap();
        assert_eq!((0..5).filter(|&connection| forest.is_broken(connection)).collect::<Vec<_>>(), [2]);
        let rooted = [1, 3, 5, 7, 2].map(|node| forest.is_rooted(GlobalId(node)));
        assert_eq!(rooted, [Some(true), Some(true), Some(false), Some(false), None]);
    }

    #[test]
    fn redundant_connections_are_no_loops() {
        let forest = graph(&[], &[(0, 1), (1, 2), (2, 0), (1, 0), (1, 1)], &[(0, None)]).resolve().unwrap();
        assert_eq!(forest.roles, [Role::Kept, Role::Kept, Role::Redundant, Role::Redundant, Role::Redundant]);
    }

    #[test]
    fn a_potential_root_is_selected_only_where_there_is_no_better() {
        let roots = [(0, Some(0.0)), (1, None), (2, Some(256.0)), (3, Some(10.0)), (4, Some(10.0))];
        let forest = graph(&[], &[(0, 1), (2, 3), (3, 4)], &roots).resolve().unwrap();
        assert_eq!((0..5).filter(|&node| forest.is_root(GlobalId(node))).collect::<Vec<_>>(), [1, 3]);
    }

    #[test]
    fn graphs_without_spanning_trees_are_refused() {
        let rootless = graph(&[(2, 3)], &[(0, 1), (3, 4)], &[(0, None)]).resolve().unwrap_err();
        assert_eq!((rootless.code, rootless.labels.len(), rootless.labels[0].span), (Code::NoRoot, 1, Span::new(2, 3)));
        assert_eq!(graph(&[(0, 1), (1, 2), (2, 0)], &[], &[(0, None)]).resolve().unwrap_err().code, Code::UncutLoop);
        assert_eq!(graph(&[(0, 1), (1, 2)], &[], &[(0, None), (2, None)]).resolve().unwrap_err().code, Code::UncutLoop);
        assert!(graph(&[(0, 1)], &[], &[(0, None), (0, None)]).resolve().is_ok());
    }

    #[test]
    fn branches_and_kept_connections_give_each_node_one_root() {
        let mut random = Random::new(1);
        for _ in 0..200 {
            let branches: Vec<_> = (0..10).map(|link| (2 * link, 2 * link + 1)).collect();
            let connections: Vec<_> = (0..18).map(|_| (random.below(20) as u32, random.below(20) as u32)).collect();
            let roots: Vec<_> = (0..10).map(|link| (2 * link, (random.below(5) > 0).then_some(0.0))).collect();
            let forest = graph(&branches, &connections, &roots).resolve().unwrap();
            let kept = connections.iter().zip(&forest.roles).filter(|edge| *edge.1 == Role::Kept).map(|edge| edge.0);
            let ground: Vec<_> = forest.roots.iter().map(|root| (root.0, 20)).collect();
            let mut tree = Partition::default();
            let edges: Vec<_> = branches.iter().chain(kept).chain(&ground).collect();
            assert_eq!(edges.len(), 20);
            for &(a, b) in edges {
                let (a, b) = (tree.add(a), tree.add(b));
                assert!(tree.join(a, b));
            }
        }
    }
}
