//! The arguments of `guide`, `workload` and `repartition`.

use clap::Subcommand;

#[derive(Subcommand)]
pub enum Command {
    /// Show a collection's paths, and the fragments that hold them
    #[command(after_help = "Examples:\n  kakera guide books\n  kakera guide books --json")]
    Guide {
        /// The collection
        name: String,
        /// Print JSON instead of a tree
        #[arg(long)]
        json: bool,
    },
}
