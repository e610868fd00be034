//! The tools that people use on ordinary Rust.

use std::io::Write;
use std::process::{Command, Stdio};

#[test]
fn rustfmt_formats_the_code_inside_blocks() {
    let messy =
        "fn f() { with!(a,|s|s.x+=1); with_await!((a,b),|a,ref b|a.x>0,|a,_|a.x-=1,timeout=t); }";
    let mut rustfmt = Command::new("rustfmt");
    rustfmt.args(["--config", "fn_call_width=100"]).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut rustfmt = rustfmt.spawn().unwrap();
    rustfmt.stdin.take().unwrap().write_all(messy.as_bytes()).unwrap();
    let neat = String::from_utf8(rustfmt.wait_with_output().unwrap().stdout).unwrap();
    assert!(neat.contains("with!(a, |s| s.x += 1);"), "{neat}");
    assert!(
        neat.contains("with_await!((a, b), |a, ref b| a.x > 0, |a, _| a.x -= 1, timeout = t);"),
        "{neat}"
    );
}
