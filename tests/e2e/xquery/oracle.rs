//! The second tier: the same questions to BaseX.

use std::{env, fs, path::Path, process::Command};

use super::{batch, brief, read};
use crate::{scripts::format::scripts, support::Sandbox};

/// Answers each query of a file, in the form of `brief`.
const DRIVER: &str = r#"
    declare variable $queries external;
    string-join(
      for $query in tokenize(file:read-text($queries), '&#10;====&#10;')
      return try {
        string-join(
          for $item in xquery:eval($query, map { '': collection('data') })
          return typeswitch ($item)
            case attribute() return name($item) || '="' || $item || '"'
            case node() return serialize($item, map { 'indent': 'no' })
            default return string($item),
          ' | ')
      } catch * { local-name-from-QName($err:code) },
      '&#10;====&#10;')"#;

/// BaseX would take a folder's files in the file system's order.
fn ask_basex(sandbox: &Sandbox, files: &[impl AsRef<Path>], queries: &[&str]) -> Vec<String> {
    sandbox.write("queries.txt", queries.join("\n====\n"));
    sandbox.write("driver.xq", DRIVER);
    let added = files.iter().map(|file| format!("ADD {}\n", file.as_ref().display()));
    let added: String = added.collect();
    sandbox.write("load.bxs", format!("SET CHOP false\nCREATE DB data\n{added}"));
    let mut basex = Command::new("basex");
    basex.args(["-c", "load.bxs", "-bqueries=queries.txt", "driver.xq"]);
    basex.env(
        "JAVA_TOOL_OPTIONS",
        "-Dorg.basex.path=. -Dorg.basex.DBPATH=basex -Dfile.encoding=UTF-8",
    );
    let output = basex.current_dir(sandbox.path("")).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let answers = String::from_utf8(output.stdout).unwrap();
    let answers: Vec<_> = answers.split("\n====\n").map(str::to_owned).collect();
    assert_eq!(answers.len(), queries.len());
    answers
}

/// The first tier holds Kakera to the same answers.
#[test]
#[ignore = "second tier: needs basex"]
fn basex_gives_the_expected_answers() {
    for script in scripts().iter().filter(|it| it.blocks.iter().any(|block| block.is("oracle"))) {
        let sandbox = Sandbox::new();
        let documents = script.documents().inspect(|(name, content)| sandbox.write(name, content));
        let files: Vec<_> = documents.map(|(name, _)| name).collect();
        let blocks: Vec<_> = script.blocks.iter().filter(|it| it.words == ["xquery"]).collect();
        let queries: Vec<_> = blocks.iter().map(|block| &*block.text).collect();
        for (block, answer) in blocks.iter().zip(ask_basex(&sandbox, &files, &queries)) {
            let place = format!("tests/scripts/{}.script:{}", script.name, block.line);
            assert_eq!(answer, block.expected_values().collect::<Vec<_>>().join(" | "), "{place}");
        }
    }
}

#[test]
#[ignore = "second tier: needs basex, and the Shakespeare plays in the folder $PLAYS"]
fn the_papers_queries_agree_in_both_languages_and_with_basex() {
    let (sandbox, folder) = (Sandbox::new(), env::var("PLAYS").unwrap());
    let files =
        fs::read_dir(&folder).unwrap().map(|file| file.unwrap().path().canonicalize().unwrap());
    let mut files: Vec<_> =
        files.filter(|file| file.extension().is_some_and(|it| it == "xml")).collect();
    files.sort();
    let names: Vec<_> = files.iter().map(|file| file.to_str().unwrap()).collect();
    sandbox.run(&[&["load", "plays", "--fragments", "3"], &names[..]].concat()).ok();

    let papers = ["q9", "q10", "q11"];
    let own = read("tests/e2e/xquery/plays.txt");
    let queries = papers.map(|name| read(&format!("examples/kfql/{name}.xq")));
    let queries: Vec<_> = queries.iter().map(|query| &**query).chain(own.lines()).collect();
    let expected = ask_basex(&sandbox, &files, &queries);
    for ((query, expected), reply) in
        queries.iter().zip(&expected).zip(batch(&sandbox, &["query", "plays"], queries.clone()))
    {
        assert!(
            expected.len() > 8 && brief(&reply) == *expected,
            "{query}\n{expected:.300}\n{:.300}",
            brief(&reply)
        );
    }
    for (name, expected) in papers.iter().zip(&expected) {
        let query = read(&format!("examples/kfql/{name}.xml"));
        let answer = sandbox.run(&["query", "plays", "--lang", "kfql", &query]);
        assert!(answer.ok().trim_end() == expected, "{name}: {:.300}", answer.stdout);
    }
}
