//! Approximate minimum degree, after Amestoy, Davis and Duff (1996), in a form that can be stopped.
//!
//! Eliminating a state joins all its neighbours to each other. Those links are not stored: the
//! state becomes a *clique* that lists them, and takes in the cliques that it belonged to. States
//! with the same neighbours are merged, and go together.

use super::Rows;
use crate::runtime::{Job, Result, memory};

const NONE: u32 = u32::MAX;
/// A state with more neighbours than this many times the root of the states would slow every step,
/// and goes last in any case.
const HUB: f64 = 10.0;
const FEWEST_OF_A_HUB: usize = 16;

/// One block of states that are eliminated together.
pub(super) struct Block {
    pub states: f64,
    /// The later states that they are linked to.
    pub neighbours: f64,
}

#[derive(Clone, Copy, Default)]
struct Node {
    /// Its list in [`Search::lists`]: so many cliques, and then states, up to `len` in all.
    start: usize,
    cliques: u32,
    len: u32,
    /// How many states it stands for; 0 once it is merged, eliminated or set aside.
    weight: u32,
    /// For a state, a bound on the weight of its neighbours. For a clique, that of its members.
    degree: u32,
    /// The pivot that last saw it, and for a clique, the weight of its members outside that pivot's.
    seen: u32,
    outside: u32,
    /// The clique that has taken it in, or the state that it goes with.
    parent: u32,
    /// Its neighbours in the list of states of its degree.
    before: u32,
    after: u32,
}

struct Search {
    nodes: Vec<Node>,
    lists: Vec<u32>,
    /// By clique: its members.
    members: Vec<Vec<u32>>,
    /// By degree: the first state in its list. None is below `least`.
    firsts: Vec<u32>,
    least: usize,
    /// The weight of the states that are left, but for the hubs.
    left: u32,
}

/// The states in their order of elimination. `tell` is told of each block.
pub fn order(pattern: &Rows<()>, mut tell: impl FnMut(Block), job: Job) -> Result<Vec<u32>> {
    let mut search = Search::new(pattern, job)?;
    let n = search.nodes.len();
    let hubs = memory::collect((0..n as u32).filter(|&i| search.nodes[i as usize].weight == 0))?;
    let mut pivots = Vec::new();
    let mut unchecked = 0;
    while search.left > 0 {
        let pivot = search.take_least();
        let before = search.left;
        job.check_after(search.eliminate(pivot)?, &mut unchecked)?;
        memory::extend(&mut pivots, [pivot])?;
        let neighbours = search.nodes[pivot as usize].degree as usize + hubs.len();
        tell(Block { states: f64::from(before - search.left), neighbours: neighbours as f64 });
    }
    tell(Block { states: hubs.len() as f64, neighbours: 0.0 });
    let mut states = search.children_first(&pivots)?;
    memory::extend(&mut states, hubs)?;
    Ok(states)
}

impl Search {
    /// Makes the pattern symmetric, without its diagonal and repeats, and sets the hubs aside.
    fn new(pattern: &Rows<()>, job: Job) -> Result<Self> {
        let n = pattern.ends.len() - 1;
        let links =
            |i: usize| pattern.slices(i).0.iter().map(|&j| j as usize).filter(move |&j| j != i);
        let blank = Node { weight: 1, seen: NONE, parent: NONE, ..Node::default() };
        let mut nodes = memory::filled(blank, n)?;
        let mut lists = memory::zeros(2 * pattern.entries())?;
        for i in 0..n {
            links(i).flat_map(|j| [i, j]).for_each(|k| nodes[k].len += 1);
        }
        let mut end = 0;
        for node in &mut nodes {
            node.start = end;
            end += std::mem::take(&mut node.len) as usize;
        }
        for i in 0..n {
            for (from, to) in links(i).flat_map(|j| [(i, j), (j, i)]) {
                lists[nodes[from].start + nodes[from].len as usize] = to as u32;
                nodes[from].len += 1;
            }
            job.check_at(i)?;
        }
        let members = memory::collect((0..n).map(|_| Vec::new()))?;
        let firsts = memory::filled(NONE, n + 1)?;
        let mut search = Self { nodes, lists, members, firsts, least: 0, left: 0 };
        let most = ((HUB * (n as f64).sqrt()) as usize).max(FEWEST_OF_A_HUB);
        for i in 0..n as u32 {
            let Node { start, len, .. } = search.nodes[i as usize];
            let mut distinct = 0;
            for k in start..start + len as usize {
                let j = search.lists[k];
                if std::mem::replace(&mut search.nodes[j as usize].seen, i) != i {
                    search.lists[start + distinct] = j;
                    distinct += 1;
                }
            }
            let node = &mut search.nodes[i as usize];
            node.len = distinct as u32;
            node.degree = distinct as u32;
            if distinct > most {
                node.weight = 0;
            } else {
                search.left += 1;
                search.insert(i);
            }
        }
        search.nodes.iter_mut().for_each(|node| node.seen = NONE);
        Ok(search)
    }

