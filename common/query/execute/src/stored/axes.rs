//! The axes, each as some paths' nodes in one stretch of order IDs.

use std::{ops::Range, rc::Rc};

use kakera_block::{Position, position};
use kakera_guide::ROOT;
use kakera_model::{Axis, Flow, NodeId, Path, Result, Step};

use super::{StoredTree, Visit, columns::Direction, passes, targets::Targets};

/// The distance between the order IDs of two neighbouring bytes.
#[inline]
pub(super) fn one_byte() -> Position {
    position(0, 1)
}

/// The targets in a stretch of order IDs, in one direction.
type Stretch = (Rc<Targets>, Range<Position>, Direction);

impl StoredTree {
    #[inline]
    pub(super) fn follow(&self, node: NodeId, path: &Path, visit: Visit<'_>) -> Result<Flow> {
        let guide = self.guide();
        match path.steps() {
            [Step { axis: Axis::SelfNode, test }] if passes(guide, node.path, test) => visit(node),
            [Step { axis: Axis::SelfNode, .. }] => Ok(Flow::Continue),
            [Step { axis: Axis::Parent, test }] => match guide.parent(node.path) {
                Some(parent) if passes(guide, parent, test) => {
                    visit(self.ancestor_on(parent, node)?)
                }
                _ => Ok(Flow::Continue),
            },
            [Step { axis: Axis::Ancestor, .. }] => {
                // A parent's path is lower than its children's, so the nearest comes last.
                for &ancestor in self.targets(node.path, path).paths.iter().rev() {
                    if visit(self.ancestor_on(ancestor, node)?)? == Flow::Stop {
                        return Ok(Flow::Stop);
                    }
                }
                Ok(Flow::Continue)
            }
            [Step { axis: Axis::AncestorOrSelf, test }] => {
                let line = [node.path].into_iter().chain(guide.ancestors(node.path));
                for ancestor in line.filter(|&path| passes(guide, path, test)) {
                    if visit(self.ancestor_on(ancestor, node)?)? == Flow::Stop {
                        return Ok(Flow::Stop);
                    }
                }
                Ok(Flow::Continue)
            }
            [Step { axis: Axis::Preceding, test }] => {
                let before = self.ancestor_on(ROOT, node)?.order..node.order;
                self.visit(&self.passing(test, false), before, Direction::Backward, &mut |other| {
                    if self.end(other)? <= node.order { visit(other) } else { Ok(Flow::Continue) }
                })
            }
            _ => match self.stretch(node, path)? {
                Some((targets, within, direction)) => {
                    self.visit(&targets, within, direction, visit)
                }
                None => Ok(Flow::Continue),
            },
        }
    }

    pub(super) fn count_along(&self, node: NodeId, path: &Path) -> Result<u64> {
        use Axis::*;
        match path.steps() {
            // A node has one ancestor on each path above its own.
            [Step { axis: Ancestor, .. }] => Ok(self.targets(node.path, path).paths.len() as u64),
            [Step { axis: SelfNode | Parent | AncestorOrSelf | Preceding, .. }] => {
                let mut count = 0;
                let _ = self.follow(node, path, &mut |_| {
                    count += 1;
                    Ok(Flow::Continue)
                })?;
                Ok(count)
            }
            _ => (self.stretch(node, path)?)
                .map_or(Ok(0), |(targets, within, _)| self.count_in(&targets, within)),
        }
    }

    /// For downward steps, siblings and `following`: where all the targets are selected.
    #[inline]
    fn stretch(&self, node: NodeId, path: &Path) -> Result<Option<Stretch>> {
        use {Axis::*, Direction::*};
        let guide = self.guide();
        Ok(match path.steps() {
            [Step { axis: axis @ (FollowingSibling | PrecedingSibling), .. }] => {
                let parent = guide.parent(node.path).filter(|_| guide.kind(node.path).is_child());
                let Some(parent) = parent else { return Ok(None) };
                let targets = self.targets(parent, path);
                if targets.paths.is_empty() {
                    return Ok(None);
                }
                let parent = self.ancestor_on(parent, node)?;
                Some(match axis {
                    FollowingSibling => (targets, self.end(node)?..self.end(parent)?, Forward),
                    _ => (targets, parent.order + one_byte()..node.order, Backward),
                })
            }
            [Step { axis: Following, test }] => {
                let after = self.end(node)?..self.end(self.ancestor_on(ROOT, node)?)?;
                Some((self.passing(test, false), after, Forward))
            }
            _ => {
                let targets = self.targets(node.path, path);
                let has_self = targets.paths.first() == Some(&node.path);
                let start = if has_self { node.order } else { node.order + one_byte() };
                Some((targets, start..self.end(node)?, Forward))
            }
        })
    }
}
