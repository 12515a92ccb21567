//! A graph of things that wait for other things, and its cycles that nothing can break. Knows nothing of locks.
//!
//! An edge is *met* once its target has at most `spare` unmet edges of its own. With no spare that means "has
//! finished"; with some, "enough of what it stands for has".

use std::collections::HashMap;
use std::hash::Hash;

#[derive(Clone, Copy)]
struct Edge {
    from: usize,
    to: usize,
    spare: usize,
}

pub(super) struct Graph<N> {
    nodes: Vec<N>,
    numbers: HashMap<N, usize>,
    edges: Vec<Edge>,
}

#[derive(Clone, Copy)]
enum Visit {
    NotYet,
    OnPath { depth: usize },
    Done,
}

impl<N: Copy + Eq + Hash> Graph<N> {
    pub fn new() -> Self {
        Self { nodes: Vec::new(), numbers: HashMap::new(), edges: Vec::new() }
    }

    fn number(&mut self, node: N) -> usize {
        *self.numbers.entry(node).or_insert_with(|| {
            self.nodes.push(node);
            self.nodes.len() - 1
        })
    }

    /// `from` cannot finish before `to` has.
    pub fn add(&mut self, from: N, to: N) {
        self.add_with_spare(from, to, 0);
    }

    pub fn add_with_spare(&mut self, from: N, to: N, spare: usize) {
        let (from, to) = (self.number(from), self.number(to));
        self.edges.push(Edge { from, to, spare });
    }

    /// Lets everything finish that can. Returns, for each node, what it still waits for, in the order of adding.
    fn reduce(&self) -> Vec<Vec<usize>> {
        let mut unmet = vec![0; self.nodes.len()];
        let mut incoming = vec![Vec::new(); self.nodes.len()];
        for edge in &self.edges {
            unmet[edge.from] += 1;
            incoming[edge.to].push(edge);
        }
        incoming.iter_mut().for_each(|edges| edges.sort_unstable_by_key(|edge| edge.spare));
        let mut changed: Vec<_> = (0..self.nodes.len()).collect();
        while let Some(node) = changed.pop() {
            while let Some(edge) = incoming[node].pop_if(|edge| edge.spare >= unmet[node]) {
                unmet[edge.from] -= 1;
                changed.push(edge.from);
            }
        }
        let mut targets = vec![Vec::new(); self.nodes.len()];
        for edge in self.edges.iter().filter(|edge| edge.spare < unmet[edge.to]) {
            targets[edge.from].push(edge.to);
        }
        targets
    }

    /// Cycles of edges that will never be met. They share no node, and every other such cycle touches one of them.
    pub fn cycles(&self) -> Vec<Vec<N>> {
        let mut targets: Vec<_> = self.reduce().into_iter().map(Vec::into_iter).collect();
        let mut visits = vec![Visit::NotYet; self.nodes.len()];
        // A queue makes a path as long as itself, which is too deep for recursion.
        let (mut path, mut cycles) = (Vec::<usize>::new(), Vec::new());
        let mut roots = 0..self.nodes.len();
        loop {
            let next = match path.last() {
                None => roots.next(),
                Some(&node) => targets[node].next(),
            };
            let keep = match next.map(|node| (node, visits[node])) {
                None if path.is_empty() => return cycles,
                None => path.len() - 1,
                Some((_, Visit::Done)) => continue,
                Some((node, Visit::NotYet)) => {
                    visits[node] = Visit::OnPath { depth: path.len() };
                    path.push(node);
                    continue;
                }
                Some((_, Visit::OnPath { depth })) => {
                    cycles.push(path[depth..].iter().map(|&node| self.nodes[node]).collect());
                    depth
                }
            };
            path.drain(keep..).for_each(|node| visits[node] = Visit::Done);
        }
    }
}
