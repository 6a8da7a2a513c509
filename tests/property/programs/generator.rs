//! Random XQuery expressions. `§` stands for the documents, which are stored or constructed.

use fastrand::Rng;

use crate::pick;

pub struct Generator<'a> {
    pub random: &'a mut Rng,
    vars: usize,
}

const TESTS: [&str; 8] = ["*", "*", "*:a", "*:a", "*:b", "*:c", "node()", "text()"];
const AXES: [&str; 14] = [
    "child",
    "child",
    "child",
    "descendant",
    "descendant",
    "descendant-or-self",
    "self",
    "parent",
    "ancestor",
    "ancestor-or-self",
    "following-sibling",
    "preceding-sibling",
    "following",
    "preceding",
];
const STRINGS: [&str; 7] = ["'1'", "'2'", "'x'", "'y'", "'i1'", "''", "'a<b&amp;c'"];
const COMPARISONS: [&str; 6] = ["=", "=", "=", "!=", "<", ">="];

impl<'a> Generator<'a> {
    pub fn new(random: &'a mut Rng) -> Self {
        Self { random, vars: 0 }
    }

    pub fn query(&mut self) -> String {
        let items = self.items();
        let limit = self.random.u8(1..6);
        match self.random.u8(..16) {
            0 => format!("count({items})"),
            1 => format!("<all>{{({items})[not(. instance of attribute())]}}</all>"),
            2 => format!("subsequence({items}, {}, {limit})", self.random.u8(1..3)),
            3 => format!("distinct-values(({items}) ! string())"),
            4 => format!("(exists({items}), empty({}))", self.items()),
            5 => format!("sum(({items}) ! (string-length(string()) * 0.1e0))"),
            6 => format!("max(({items}) ! string()), min({} ! number())", self.scan()),
            7 => format!(
                "let $all := {} return (count($all), $all[{}]/{})",
                self.scan(),
                self.test("."),
                self.step()
            ),
            8 => format!("count(({items})[. instance of node()]/..)"),
            _ => items,
        }
    }

    fn items(&mut self) -> String {
        let (scan, one, other) = (self.scan(), self.var(), self.var());
        let each = format!("for {one} in {scan}");
        let filter =
            if self.random.bool() { format!("where {}", self.test(&one)) } else { String::new() };
        let (key, result) = (self.key(&one), self.result(&one));
        let direction = pick(self.random, &["", "descending"]);
        match self.random.u8(..13) {
            0 | 1 => scan,
            2 => format!("({scan}) ! ({})", self.result(".")),
            3 => format!("{each} {filter} return {result}"),
            4 | 5 => format!("({each} {filter} order by {key} {direction} return {result})"),
            6 => {
                let below = self.below(&one);
                let total = match self.random.u8(..4) {
                    0 => format!("count({one})"),
                    1 => format!("count({below}), max({below}/string())"),
                    2 => "sum($size), avg($size)".to_owned(),
                    _ => format!("{one}[last()]"),
                };
                format!(
                    "({each} let $size := count({one}//*) {filter} group by $key := {key} return ($key, {total}))"
                )
            }
            7 => {
                let (inner, test) = (self.scan(), self.relation(&one, &other));
                format!(
                    "({each} for {other} in {inner} where {test} return ({result}, {}))",
                    self.result(&other)
                )
            }
            8 => {
                let (inner, test) = (self.scan(), self.relation(&one, "."));
                format!("({each} return count({inner}[{test}]))")
            }
            9 => format!("(for {one} at $place in {scan} {filter} return ($place, {result}))"),
            10 => format!("{scan}[{} = {}]", self.below("."), self.scan()),
            11 => format!("({each} {filter} count $n order by {key} return $n)"),
            _ => format!(
                "({each} {filter} for {other} in {} return {})",
                self.near(&one),
                self.result(&other)
            ),
        }
    }

    fn var(&mut self) -> String {
        self.vars += 1;
        format!("$v{}", self.vars)
    }

    fn scan(&mut self) -> String {
        let first = pick(
            self.random,
            &["//*", "//*:a", "//*:b", "/*/*", "/*//*", "//@*", "//text()", "/*", ""],
        );
        let mut path = format!("§{first}");
        for _ in 0..self.random.u8(..3) {
            path = match self.random.u8(..5) {
                0 | 1 => format!("{path}[{}]", self.test(".")),
                2 => format!("({path} | §//*:c)"),
                _ => format!("{path}/{}", self.step()),
            };
        }
        path
    }

    fn step(&mut self) -> String {
        let step = format!("{}::{}", pick(self.random, &AXES), pick(self.random, &TESTS));
        match self.random.u8(..8) {
            0 => "@*".to_owned(),
            1 => format!("{step}[{}]", pick(self.random, &["1", "2", "last()"])),
            _ => step,
        }
    }

    fn near(&mut self, node: &str) -> String {
        format!("{node}/{}", self.step())
    }

    fn below(&mut self, node: &str) -> String {
        format!(
            "{node}{}",
            pick(self.random, &["/@id", "/@*", "/*:a", "/*", "//*:b", "/text()", "//@*", "/."])
        )
    }

    fn test(&mut self, node: &str) -> String {
        let (below, comparison) = (self.below(node), pick(self.random, &COMPARISONS));
        match self.random.u8(..9) {
            0..3 => format!("{below} {comparison} {}", pick(self.random, &STRINGS)),
            3 => format!("{below} = ('1', 'x', 'i2')"),
            4 => format!("count({}) {comparison} {}", self.near(node), self.random.u8(..3)),
            5 => format!("contains(string({node}), {})", pick(self.random, &STRINGS)),
            6 => format!("{below} {comparison} {}", pick(self.random, &["1", "2.0", "10"])),
            7 => format!("count({node}/*) >= avg(§//* ! count(*))"),
            _ => format!("{}({})", pick(self.random, &["exists", "not"]), self.near(node)),
        }
    }

    fn relation(&mut self, one: &str, other: &str) -> String {
        format!("{} {} {}", self.below(other), pick(self.random, &COMPARISONS), self.below(one))
    }

    /// At most one value, and always of one type.
    fn key(&mut self, node: &str) -> String {
        match self.random.u8(..4) {
            0 => format!("name({node})"),
            1 => format!("count({})", self.near(node)),
            2 => format!("({})[1]", self.below(node)),
            _ => format!("substring(string({node}), 1, 2)"),
        }
    }

    fn result(&mut self, node: &str) -> String {
        match self.random.u8(..8) {
            0 | 1 => node.to_owned(),
            2 => self.near(node),
            3 => format!("<r n='{{{}}}'>{{{node}/node()}}</r>", self.key(node)),
            4 => format!("local:depth({node})"),
            5 => format!(
                "string-join((path({node}), {node}/self::* ! sort(in-scope-prefixes(.))), ' ')"
            ),
            6 => format!("<r><s/>{{{node}/*}}</r>/*[last()]/.."),
            _ => self.key(node),
        }
    }
}
