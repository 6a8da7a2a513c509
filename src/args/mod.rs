//! The command line: its commands, and the rules between options that clap cannot state.

pub mod cluster;
pub mod collections;
mod options;
pub mod partition;
pub mod schema;
pub mod serving;
mod settings;
pub mod stored;
pub mod update;
pub mod upkeep;
mod values;

use std::{env, path::PathBuf};

use clap::{
    Arg, ArgAction, ArgMatches, Args, CommandFactory, FromArgMatches, Parser, Subcommand,
    builder::BoolishValueParser, error::ErrorKind, parser::ValueSource,
};

pub use options::{Bindings, Format, Language, LoadOptions, Question, Selector, variables};
use serving::{Admission, Security, Serving};
pub use settings::{MOST_NESTING, Settings};

use crate::text::is_stdin;

/// A distributed XML database that partitions documents by access frequency
#[derive(Parser)]
#[command(
    name = "kakera",
    version,
    max_term_width = 100,
    after_help = "\
Examples:
  kakera query books.xml '//book[year > 2000]/title'    Ask a file, with no set-up
  kakera load books books.xml                           Keep it as a collection
  kakera query books 'count(//book)'                    Ask the collection
  kakera serve                                          Share the collections by gRPC
  kakera --server 127.0.0.1:7100 list                   Use that server

An option can also come from its KAKERA_* variable, as --max-depth from KAKERA_MAX_DEPTH.
KAKERA_LOG sets what is logged, such as `debug`."
)]
pub struct Invocation {
    /// The data directory [default: `kakera` in the user's data directory]
    #[arg(long, global = true, value_name = "DIR", help_heading = "Store")]
    pub data: Option<PathBuf>,
    /// Use this server instead of an embedded store
    #[arg(long, global = true, value_name = "URL", help_heading = "Store")]
    pub server: Option<String>,
    #[command(subcommand)]
    pub command: Command,
    /// The command's name.
    #[arg(skip)]
    pub name: String,
    #[command(flatten)]
    pub security: Security,
    #[command(flatten)]
    pub settings: Settings,
}

#[derive(Subcommand)]
pub enum Command {
    /// Answer an XPath, XQuery or KF-QL query over a collection or a file
    #[command(after_help = "\
Examples:
  kakera query books.xml '//book[year > 2000]/title'
  kakera query books '//book[author = $who]/title' --var who=Austen --format text
  kakera query feed.xml.gz //a:entry --ns a=http://www.w3.org/2005/Atom --limit 5
  kakera query books --lang xquery 'for $b in //book order by $b/year return $b/title'
  kakera query books --batch queries.txt")]
    Query(Query),
    /// Show how an expression is answered
    #[command(
        after_help = "Example:\n  kakera explain books '//book[year > 2000]/title' --analyze"
    )]
    Explain(Explain),
    #[command(flatten)]
    Collections(collections::Command),
    /// Save, list, run and remove a collection's named queries
    #[command(subcommand, after_help = stored::EXAMPLES)]
    Stored(stored::Command),
    #[command(flatten)]
    Update(update::Command),
    #[command(flatten)]
    Schema(schema::Command),
    #[command(flatten)]
    Partition(partition::Command),
    #[command(flatten)]
    Upkeep(upkeep::Command),
    #[command(flatten)]
    Cluster(cluster::Command),
    /// Show or clear a server's cache of results
    #[command(after_help = "\
Examples:
  kakera --server 127.0.0.1:7100 cache
  kakera --server 127.0.0.1:7100 cache --clear

An embedded store's cache lasts for one command, such as `query --batch` or `query --repeat`.")]
    Cache {
        /// Print JSON, with every entry
        #[arg(long)]
        json: bool,
        /// First drop every entry and reset the counters
        #[arg(long)]
        clear: bool,
    },
    /// Serve the embedded store by gRPC
    #[command(after_help = "Example:\n  kakera serve --data store --listen 127.0.0.1:7100")]
    Serve {
        /// The address to bind; port 0 takes a free one
        #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:7100", value_parser = values::address)]
        listen: String,
        #[command(flatten)]
        admission: Admission,
        #[command(flatten)]
        serving: Serving,
    },
    /// Run a coordinator, which serves clients from fragment nodes
    #[command(after_help = "\
Example:
  kakera coordinator --data catalog --node 127.0.0.1:7101 --node 127.0.0.1:7102")]
    Coordinator {
        /// The address to bind; port 0 takes a free one
        #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:7100", value_parser = values::address)]
        listen: String,
        /// A fragment node; repeat it for each one
        #[arg(long, value_name = "URL", required = true, num_args = 1.., value_delimiter = ',')]
        node: Vec<String>,
        #[command(flatten)]
        cluster: cluster::Options,
        #[command(flatten)]
        admission: Admission,
        #[command(flatten)]
        serving: Serving,
    },
    /// Run a fragment node
    #[command(after_help = "Example:\n  kakera node --data node1 --listen 127.0.0.1:7101")]
    Node {
        /// The address to bind; port 0 takes a free one
        #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:7101", value_parser = values::address)]
        listen: String,
        #[command(flatten)]
        serving: Serving,
    },
    /// Print a script that completes commands and options in a shell
    #[command(after_help = "\
