//! Replays the files in `tests/scripts` under several cuts, which must not change any answer.

pub mod format;

use serde_json::{Value, json};

use self::format::{Block, Script, item_line, scripts};
use crate::support::{Sandbox, Server};

/// Parts the text, the attributes and the upper levels of any document from one another.
const SCATTERING: &str = "4\t//text()\n3\t//@*\n2\t/*/*/*\n1\t/*/*\n";
const SCATTERED: &[&str] = &["--workload", "scattering.tsv", "--fragments", "5"];

/// A way to store and ask the scripts' documents.
struct Cut {
    name: &'static str,
    /// With none, one process is the whole server.
    nodes: usize,
    server: &'static [&'static str],
    load: &'static [&'static str],
    query: &'static [&'static str],
}

/// Plans are checked, and expectations refreshed, under the first.
const CUTS: [Cut; 3] = [
    Cut { name: "one fragment", nodes: 0, server: &[], load: &["--fragments", "1"], query: &[] },
    Cut { name: "three nodes", nodes: 3, server: &[], load: SCATTERED, query: &[] },
    Cut {
        name: "tiny segments and no indexes",
        nodes: 2,
        server: &["--segment-size", "64"],
        load: SCATTERED,
        query: &["--no-index", "--no-cache"],
    },
];

#[test]
fn every_cut_gives_the_expected_answers() {
    let is_refreshing = std::env::var_os("KAKERA_REFRESH").is_some();
    let mut scripts = scripts();
    let mut faults = Vec::new();
    for (index, cut) in CUTS.iter().enumerate() {
        let database = Database::start(cut);
        for script in &mut scripts {
            let collection = database.load(script);
            let runs = script.blocks.chunk_by_mut(|left, right| left.words == right.words);
            for run in
                runs.filter(|run| run[0].is_question() && (index == 0 || !run[0].is("explain")))
            {
                let answers = database.ask(&collection, run);
                for (block, answers) in run.iter_mut().zip(answers) {
                    if is_refreshing && index == 0 {
                        block.expected = answers[0].clone();
                    }
                    let wrong = answers.iter().find(|answer| **answer != block.expected);
                    faults.extend(wrong.map(|found| report(&script.name, block, cut.name, found)));
                }
            }
            if is_refreshing && index == 0 {
                script.write();
            }
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n\n"));
}

fn report(script: &str, block: &Block, setting: &str, found: &[String]) -> String {
    let Block { line, text, expected, .. } = block;
    let (expected, found) = (expected.join("\n"), found.join("\n"));
    format!(
        "tests/scripts/{script}.script:{line}, with {setting}:\n{text}\nexpected\n{expected}\nfound\n{found}"
    )
}

struct Database<'a> {
    cut: &'a Cut,
    server: Server,
    _nodes: Vec<Server>,
    sandbox: Sandbox,
}

impl<'a> Database<'a> {
    fn start(cut: &'a Cut) -> Self {
        let sandbox = Sandbox::new();
        sandbox.write("scattering.tsv", SCATTERING);
        let start_node = |number| sandbox.start(&["node", "--data", &format!("node-{number}")]);
        let nodes: Vec<_> = (0..cut.nodes).map(start_node).collect();
        let mut arguments =
            vec![if nodes.is_empty() { "serve" } else { "coordinator" }, "--data", "data"];
        arguments.extend(nodes.iter().flat_map(|node| ["--node", &node.url]));
        let server = sandbox.start(&[&arguments, cut.server].concat());
        Self { cut, server, _nodes: nodes, sandbox }
    }

    /// Gives the name of the script's collection.
    fn load(&self, script: &Script) -> String {
        let collection = script.name.replace('/', "-");
        let mut arguments = vec!["load", &collection];
        for (name, content) in script.documents() {
            self.sandbox.write(name, content);
            arguments.push(name);
        }
        self.sandbox.ask(&self.server, &[&arguments, self.cut.load].concat()).ok();
        collection
    }

    /// The answers to each of a run of blocks that have the same command. A query is asked twice,
    /// so that the cache answers too.
    fn ask(&self, collection: &str, run: &[Block]) -> Vec<Vec<Vec<String>>> {
        let words: Vec<_> = run[0].words.iter().map(String::as_str).collect();
        if let ["explain", options @ ..] = &words[..] {
            let explain = |block: &Block| {
                let arguments =
                    [&["explain", collection, "--lang"], options, &["--", &block.text]].concat();
                let plan = self.sandbox.ask(&self.server, &arguments);
                vec![plan.ok().lines().map(|line| format!("> {line}").trim_end().into()).collect()]
            };
            return run.iter().map(explain).collect();
        }
        let mut arguments =
            vec!["--server", &self.server.url, "query", collection, "--batch", "-", "--lang"];
        arguments.extend(&words);
        arguments.extend(self.cut.query.iter().filter(|option| !words.contains(option)));
        let request = |block: &Block| format!("{}\n", json!({"query": block.text})).repeat(2);
        let outcome = self.sandbox.pipe(&arguments, run.iter().map(request).collect::<String>());
        let answers: Vec<_> = outcome.ok().lines().map(answer_lines).collect();
        assert_eq!(answers.len(), 2 * run.len(), "{}", outcome.stderr);
        answers.chunks(2).map(<[_]>::to_vec).collect()
    }
}

fn answer_lines(reply: &str) -> Vec<String> {
    let reply: Value = serde_json::from_str(reply).unwrap();
    if let Some(items) = reply["items"].as_array() {
        return items.iter().map(|item| item_line(item.as_str().unwrap())).collect();
    }
    let [status, message] =
        ["code", "message"].map(|member| reply["error"][member].as_str().unwrap());
    let is_code = |word: &&str| {
        word.starts_with("Q{")
            || word.len() == 8
                && word.bytes().all(|byte| byte.is_ascii_uppercase() || byte.is_ascii_digit())
    };
    vec![format!("! {}", message.split(": ").next().filter(is_code).unwrap_or(status))]
}
