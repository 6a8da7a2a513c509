//! Passes over the nodes whose values cannot contain a string, by the text index.

use std::{ops::Range, sync::Arc};

use kakera_block::{
    BlockId, OPEN, escape,
    page::{Bucket, Grams, Head, Span},
};
use kakera_guide::Kind;
use kakera_plan::Test;

use crate::{Result, context::Context};

/// More trigrams than this rule out little more.
const MOST_BUCKETS: usize = 12;

/// The buckets of a string as attribute values have it, and as text nodes do.
pub(crate) struct Needle([Vec<Bucket>; 2]);

impl Needle {
    pub fn new(test: &Test) -> Option<Self> {
        let Test::MayContain(text) = test else { return None };
        Some(Self([Kind::Attribute, Kind::Text].map(|kind| {
            let mut buckets = Bucket::all_in(&escape::value(kind, text.as_bytes()));
            buckets.truncate(MOST_BUCKETS);
            buckets
        })))
    }

    /// Narrows `ranges` to the rows that may contain it. A block with no index rules out none.
    pub fn sift(
        &self,
        (block, head, kind): (BlockId, &Head, Kind),
        spans: &[Span],
        ranges: &mut Vec<Range<usize>>,
        context: &Context,
    ) -> Result<()> {
        if head.grams_page == 0 || ranges.is_empty() {
            return Ok(());
        }
        let open = |&bucket: &Bucket| {
            Ok((bucket, context.page(block, head.grams_page.saturating_add(bucket.page))?))
        };
        let buckets = self.0[usize::from(kind != Kind::Attribute)].iter().map(open);
        let buckets: Vec<(Bucket, Arc<Grams>)> = buckets.collect::<Result<_>>()?;
        let may_contain = |&row: &usize| {
            let Span { start, end } = spans[row];
            let zones = start >> head.zone_bits..=(end - 1) >> head.zone_bits;
            end == OPEN || buckets.iter().all(|(bucket, page)| page.any(*bucket, zones.clone()))
        };
        *ranges = ranges.drain(..).flatten().filter(may_contain).map(|row| row..row + 1).collect();
        Ok(())
    }
}