Examples:
  source <(kakera completions bash)
  kakera completions fish > ~/.config/fish/completions/kakera.fish")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

#[derive(Args)]
pub struct Query {
    /// Answer each line of this file with one line of JSON; `-` is standard input
    #[arg(long, value_name = "FILE", conflicts_with_all = ["expression", "file", "stored", "repeat"])]
    pub batch: Option<PathBuf>,
    /// Send the query N times in turn, printing each answer
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = values::positive::<u64>)]
    pub repeat: u64,
    /// Print time, cache outcome, fragments and bytes on standard error
    #[arg(long)]
    pub stats: bool,
    #[command(flatten)]
    pub question: Question,
    #[command(flatten)]
    pub updating: update::Updating,
}

#[derive(Args)]
pub struct Explain {
    /// Also run the query, and show real rows, bytes and times
    #[arg(long)]
    pub analyze: bool,
    #[command(flatten)]
    pub question: Question,
}

/// Exits with status 2 on wrong usage. In the result, at most one of `data` and `server` is set.
pub fn parse() -> Invocation {
    let mut definition = with_variables(Invocation::command());
    let matches = definition.get_matches_mut();
    let mut invocation =
        Invocation::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    invocation.name = matches.subcommand_name().unwrap_or_default().to_owned();
    if let Some((name, matches)) = matches.subcommand()
        && let Err(message) = settle(&mut invocation, matches)
        && let Some(command) = definition.find_subcommand_mut(name)
    {
        command.error(ErrorKind::ArgumentConflict, message).exit();
    }
    invocation
}

fn with_variables(command: clap::Command) -> clap::Command {
    command.mut_args(with_variable).mut_subcommands(with_variables)
}

/// Lets an option come from its variable, unless it is marked `hide_env`. An empty variable counts
/// as unset.
fn with_variable(arg: Arg) -> Arg {
    if arg.is_hide_env_set() {
        return arg;
    }
    let Some(long) =
        arg.get_long().filter(|long| !matches!(*long, "file" | "batch" | "stored" | "clear"))
    else {
        return arg;
    };
    let variable = format!("KAKERA_{}", long.to_uppercase().replace('-', "_"));
    if env::var_os(&variable).is_none_or(|value| value.is_empty()) {
        return arg;
    }
    let arg = arg.env(variable).hide_env_values(true);
    match arg.get_action() {
        ArgAction::SetTrue => arg.value_parser(BoolishValueParser::new()),
        _ => arg,
    }
}

/// Refuses typed options that would have no effect. Variables are set for many commands at once,
/// so those that do not apply are ignored.
fn settle(invocation: &mut Invocation, matches: &ArgMatches) -> Result<(), String> {
    let typed = |id: &str| matches.value_source(id) == Some(ValueSource::CommandLine);
    if typed("data") && typed("server") {
        return Err("--data and --server name two stores; give one".into());
    }
    let settings = typed_options::<Settings>(matches);
    let is_local = match &mut invocation.command {
        Command::Serve { .. } | Command::Coordinator { .. } | Command::Node { .. }
            if typed("server") =>
        {
            return Err("--server is for clients; a server takes --listen".into());
        }
        Command::Node { .. } => match settings.iter().find(|flag| *flag != "page-cache") {
            Some(flag) => return Err(format!("set --{flag} on the coordinator, not on a node")),
            None => true,
        },
        Command::Coordinator { .. } if typed("page_cache") => {
            return Err("set --page-cache on the nodes, not on the coordinator".into());
        }
        Command::Serve { .. } | Command::Coordinator { .. } => true,
        Command::Cluster(cluster::Command::MoveCatalog(_)) if typed("server") => {
            return Err(
                "move-catalog works on a stopped coordinator's --data, not on a server".into()
            );
        }
        Command::Cluster(cluster::Command::MoveCatalog(_)) => true,
        Command::Query(Query { question, batch, .. }) => {
            check_question(question, batch.as_ref(), matches)?;
            question.load.settle_name(&[&question.target], typed("name"));
            question.is_about_file()
        }
        Command::Explain(Explain { question, .. }) => {
            check_question(question, None, matches)?;
            question.load.settle_name(&[&question.target], typed("name"));
            question.is_about_file()
        }
        Command::Collections(collections::Command::Load(load)) => {
            if load.sync && load.paths.iter().any(|path| is_stdin(path)) {
                return Err("--sync is for directories and archives, not standard input".into());
            }
            check_input(&load.paths, &load.options, &[], matches)?;
            load.options.settle_name(&load.paths, typed("name"));
            false
        }
        _ => false,
    };
    if is_local || typed("data") {
        invocation.server = None;
    }
    if invocation.server.is_some() {
        invocation.data = None;
        if let Some(flag) = settings.first() {
            return Err(format!(
                "--{flag} has no effect with --server or KAKERA_SERVER; set it on the server"
            ));
        }
    }
    check_security(invocation, matches)
}

