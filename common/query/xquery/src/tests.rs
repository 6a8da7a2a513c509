//! Queries over no stored data. The end-to-end tests have those that need some.

use super::*;

#[derive(Default)]
struct Client {
    received: Vec<u8>,
    /// It goes once it has received something.
    leaves: bool,
}

impl Host for Client {
    fn open(&mut self, _: &str) -> Result<Option<Arc<Layout>>> {
        Ok(None)
    }

    fn is_empty(&mut self, _: Want) -> Result<bool> {
        Ok(true)
    }

    fn fetch(&mut self, _: Want) -> Result<Arc<Table>> {
        Ok(Arc::new(Table::Numbers(vec![0.0])))
    }

    fn xml(&mut self, _: &Arc<Want>, _: bool) -> Result<Option<Chunk>> {
        Ok(None)
    }

    fn send(&mut self, chunk: Chunk) -> Result<()> {
        self.received.extend_from_slice(&chunk.data);
        Ok(())
    }

    fn is_cancelled(&self) -> bool {
        self.leaves && !self.received.is_empty()
    }
}

fn ask(text: &str, client: &mut Client) -> Result<String> {
    let layout = Arc::new(Layout::new(Default::default(), Vec::new()).unwrap());
    let (bindings, limits) = (&Bindings::default(), &Limits::default());
    let (language, source) = (Language::Xquery, Source { name: "none".into(), layout });
    let program =
        compile(Request { language, text, bindings, limits, source, document: None }, client)?;
    let run = Run { format: Format::Xml, limit: None, memory: 16 << 20, fetched: Vec::new() };
    let last = program.run(run, client)?;
    Ok(String::from_utf8([&client.received[..], &last.data].concat()).unwrap())
}

fn answer(text: &str) -> String {
    ask(text, &mut Client::default()).unwrap_or_else(|error| error.to_string())
}

/// A xorshift generator.
fn below(state: &mut u64, bound: usize) -> usize {
    *state ^= *state << 13;
    *state ^= *state >> 7;
    *state ^= *state << 17;
    *state as usize % bound
}

#[test]
fn a_join_gives_what_comparing_every_pair_gives() {
    let pools = [
        &["1", "2.5", "2", "2e0", "0e0 div 0", "-0e0", "0", "9007199254740993", "9007199254740992"]
            [..],
        &["'a'", "'b'", "''", "'10'", "<u>a</u>", "<u>9</u>"],
        &["<u>1</u>", "<u>2.0</u>", "<u>10</u>", "<u> 2</u>", "<u>NaN</u>"],
        &["1", "2", "3", "2.5", "1e1"],
    ];
    let state = &mut 9;
    for round in 0..600 {
        let mut side = |length: usize| {
            let pool = pools[below(state, pools.len())];
            (0..length).map(|_| pool[below(state, pool.len())]).collect::<Vec<_>>().join(", ")
        };
        let start = format!("let $a := ({}), $b := ({}) for $x in $a", side(4), side(12));
        let how = ["=", "<", "<=", ">", ">=", "eq", "lt"][round % 7];
        let key = if round % 7 < 5 && round % 2 == 0 { "subsequence($b, $i, 2)" } else { "$b[$i]" };
        let query = |test: String| {
            answer(
                &format!("{start} return <m>{{for $i in $all where {test} return $i}}</m>")
                    .replacen("let", "let $all := 1 to 12 let", 1),
            )
        };
        let joined = query(format!("{key} {how} $x"));
        let scanned = query(format!("boolean({key} {how} $x)"));
        assert_eq!(
            joined.split(" (at").next(),
            scanned.split(" (at").next(),
            "{start} {key} {how}"
        );
    }
}

#[test]
fn a_long_answer_is_sent_as_it_is_made_and_stops_with_its_client() {
    let mut client = Client::default();
    let whole = ask("<all>{(1 to 50000) ! <n>{.}</n>}</all>", &mut client).unwrap();
    assert!(whole.ends_with("<n>50000</n></all>\n") && client.received.len() > whole.len() / 2);
    let gone = &mut Client { leaves: true, ..Client::default() };
    assert_eq!(ask("1 to 1000000000000", gone).unwrap_err().fault(), Fault::Stopped);
}

#[test]
fn memory_that_is_let_go_counts_no_more() {
    let strings = "for $i in 1 to 200 return string-join((1 to 100) ! $wide, string($i))";
    let start = "let $wide := string-join((1 to 1000) ! 'x') return";
    assert_eq!(answer(&format!("{start} count({strings})")), "200\n");
    assert_eq!(answer("sum(for $i in 1 to 800000 return 1)"), "800000\n");
    assert!(answer(&format!("{start} count(reverse({strings}))")).contains("--max-query-memory"));
}

#[test]
fn parameters_are_the_variables_that_a_caller_may_bind() {
    let names =
        |language, text| parameters(language, text, &Bindings::default(), &Limits::default());
    let prolog = "declare variable $b external; declare variable $a external := 1; \
                  declare variable $c := 2; $a";
    assert_eq!(names(Language::Xquery, prolog).unwrap(), ["a", "b"]);
    assert!(names(Language::Xquery, "$x").unwrap_err().to_string().starts_with("XPST0008"));
    let kfql = "<kf:query xmlns:kf='k'><kf:select>$own $given</kf:select>\
                <kf:from path='uix://root'><a>$own</a></kf:from></kf:query>";
    assert_eq!(names(Language::Kfql, kfql).unwrap(), ["given"]);
}

#[test]
fn no_jumble_of_tokens_panics() {
    let tokens: Vec<_> = "for~let~$x~in~:=~return~where~group by~order by~count~if~then~else~(~)~[~]~{~}~<a~>~</a>~/>~ b=\"~\"~'~/~//~.~..~@~*~,~1~2.5~1e~to~!~||~=~<~-~é~&~&#1;~(:~:)~<!--~-->~<?~?>~text~element~a:b~Q{~::~self~ xmlns=\"~<a b='1'>t<c/></a>~(1, 2)~for $x in (1, <a/>)~string(~instance of~node()"
        .split('~')
        .collect();
    let (state, mut answered) = (&mut 5, 0);
    for _ in 0..20_000 {
        let (length, gap) = (1 + below(state, 6), [" ", ""][below(state, 2)]);
        let all: Vec<_> = (0..length).map(|_| tokens[below(state, tokens.len())]).collect();
        match ask(&all.join(gap), &mut Client::default()) {
            Ok(_) => answered += 1,
            Err(error) => assert_eq!(error.fault(), Fault::Query, "{all:?}: {error}"),
        }
    }
    assert!(answered > 500, "{answered}");
}
