//! Compiles an XQuery or a KF-QL query, and checks the program before and after its rewrites.
//!
//! The input is the query. What follows a NUL is the library module `m.xqm`. A query that starts
//! with `<kf:` is in KF-QL.

#![no_main]

use kakera_compile::{
    Inputs, Language, Limits, Program, Request, Resource, free_vars, lower, named_files, rewrite,
};
use kakera_model::Fault;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Ok(input) = str::from_utf8(input) else { return };
    let (text, module) = input.split_once('\0').unwrap_or((input, ""));
    named_files(text, None, &[("x".into(), "x.txt".into())].into(), Limits::default());

    let module = Resource { bytes: module.into(), ..Resource::default() };
    let inputs = Inputs {
        resources: [("m.xqm".into(), module)].into(),
        modules: [("m".into(), vec!["m.xqm".into()])].into(),
        ..Inputs::default()
    };
    let language = if text.starts_with("<kf:") { Language::Kfql } else { Language::Xquery };
    match lower(&Request { language, variables: &["x".into()], ..Request::new(text, &inputs) }) {
        Ok(mut program) => {
            check(&program);
            rewrite(&mut program);
            check(&program);
        }
        Err(error) => {
            assert_ne!(error.fault(), Fault::Bug, "{error}");
            let is_control = |letter: char| letter.is_control() && letter != '\n';
            assert!(!error.to_string().contains(is_control), "{error:?}");
        }
    }
});

fn check(program: &Program) {
    assert!(free_vars(&program.main.expr).is_empty());
    for body in program.bodies() {
        body.expr.visit(&mut |expr| {
            assert!(expr.binds().iter().chain(&expr.reads()).all(|var| var.0 < body.slots));
        });
    }
    // Compared as bytes, since a NaN equals nothing.
    let sent = postcard::to_allocvec(program).expect("a program can be encoded");
    let received: Program = postcard::from_bytes(&sent).expect("a sound program");
    assert_eq!(postcard::to_allocvec(&received).expect("a program can be encoded"), sent);
}