    fn list(&self, i: u32) -> &[u32] {
        let Node { start, len, .. } = self.nodes[i as usize];
        &self.lists[start..][..len as usize]
    }

    fn insert(&mut self, i: u32) {
        let degree = self.nodes[i as usize].degree as usize;
        let after = std::mem::replace(&mut self.firsts[degree], i);
        self.nodes[i as usize].before = NONE;
        self.nodes[i as usize].after = after;
        if after != NONE {
            self.nodes[after as usize].before = i;
        }
        self.least = self.least.min(degree);
    }

    fn remove(&mut self, i: u32) {
        let Node { before, after, degree, .. } = self.nodes[i as usize];
        match before {
            NONE => self.firsts[degree as usize] = after,
            _ => self.nodes[before as usize].after = after,
        }
        if after != NONE {
            self.nodes[after as usize].before = before;
        }
    }

    fn take_least(&mut self) -> u32 {
        while self.firsts[self.least] == NONE {
            self.least += 1;
        }
        let pivot = self.firsts[self.least];
        self.remove(pivot);
        pivot
    }

    /// Makes a clique of the pivot's neighbours. Returns about how many entries that read.
    fn eliminate(&mut self, pivot: u32) -> Result<usize> {
        self.left -= std::mem::take(&mut self.nodes[pivot as usize].weight);
        let mut members = self.gather(pivot)?;
        let mut work = 1;
        for &i in &members {
            let Node { start, cliques, len, weight, .. } = self.nodes[i as usize];
            for &clique in &self.lists[start..][..cliques as usize] {
                let clique = &mut self.nodes[clique as usize];
                if std::mem::replace(&mut clique.seen, pivot) != pivot {
                    clique.outside = clique.degree;
                }
                clique.outside = clique.outside.wrapping_sub(weight);
            }
            work += len as usize;
        }
        let mut digests =
            memory::collect(members.iter().filter_map(|&i| Some((self.update(i, pivot)?, i))))?;
        digests.sort_unstable();
        digests.chunk_by(|a, b| a.0 == b.0).for_each(|alike| self.merge_equals(alike));

        members.retain(|&i| self.nodes[i as usize].weight > 0);
        let total = members.iter().map(|&i| self.nodes[i as usize].weight).sum::<u32>();
        for &i in &members {
            let node = &mut self.nodes[i as usize];
            node.degree = (node.degree + total).min(self.left) - node.weight;
            self.insert(i);
        }
        self.nodes[pivot as usize].degree = total;
        self.members[pivot as usize] = members;
        Ok(work)
    }

    /// The pivot's neighbours, taken out of their lists by degree. It takes in its cliques.
    fn gather(&mut self, pivot: u32) -> Result<Vec<u32>> {
        let own = self.nodes[pivot as usize];
        let cliques = own.cliques as usize;
        let mut members = memory::collect(self.list(pivot)[cliques..].iter().copied())?;
        for k in own.start..own.start + cliques {
            let clique = self.lists[k] as usize;
            if self.nodes[clique].parent == NONE {
                self.nodes[clique].parent = pivot;
                memory::extend(&mut members, std::mem::take(&mut self.members[clique]))?;
            }
        }
        members.retain(|&i| {
            let node = &mut self.nodes[i as usize];
            node.weight > 0 && std::mem::replace(&mut node.seen, pivot) != pivot
        });
        members.iter().for_each(|&i| self.remove(i));
        Ok(members)
    }

