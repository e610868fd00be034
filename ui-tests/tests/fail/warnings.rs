#![deny(deprecated)]

use relyguar::prelude::*;
use std::collections::HashMap;

#[resource]
struct Table {
    rows: HashMap<u32, String>,
}

#[guar(table, |t| unchanged(t.rows.len()))]
async fn blocks_the_executor(table: &Table) {
    with_await!(table, |t| !t.rows.is_empty(), |_| {});
}

#[relyguar::contracts]
trait Wait {
    async fn wait(&self);
}

#[relyguar::contracts]
impl Wait for Table {
    async fn wait(&self) {
        assert!(with_await!(self, |t| !t.rows.is_empty(), |_| true));
    }
}

#[ensures(table, |t, row| row.as_ref() == t.rows.get(&key))]
fn clones_the_map(table: &Table, key: u32) -> Option<String> {
    with!(table, |ref t| t.rows.get(&key).cloned())
}

#[ensures(table, |t, key| t.rows.contains_key(key))]
fn clones_the_keys(table: &Table) -> u32 {
    0
}

struct Cursor<'a> {
    table: &'a Table,
    seen: Vec<u32>,
}

impl Cursor<'_> {
    #[ensures(self.table, |_| new(self.seen.len()) == 1)]
    fn result_borrows_self(&mut self) -> &mut Vec<u32> {
        &mut self.seen
    }
}

#[resource]
#[deprecated]
struct Old(u32);

fn uses_it(_: &Old) {}

fn main() {}
