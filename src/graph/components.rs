//! Strong components (Tarjan) and connected components.

use super::{Lists, NONE};

/// The strong components of a directed graph, each after all that it has an edge to.
pub fn strong_components(edges: &Lists<u32>) -> Lists<u32> {
    const UNSEEN: u32 = 0;
    let mut low = vec![UNSEEN; edges.len()];
    let mut components = Lists::default();
    let mut stack: Vec<u32> = Vec::new();
    // A vertex, its next edge, and its height on the stack, which serves as its number.
    let mut path: Vec<(u32, u32, u32)> = Vec::new();
    for root in 0..edges.len() as u32 {
        let mut entering = (low[root as usize] == UNSEEN).then_some(root);
        loop {
            if let Some(vertex) = entering.take() {
                stack.push(vertex);
                low[vertex as usize] = stack.len() as u32;
                path.push((vertex, 0, stack.len() as u32));
            }
            let Some((vertex, edge, height)) = path.last_mut() else { break };
            match edges[*vertex as usize].get(*edge as usize) {
                Some(&next) if low[next as usize] == UNSEEN => entering = Some(next),
                Some(&next) => {
                    low[*vertex as usize] = low[*vertex as usize].min(low[next as usize]);
                    *edge += 1;
                }
                None => {
                    if low[*vertex as usize] == *height {
                        let first = *height as usize - 1;
                        stack[first..].sort_unstable();
                        components.push(stack.drain(first..).inspect(|&member| low[member as usize] = NONE));
                    }
                    path.pop();
                }
            }
        }
    }
    components
}

/// The rows of a bipartite graph with `width` columns, grouped by the columns that connect them.
pub fn connected_components(graph: &Lists<u32>, width: usize) -> Lists<u32> {
    let transposed = graph.transposed(width);
    let (mut component, mut crossed) = (vec![NONE; graph.len()], vec![false; width]);
    let (mut count, mut stack) = (0, Vec::new());
    for root in 0..graph.len() {
        if component[root] != NONE {
            continue;
        }
        component[root] = count;
        stack.push(root);
        while let Some(row) = stack.pop() {
            for &column in graph[row].iter().filter(|&&column| !std::mem::replace(&mut crossed[column as usize], true))
            {
                let fresh = transposed[column as usize].iter().map(|&next| next as usize);
                stack.extend(fresh.filter(|&next| std::mem::replace(&mut component[next], count) == NONE));
            }
        }
        count += 1;
    }
    Lists::grouped(count as usize, component.iter().copied().zip(0..))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::Random;

    #[test]
    fn strong_components_agree_with_the_transitive_closure() {
        let mut random = Random::new(8);
        for _ in 0..300 {
            let size = 1 + random.below(12);
            let edges: Lists<u32> =
                (0..size).map(|_| (0..size as u32).filter(|_| random.below(6) == 0).collect::<Vec<_>>()).collect();
            let mut reach: Vec<u32> =
                (0..size).map(|v| edges[v].iter().fold(1 << v, |set, next| set | 1 << next)).collect();
            for (via, from) in (0..size).flat_map(|via| (0..size).map(move |from| (via, from))) {
                reach[from] |= reach[via] * (reach[from] >> via & 1);
            }
            let place = strong_components(&edges).transposed(size);
            for (a, b) in (0..size).flat_map(|a| (0..size).map(move |b| (a, b))) {
                let (forth, back) = (reach[a] >> b & 1 == 1, reach[b] >> a & 1 == 1);
                assert_eq!(place[a] == place[b], forth && back);
                assert!(!forth || place[a][0] >= place[b][0]);
            }
        }
    }

    #[test]
    fn rows_are_connected_through_columns() {
        let graph: Lists<u32> = [vec![0], vec![1], vec![0, 2], vec![], vec![2]].into_iter().collect();
        assert_eq!(connected_components(&graph, 3), [vec![0, 2, 4], vec![1], vec![3]].into_iter().collect());
    }
}
