//! Limits and sizes of the coordinator or node that runs in this process.

use clap::Args;
use kakera_coordinator::{CacheSettings, Config, Limits};

use super::values::{Size, positive};

#[derive(Args)]
#[command(next_help_heading = "Limits (for servers and embedded stores)")]
pub struct Settings {
    /// Elements nested in one another
    #[arg(long, global = true, value_name = "N")]
    #[arg(default_value_t = Limits::default().xml.depth, value_parser = positive::<usize>)]
    max_depth: usize,
    /// Characters in one name
    #[arg(long, global = true, value_name = "N")]
    #[arg(default_value_t = Limits::default().xml.name_length, value_parser = positive::<usize>)]
    max_name_length: usize,
    /// Attributes on one element
    #[arg(long, global = true, value_name = "N")]
    #[arg(default_value_t = Limits::default().xml.attributes, value_parser = positive::<usize>)]
    max_attributes: usize,
    /// How many times over entities may grow a document
    #[arg(long, global = true, value_name = "N")]
    #[arg(default_value_t = Limits::default().xml.entity_ratio, value_parser = positive::<u64>)]
    max_entity_ratio: u64,
    /// Bytes in one tag, comment, processing instruction or DTD
    #[arg(long, global = true, value_name = "SIZE")]
    #[arg(default_value_t = Size(Limits::default().xml.markup as u64))]
    max_markup: Size,
    /// Distinct paths in one collection
    #[arg(long, global = true, value_name = "N")]
    #[arg(default_value_t = Limits::default().paths, value_parser = positive::<usize>)]
    max_paths: usize,
    /// Bytes in one query
    #[arg(long, global = true, value_name = "SIZE")]
    #[arg(default_value_t = Size(Limits::default().query.length as u64))]
    max_query_length: Size,
    /// Expressions nested in one another
    #[arg(long, global = true, value_name = "N")]
    #[arg(default_value_t = Limits::default().query.nesting, value_parser = nesting)]
    max_query_nesting: usize,
    /// Memory for the running queries of one process
    #[arg(long, global = true, value_name = "SIZE")]
    #[arg(default_value_t = Size(Limits::default().query_memory))]
    max_query_memory: Size,
    /// Sorts, groupings and joins move to disk once the running queries hold this much
    #[arg(long, global = true, value_name = "SIZE")]
    #[arg(default_value_t = Size(Limits::default().spill_after))]
    spill_after: Size,
    /// Temporary disk space for sorts, groupings and joins that outgrow memory
    #[arg(long, global = true, value_name = "SIZE")]
    #[arg(default_value_t = Size(Limits::default().spill_bytes))]
    max_spill: Size,
    /// Memory for a node's decoded pages
    #[arg(long, global = true, value_name = "SIZE")]
    #[arg(default_value_t = Size(kakera_fragment_node::Config::default().page_cache_bytes))]
    page_cache: Size,
    /// Memory for the coordinator's cache of results; 0 turns it off
    #[arg(long, global = true, value_name = "SIZE")]
    #[arg(default_value_t = Size(CacheSettings::default().capacity as u64))]
    cache_size: Size,
    /// A cached entry is narrowed to a part that has more than this share of its use
    #[arg(long, global = true, value_name = "P")]
    #[arg(default_value_t = CacheSettings::default().locality, value_parser = share)]
    cache_locality: f64,
    /// The run of document order that is stored as one unit
    #[arg(long, global = true, hide = true, value_name = "SIZE")]
    #[arg(default_value_t = Size(Config::default().segment_bytes as u64))]
    segment_size: Size,
}

/// Passes over a query recurse, and deeper ones could overflow a thread's stack.
pub const MOST_NESTING: usize = 512;

fn nesting(text: &str) -> Result<usize, String> {
    let nesting = positive(text).ok().filter(|&nesting| nesting <= MOST_NESTING);
    nesting.ok_or_else(|| format!("write a whole number from 1 to {MOST_NESTING}"))
}

fn share(text: &str) -> Result<f64, String> {
    let share = text.parse().ok().filter(|share| (0.5..=1.0).contains(share));
    share.ok_or_else(|| "write a number from 0.5 to 1".to_owned())
}

impl Settings {
    pub fn coordinator(&self) -> Config {
        let mut limits = Limits {
            query: self.query_limits(),
            paths: self.max_paths,
            query_memory: self.max_query_memory.0,
            spill_after: self.spill_after.0,
            spill_bytes: self.max_spill.0,
            ..Limits::default()
        };
        limits.xml.depth = self.max_depth;
        limits.xml.name_length = self.max_name_length;
        limits.xml.attributes = self.max_attributes;
        limits.xml.entity_ratio = self.max_entity_ratio;
        limits.xml.markup = self.max_markup.in_memory();
        let cache =
            CacheSettings { capacity: self.cache_size.in_memory(), locality: self.cache_locality };
        Config { limits, cache, segment_bytes: self.segment_size.in_memory(), ..Config::default() }
    }

    pub fn query_limits(&self) -> kakera_xpath::Limits {
        let length = self.max_query_length.in_memory();
        kakera_xpath::Limits { length, nesting: self.max_query_nesting }
    }

    pub fn node(&self) -> kakera_fragment_node::Config {
        kakera_fragment_node::Config { page_cache_bytes: self.page_cache.0, ..Default::default() }
    }
}