    /// Drops from the list of state `i` what the pivot's clique covers, and adds that clique. Returns
    /// a digest of the list; or `None` if nothing else is left, so that the state goes with the pivot.
    fn update(&mut self, i: u32, pivot: u32) -> Option<u32> {
        let Node { start, cliques, len, .. } = self.nodes[i as usize];
        let mut end = start;
        let mut kept_cliques = 0;
        let mut degree = 0u32;
        let mut digest = 0u32;
        for k in 0..len {
            let j = self.lists[start + k as usize];
            let other = &mut self.nodes[j as usize];
            let more = match k < cliques {
                true if other.parent != NONE => 0,
                true if other.outside == 0 => {
                    other.parent = pivot;
                    self.members[j as usize] = Vec::new();
                    0
                }
                true => other.outside,
                false if other.seen == pivot => 0,
                false => other.weight,
            };
            if more > 0 {
                self.lists[end] = j;
                end += 1;
                kept_cliques += usize::from(k < cliques);
                degree = degree.saturating_add(more);
                digest = digest.wrapping_add(j);
            }
        }
        let node = &mut self.nodes[i as usize];
        if end == start {
            node.parent = pivot;
            self.left -= std::mem::take(&mut node.weight);
            return None;
        }
        // The pivot or one of its cliques was dropped, so there is room.
        self.lists[end] = self.lists[start + kept_cliques];
        self.lists[start + kept_cliques] = pivot;
        node.cliques = kept_cliques as u32 + 1;
        node.len = (end + 1 - start) as u32;
        node.degree = node.degree.min(degree);
        Some(digest)
    }

    /// Merges those of some states with one digest whose lists are the same.
    fn merge_equals(&mut self, alike: &[(u32, u32)]) {
        if alike.len() == 1 {
            return;
        }
        for &(_, i) in alike {
            let Node { start, cliques, len, .. } = self.nodes[i as usize];
            let (cliques, states) =
                self.lists[start..][..len as usize].split_at_mut(cliques as usize);
            cliques.sort_unstable();
            states.sort_unstable();
        }
        let mut states: Vec<u32> = alike.iter().map(|&(_, i)| i).collect();
        states.sort_by(|&i, &j| self.list(i).cmp(self.list(j)));
        let mut first = states[0];
        for &i in &states[1..] {
            if self.list(i) == self.list(first) {
                self.nodes[first as usize].weight +=
                    std::mem::take(&mut self.nodes[i as usize].weight);
                self.nodes[i as usize].parent = first;
            } else {
                first = i;
            }
        }
    }

    /// Every state that is no hub, right after all that descends from it. That changes no fill, and
    /// keeps together the rows on which one row of the factors depends.
    fn children_first(&mut self, pivots: &[u32]) -> Result<Vec<u32>> {
        let n = self.nodes.len();
        let mut eldest = memory::filled(NONE, n)?;
        let mut is_pivot = memory::zeros::<bool>(n)?;
        pivots.iter().for_each(|&pivot| is_pivot[pivot as usize] = true);
        // A pivot's cliques come first, in their order, and then the states that go with it.
        let companions = (0..n as u32).filter(|&i| !is_pivot[i as usize]);
        for i in companions.chain(pivots.iter().rev().copied()) {
            let node = &mut self.nodes[i as usize];
            if node.parent != NONE {
                node.after = std::mem::replace(&mut eldest[node.parent as usize], i);
            }
        }
        let mut states = memory::with_capacity(n)?;
        for &root in pivots.iter().filter(|&&pivot| self.nodes[pivot as usize].parent == NONE) {
            let mut i = root;
            while i != NONE {
                match eldest[i as usize] {
                    NONE => {
                        states.push(i);
                        i = self.nodes[i as usize].parent;
                    }
                    child => {
                        eldest[i as usize] = self.nodes[child as usize].after;
                        i = child;
                    }
                }
            }
        }
        Ok(states)
    }
}
