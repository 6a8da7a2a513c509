//! A whole DataGuide in memory, with the size of each subtree.

use std::iter::successors;

use anyhow::Result;
use kakera_proto::v1::{FragmentInfo, GuideResponse, PathInfo};
use tonic::Streaming;

pub struct Paths {
    /// Each directly before its descendants. The first is the document node's.
    pub paths: Vec<Path>,
    pub fragments: Vec<FragmentInfo>,
}

pub struct Path {
    pub info: PathInfo,
    pub parent: Option<usize>,
    /// The index after its last descendant.
    pub end: usize,
    /// Its bytes and its descendants'.
    pub total: u64,
    /// The paths below it that are left out for their depth.
    pub omitted: usize,
}

impl Paths {
    pub async fn receive(mut replies: Streaming<GuideResponse>) -> Result<Self> {
        let mut whole = GuideResponse::default();
        while let Some(reply) = replies.message().await? {
            whole.paths.extend(reply.paths);
            whole.fragments.extend(reply.fragments);
        }
        Ok(Self::new(whole))
    }

    pub fn new(GuideResponse { paths, fragments }: GuideResponse) -> Self {
        let mut ancestors = Vec::new();
        let place = |(index, info): (usize, PathInfo)| {
            ancestors.truncate(info.depth as usize);
            let parent = ancestors.last().copied();
            ancestors.push(index);
            Path { parent, end: index + 1, total: info.bytes, omitted: 0, info }
        };
        let mut paths: Vec<_> = paths.into_iter().enumerate().map(place).collect();
        for index in (0..paths.len()).rev() {
            if let Path { parent: Some(parent), end, total, .. } = paths[index] {
                paths[parent].end = paths[parent].end.max(end);
                paths[parent].total += total;
            }
        }
        Self { paths, fragments }
    }

    pub fn into_response(self) -> GuideResponse {
        let paths = self.paths.into_iter().map(|path| path.info).collect();
        GuideResponse { paths, fragments: self.fragments }
    }

    pub fn children(&self, parent: usize) -> impl Iterator<Item = usize> {
        let inside = move |child: usize| (child < self.paths[parent].end).then_some(child);
        successors(inside(parent + 1), move |&child| inside(self.paths[child].end))
    }

    /// Whether no sibling follows it.
    pub fn is_last(&self, index: usize) -> bool {
        let path = &self.paths[index];
        path.parent.is_none_or(|parent| self.paths[parent].end == path.end)
    }
}
