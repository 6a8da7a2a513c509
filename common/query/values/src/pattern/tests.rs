//! Tests of both engines.

use super::*;

fn replace(text: &str, pattern: &str, with: &str, flags: &str) -> Result<String, PatternError> {
    let mut out = String::new();
    Pattern::new(pattern, flags)?.replace(text, with, &mut out).map(|()| out)
}

#[test]
fn matches_by_xpath_rules() {
    // A pattern, its flags, a text that matches and one that does not.
    for (pattern, flags, yes, no) in [
        ("^a.c$", "", "aéc", "a\rc"),
        ("^a.c$", "s", "a\nc", "abc\n"),
        ("^b$", "m", "a\nb\nc", "a\rb"),
        ("^$", "m", "a\n\nb", "a\nb\n"),
        (r"\n^", "m", "a\né", "a\n"),
        (r"\n$", "m", "a\n\n", "a\n"),
        ("[^k]é", "i", "xÉ", "Ké"),
        (r"[\p{Lu}]", "i", "A", "a"),
        (r"a \ s b [ ] c{1, 2}", "x", "a b c", "a bc"),
        ("a.(", "qi", "A.(", "ab("),
        (r"^\i\c*$", "", "_a-1:é", "1a"),
        (r"^\w\d\s$", "", "+٣\t", "_1 "),
        (r"\s", "", " ", "\u{a0}"),
        ("^[a-z-[aeiou-[e]]]+$", "", "bed", "bad"),
        ("[^a-c-[x]]", "", "y", "xa"),
        ("^[-a&&~+-]+$", "", "-&~+", "b"),
        (r"^\p{IsHiragana}\P{IsGreek}\p{Sc}$", "", "かa$", "かα$"),
        ("^(?:ab){2,}?#$", "", "abab#", "ab#"),
    ] {
        let compiled = Pattern::new(pattern, flags).unwrap();
        assert!(compiled.is_match(yes).unwrap() && !compiled.is_match(no).unwrap(), "{pattern}");
    }
}

#[test]
fn replaces_with_groups_and_escapes() {
    for (text, pattern, with, flags, expected) in [
        ("banana", "an", "é", "", "bééa"),
        ("banana", "a.*?a", "<$0>", "", "b<ana>na"),
        ("ab", "(a)|(b)", "[$1|$2|$3]", "", "[a||][|b|]"),
        ("a", "(a)", r"$12\$\\$01", "", r"a2$\a"),
        ("a.b", ".", "$1\\", "q", "a$1\\b"),
        ("a \nb \n", r"\s+$", "", "m", "a\nb\n"),
    ] {
        assert_eq!(replace(text, pattern, with, flags).unwrap(), expected);
    }
    assert_eq!(replace("a", "b*", "", ""), Err(PatternError::MatchesEmpty));
    for bad in ["$", "$x", "\\", "\\n"] {
        assert_eq!(replace("", "a", bad, ""), Err(PatternError::Replacement));
    }
}

#[test]
fn refuses_what_xpath_or_the_limits_do() {
    let bad = r"( ) [ ] [] [^] [b-a] [a-\d] [a-[b]c] *a a** a{2,1} a{,1} a{ (?=a) \ \b \y \p{X}";
    for pattern in bad.split(' ') {
        let error = Pattern::new(pattern, "").unwrap_err();
        assert!(matches!(error, PatternError::Syntax { .. }), "{pattern}");
    }
    assert_eq!(
        Pattern::new(r"(a)\1", "").unwrap_err().to_string(),
        "bad regular expression, at its character 5: back-references are not supported"
    );
    assert_eq!(Pattern::new("a", "g").unwrap_err(), PatternError::Flag('g'));
    let nested = |depth| "(a|b".repeat(depth) + &")*".repeat(depth);
    assert!(Pattern::new(&nested(30), "").is_ok());
    assert_eq!(Pattern::new("(a{9999}){9999}", "").unwrap().is_match("aaa"), Ok(false));
    for pattern in [nested(2_000), "a".repeat(20_000)] {
        assert_eq!(Pattern::new(&pattern, "").unwrap_err(), PatternError::TooLarge);
    }
}

#[test]
fn whatever_passes_the_grammar_compiles() {
    let pieces: Vec<_> = r"a é - [ [^ ] -[ ( ) | * ? {2} ^ $ . \s \- & ~ #".split(' ').collect();
    let mut random = fastrand::Rng::with_seed(5);
    for _ in 0..5_000 {
        let pattern: String = (0..6).map(|_| *random.choice(&pieces).unwrap()).collect();
        let flags = random.choice(["", "m", "ix"]).unwrap();
        let outcome = replace("aé-\n&\n", &pattern, "$1", flags);
        assert_ne!(outcome, Err(PatternError::TooLarge), "{pattern}");
    }
}

#[test]
fn backtracks_for_references_and_large_counts() {
    let long = "é ".repeat(200);
    for (pattern, flags, yes, no) in [
        (r"^(a|b)(c*)\2\1$", "", "bccccb", "bcccb"),
        (r"(é)\1", "i", "éÉ", "ée"),
        (r"^\p{IsPrivateUse}\P{IsLowSurrogates}\p{IsHighSurrogates}?$", "", "\u{F0000}a", "aa"),
        (r"^(a)?b\1$", "", "b", "ba"),
        (r"^(a)\11$", "", "aa1", "aa"),
        (r"^[\w\s]{0,400}$", "", &long, &format!("{long}x")),
        ("^(a{9999}){9999}|b", "", "b", "aaa"),
    ] {
        let compiled = Pattern::with_backtracking(pattern, flags).unwrap();
        assert_eq!(
            (compiled.is_match(yes), compiled.is_match(no)),
            (Ok(true), Ok(false)),
            "{pattern}"
        );
    }
    for pattern in [r"\1(a)", r"(a\1)", r"(a)[\1]", r"(a)\0"] {
        let error = Pattern::with_backtracking(pattern, "").unwrap_err();
        assert!(matches!(error, PatternError::Syntax { .. }), "{pattern}");
    }
}

#[test]
fn endless_backtracking_stops() {
    let pattern = Pattern::with_backtracking(r"^(a*)*\1b", "").unwrap();
    assert_eq!(pattern.is_match(&"a".repeat(100)), Err(PatternError::Steps));
}

#[test]
fn the_engines_agree() {
    let pieces: Vec<_> =
        r"a é . [^a] (a) (.|é\n) (?:aé|a) | * +? ? {1,2} ^ $ \n".split(' ').collect();
    let mut random = fastrand::Rng::with_seed(6);
    for _ in 0..600 {
        let pattern: String = (0..5).map(|_| *random.choice(&pieces).unwrap()).collect();
        let flags = random.choice(["", "m"]).unwrap();
        let Ok(automaton) = Pattern::new(&pattern, flags) else { continue };
        // A reference to an empty group changes nothing but the engine.
        let reference = format!(r"{pattern}()\{}", automaton.parents().len() + 1);
        let backtracking = Pattern::with_backtracking(&reference, flags).unwrap();
        let text: String = (0..6).map(|_| random.choice(['a', 'é', '\n']).unwrap()).collect();
        let [left, right] = [automaton, backtracking].map(|compiled| {
            let mut out = String::new();
            (compiled.is_match(&text), compiled.replace(&text, "<$0|$1>", &mut out), out)
        });
        assert_eq!(left, right, "{pattern} on {text:?}");
    }
}
