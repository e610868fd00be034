use relyguar::prelude::*;

#[resource]
struct Borrowing<'a>(&'a str);

fn shorten_the_lifetime<'a>(resource: &'a Borrowing<'static>) -> &'a Borrowing<'a> {
    resource
}

fn outlive_the_scope() {
    relyguar::thread::scope(|s| {
        let text = String::new();
        s.spawn(|| text.len());
    });
}

fn main() {}
