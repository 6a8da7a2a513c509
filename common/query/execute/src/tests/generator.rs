//! Random queries in the shapes that the rewrites look for.

use fastrand::Rng;

pub struct Generator {
    rng: Rng,
    /// The variables in scope, which all hold nodes.
    vars: Vec<String>,
    has_focus: bool,
}

impl Generator {
    pub fn query(seed: u64) -> String {
        let mut generator = Self { rng: Rng::with_seed(seed), vars: Vec::new(), has_focus: false };
        let body = generator.value(3);
        format!(
            "declare function local:same($all, $k) {{ $all[@k = $k] }};
             declare function local:below($n as node()*) as element()* {{ $n//b }};
             declare function local:deep($all, $n) {{ if ($n) then ($all[@k = $n], local:deep($all, $n - 1)) else () }};
             ({body}) ! (if (. instance of node()) then path() else .)"
        )
    }

    fn one_of(&mut self, choices: &str) -> String {
        let choices: Vec<_> = choices.split('~').collect();
        choices[self.rng.usize(..choices.len())].into()
    }

    fn origin(&mut self) -> String {
        match self.rng.usize(..5) {
            0 | 1 if self.has_focus => ".".into(),
            0..=3 if !self.vars.is_empty() => self.vars[self.rng.usize(..self.vars.len())].clone(),
            _ => self.one_of("//a~//a~/r/a~//b~//*~/r"),
        }
    }

    fn focused(&mut self, make: impl FnOnce(&mut Self) -> String) -> String {
        let outer = std::mem::replace(&mut self.has_focus, true);
        let text = make(self);
        self.has_focus = outer;
        text
    }

    fn predicate(&mut self, depth: u32) -> String {
        self.focused(|this| match this.rng.usize(..5) {
            0 => this.one_of(
                "1~2~last()~position() < 3~position() > 1~position() = last() - 1~count(b)",
            ),
            1 => format!("count({})", this.origin()),
            _ => this.test(depth),
        })
    }

    fn nodes(&mut self, depth: u32) -> String {
        let Some(less) = depth.checked_sub(1) else { return self.origin() };
        let near = "/a~/b~/*~//a~//b~/(b | c)~//(a | c)~/@k~/.~/(a/b)~/node()";
        let far = "/..~/ancestor::a~/following-sibling::*~/preceding::b~/descendant-or-self::a";
        match self.rng.usize(..14) {
            0..=2 => self.nodes(less) + &self.one_of(near),
            3 => self.nodes(less) + &self.one_of(far),
            4 | 5 => format!(
                "{}{}[{}]",
                self.nodes(less),
                self.one_of(&format!("{near}~{far}")),
                self.predicate(less)
            ),
            6 | 7 => format!("({})[{}]", self.nodes(less), self.predicate(less)),
            8 => {
                format!("({} {} {})", self.nodes(less), self.one_of("|~except~,"), self.nodes(less))
            }
            9 => format!("({} ! {})", self.nodes(less), self.focused(|this| this.nodes(less))),
            10 => self
                .one_of("reverse(%)~tail(%)~subsequence(%, 2, 3)~local:below(%)~local:deep(%, 3)")
                .replace('%', &self.nodes(less)),
            11 => format!("local:same({}, {})", self.nodes(less), self.key()),
            _ => self.flwor(less, Self::nodes),
        }
    }

    fn key(&mut self) -> String {
        let key =
            self.one_of("%/@k~%/@k~%/@t~%/b~%/c~count(%/*)~%/@k/number()~%/@k/string()~%/b[1]");
        key.replace('%', &self.origin())
    }

    fn test(&mut self, depth: u32) -> String {
        let less = depth.saturating_sub(1);
        match self.rng.usize(..if depth == 0 { 5 } else { 10 }) {
            0..=3 => format!("{} {} {}", self.key(), self.one_of("=~=~=~<~>=~!=~eq"), self.key()),
            4 => format!("{} {}", self.key(), self.one_of("= 'x'~> 1~= (1, 2)~= '2'")),
            5 | 6 => {
                format!("({} {} {})", self.test(less), self.one_of("and~and~or"), self.test(less))
            }
            7 => self.one_of("%~not(%)~count(%) > 0").replace('%', &self.nodes(less)),
            _ => {
                let start = format!(
                    "({} $v{} in {}",
                    self.one_of("some~every"),
                    self.vars.len(),
                    self.nodes(less)
                );
                self.vars.push(format!("$v{}", self.vars.len()));
                let test = self.test(less);
                self.vars.pop();
                format!("{start} satisfies {test})")
            }
        }
    }

    fn value(&mut self, depth: u32) -> String {
        let less = depth.saturating_sub(1);
        match self.rng.usize(..if depth == 0 { 3 } else { 9 }) {
            0 => self
                .one_of("count(%)~sum(%/b)~max(%//b)~%[1]~avg(%/@k)~exists(%/c)")
                .replace('%', &self.origin()),
            1 => format!("count({})", self.nodes(depth)),
            2 | 3 => self.nodes(depth),
            4 => format!("(if ({}) then {} else ())", self.test(less), self.value(less)),
            5 => format!("subsequence({}, 1, 3)", self.flwor(less, Self::value)),
            _ => self
                .flwor(less, |this, depth| format!("({}, {})", this.value(depth), this.value(0))),
        }
    }

    fn flwor(&mut self, depth: u32, result: fn(&mut Self, u32) -> String) -> String {
        let outer = self.vars.len();
        let mut text = String::from("(");
        for number in 0..self.rng.usize(1..5) {
            let var = format!("$v{}", self.vars.len());
            let choice = self.rng.usize(..if number == 0 { 4 } else { 10 });
            let key = |this: &mut Self| format!("({})[1] ! string()", this.key());
            text += &match choice {
                0..=2 => format!("for {var} in {} ", self.nodes(depth.min(1))),
                3 => format!("let {var} := {} ", self.nodes(depth)),
                4..=6 => format!("where {} ", self.test(depth)),
                7 => format!("order by {} {} ", key(self), self.one_of("~descending")),
                8 => format!("group by $k := {} ", key(self)),
                _ => "count $n where $n < 5 ".into(),
            };
            self.vars.extend((choice <= 3).then_some(var));
        }
        text += &format!("return {})", result(self, depth));
        self.vars.truncate(outer);
        text
    }
}