fn check_security(invocation: &Invocation, matches: &ArgMatches) -> Result<(), String> {
    let (security, typed) = (&invocation.security, typed_options::<Security>(matches));
    let among = |flags: &[&str]| typed.iter().find(|flag| flags.contains(&flag.as_str()));
    match &invocation.command {
        Command::Serve { .. }
        | Command::Coordinator { .. }
        | Command::Node { .. }
        | Command::Cluster(cluster::Command::MoveCatalog(_)) => {
            if among(&["token-file"]).is_some() {
                return Err("--token-file is for clients; a server takes --tokens".into());
            } else if security.tls_cert.is_some() != security.tls_key.is_some() {
                return Err("--tls-cert and --tls-key go together; give both".into());
            }
        }
        _ => {
            if let Some(flag) = among(&["tls-cert", "tls-key"]) {
                return Err(format!("--{flag} is for servers; a client takes --token-file"));
            } else if let Some(flag) = typed.first().filter(|_| invocation.server.is_none()) {
                return Err(format!("--{flag} has no effect without --server"));
            }
        }
    }
    Ok(())
}

fn check_question(
    question: &Question,
    batch: Option<&PathBuf>,
    matches: &ArgMatches,
) -> Result<(), String> {
    if question.stored.is_some() {
        let typed = |id: &&str| matches.value_source(id) == Some(ValueSource::CommandLine);
        if question.is_about_file() {
            return Err("--stored is for a collection, and a file has no stored queries".into());
        } else if let Some(id) = ["lang", "ns", "default_ns"].into_iter().find(typed) {
            return Err(format!("a stored query has its own --{}", id.replace('_', "-")));
        }
    }
    match &question.expression {
        None if question.file.is_none() && question.stored.is_none() && batch.is_none() => {
            return Err("an EXPRESSION is needed after the TARGET, or --file".into());
        }
        // `--stast` is valid XPath, but far more likely a slip.
        Some(text) if looks_like_option(text) && !env::args_os().any(|word| word == "--") => {
            return Err(format!(
                "unknown option {text:?}; if it is the expression, put `--` first"
            ));
        }
        _ => {}
    }
    if question.is_about_file() {
        let paths = std::slice::from_ref(&question.target);
        return check_input(paths, &question.load, &[question.file.as_ref(), batch], matches);
    }
    // An XQuery may name files of its own.
    let is_xquery = matches!(question.lang, Language::Xquery);
    let typed = typed_options::<LoadOptions>(matches);
    match typed.iter().find(|flag| !(is_xquery && *flag == "entity-dir")) {
        Some(flag) => Err(format!(
            "--{flag} is for files, and {:?} is a collection: it has no `/` or `.`",
            question.target
        )),
        None => Ok(()),
    }
}

fn check_input(
    paths: &[PathBuf],
    options: &LoadOptions,
    others: &[Option<&PathBuf>],
    matches: &ArgMatches,
) -> Result<(), String> {
    let all = paths.iter().chain(&options.workload).chain(others.iter().copied().flatten());
    if all.filter(|path| is_stdin(path)).count() > 1 {
        return Err("standard input (`-`) can be read only once".into());
    }
    let named = matches.value_source("name") == Some(ValueSource::CommandLine);
    let is_one_file = matches!(paths, [path] if !path.is_dir());
    if named && !is_one_file && !paths.iter().any(|path| is_stdin(path)) {
        return Err("--name is for one file or standard input; --prefix names several".into());
    }
    Ok(())
}

/// The long names of a group's options that are on the command line.
fn typed_options<Group: Args>(matches: &ArgMatches) -> Vec<String> {
    Group::augment_args(clap::Command::new(""))
        .get_arguments()
        .filter(|arg| matches.value_source(arg.get_id().as_str()) == Some(ValueSource::CommandLine))
        .filter_map(|arg| arg.get_long().map(String::from))
        .collect()
}

fn looks_like_option(text: &str) -> bool {
    let name = text.strip_prefix("--").and_then(|rest| rest.split('=').next()).unwrap_or_default();
    name.len() > 1 && name.bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'-')
}

#[test]
fn the_definition_is_consistent() {
    Invocation::command().debug_assert();
}
