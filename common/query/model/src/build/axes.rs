//! The axes of a constructed tree.

use std::iter::{once, successors};

use super::arena::{Arena, id};
use crate::{Axis, Flow, NodeId, NodeKind, NodeTest, Result, Step, memory};

type Visit<'a> = &'a mut dyn FnMut(NodeId) -> Result<Flow>;

impl Arena {
    pub(super) fn follow(&self, from: u32, steps: &[Step], visit: Visit<'_>) -> Result<Flow> {
        /// Each step that is streamed takes some stack.
        const MOST_STREAMED: usize = 16;
        let is_disjoint = |it: &Step| matches!(it.axis, Axis::Child | Axis::Attribute);
        match steps {
            [] => visit(id(from)),
            [step] => self.step(from, step, visit),
            // No result of such a step is inside another, so what follows comes in order.
            [step, rest @ ..] if is_disjoint(step) && rest.len() < MOST_STREAMED => {
                self.step(from, step, &mut |next| self.follow(next.row, rest, visit))
            }
            _ => self.visit_all(self.reach(from, steps)?.into_iter(), &NodeTest::default(), visit),
        }
    }

    /// The rows that downward steps reach, in document order.
    fn reach(&self, from: u32, mut steps: &[Step]) -> Result<Vec<u32>> {
        let mut rows = vec![from];
        while let [first, rest @ ..] = steps {
            let joined;
            let step;
            (step, steps) = match rest {
                [next @ Step { axis: Axis::Child, .. }, rest @ ..]
                    if first.axis == Axis::DescendantOrSelf
                        && first.test == NodeTest::default() =>
                {
                    joined = Step { axis: Axis::Descendant, test: next.test.clone() };
                    (&joined, rest)
                }
                _ => (first, rest),
            };
            rows = self.step_from_all(&rows, step)?;
        }
        Ok(rows)
    }

    fn step_from_all(&self, rows: &[u32], step: &Step) -> Result<Vec<u32>> {
        let is_deep = matches!(step.axis, Axis::Descendant | Axis::DescendantOrSelf);
        let mut found = Vec::new();
        let mut searched_to = 0;
        for &row in rows {
            if is_deep && row < searched_to && !self.is_attribute(row) {
                continue;
            }
            searched_to = searched_to.max(self.row(row).end);
            let _ = self.step(row, step, &mut |node| {
                found.push(node.row);
                Ok(Flow::Continue)
            })?;
        }
        found.sort_unstable();
        Ok(found)
    }

    fn step(&self, from: u32, step: &Step, visit: Visit<'_>) -> Result<Flow> {
        let test = &step.test;
        let end = self.row(from).end;
        let is_content = |at: &u32| !self.is_attribute(*at);
        let has_siblings = from > 0 && !self.is_attribute(from);
        match step.axis {
            Axis::SelfNode => self.visit_all(once(from), test, visit),
            Axis::Attribute => self.visit_all(self.attributes(from), test, visit),
            Axis::Child => {
                self.visit_all(self.siblings(from + 1, end).filter(is_content), test, visit)
            }
            Axis::Descendant => self.visit_all((from + 1..end).filter(is_content), test, visit),
            Axis::DescendantOrSelf => {
                self.visit_all((from..end).filter(|at| *at == from || is_content(at)), test, visit)
            }
            Axis::Parent => self.visit_all(self.upward(from).skip(1).take(1), test, visit),
            Axis::Ancestor => self.visit_all(self.upward(from).skip(1), test, visit),
            Axis::AncestorOrSelf => self.visit_all(self.upward(from), test, visit),
            Axis::FollowingSibling | Axis::PrecedingSibling if !has_siblings => Ok(Flow::Continue),
            Axis::FollowingSibling => {
                let last = self.row(self.row(from).parent).end;
                self.visit_all(self.siblings(end, last), test, visit)
            }
            Axis::PrecedingSibling => {
                let earlier = successors(self.previous(from), |&at| self.previous(at));
                self.visit_all(earlier, test, visit)
            }
            Axis::Following => {
                self.visit_all((end..self.row(0).end).filter(is_content), test, visit)
            }
            Axis::Preceding => {
                let earlier = (0..from).rev().filter(|&at| self.row(at).end <= from);
                self.visit_all(earlier.filter(is_content), test, visit)
            }
        }
    }

    #[inline]
    fn visit_all(
        &self,
        rows: impl Iterator<Item = u32>,
        test: &NodeTest,
        visit: Visit<'_>,
    ) -> Result<Flow> {
        for at in rows {
            memory::tick()?;
            if self.row(at).matches(test) && visit(id(at))? == Flow::Stop {
                return Ok(Flow::Stop);
            }
        }
        Ok(Flow::Continue)
    }

    #[inline]
    fn is_attribute(&self, at: u32) -> bool {
        self.row(at).kind == NodeKind::Attribute
    }

    pub(super) fn attributes(&self, of: u32) -> impl Iterator<Item = u32> {
        (of + 1..self.row(of).end).take_while(|&at| self.is_attribute(at))
    }

    fn siblings(&self, first: u32, end: u32) -> impl Iterator<Item = u32> {
        let before_end = move |at: u32| (at < end).then_some(at);
        successors(before_end(first), move |&at| before_end(self.row(at).end))
    }

    fn upward(&self, from: u32) -> impl Iterator<Item = u32> {
        successors(Some(from), |&at| (at > 0).then(|| self.row(at).parent))
    }

    /// The sibling before a child.
    fn previous(&self, child: u32) -> Option<u32> {
        let parent = self.row(child).parent;
        let mut inside = self.upward(child - 1).take_while(|&at| at != parent);
        inside.find(|&at| self.row(at).parent == parent).filter(|&at| !self.is_attribute(at))
    }
}
