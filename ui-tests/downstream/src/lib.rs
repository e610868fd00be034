//! A strict user: on edition 2021, with relyguar under another name and every lint denied.

#![forbid(unsafe_code, unused_imports)]
#![deny(
    warnings,
    missing_docs,
    unreachable_pub,
    unused_qualifications,
    rust_2018_idioms,
    clippy::pedantic
)]

use renamed::{
    ensures, guar, rely, requires, resource, terminates_if, with, with_async, with_await,
};

/// A number of permits.
#[resource(crate = renamed, invariant = |p| p.free <= 10, initially = |p| p.free == 0)]
#[derive(Default, Debug)]
pub struct Permits {
    free: u32,
}

/// A few small numbers.
#[resource(crate = ::renamed, backend = cas)]
#[derive(Clone, Copy, Default)]
pub struct Small(i8, bool);

impl Permits {
    /// Adds permits, and returns how many there are.
    #[requires(count > 0)]
    #[requires(|p| p.free < 10)]
    #[guar(|p| p.free >= old(p.free))]
    #[ensures(|p, total| *total == p.free && p.free == old(p.free) + count)]
    #[must_use]
    pub fn release(&self, count: u32) -> u32 {
        with!(self, |p| {
            p.free += count;
            p.free
        })
    }

    /// Takes a permit.
    #[rely(|p| p.free >= old(p.free))]
    #[terminates_if(eventually(|p| p.free > 0))]
    pub fn acquire(&self, _: u8, _unused: u8) {
        with_await!(self, |p| p.free -= 1);
    }

    /// Takes permits.
    #[terminates_if(always(eventually(|p| p.free >= count)))]
    #[ensures(|p| p.free + count == old(p.free))]
    pub async fn acquire_many(&self, count: u32) {
        with_async!(self, |p| p.free -= count).await;
    }
}

/// Moves a permit.
#[guar((from, to), |a, b| unchanged(a.free + b.free))]
#[guar(small, |s| unchanged(s.0))]
pub fn pass(from: &Permits, to: &Permits, small: &Small) {
    with_await!((from, to), |a, _| a.free > 0, |a, b| (a.free, b.free) = (a.free - 1, b.free + 1));
    with!(small, |s| s.1 = true);
}

impl PermitsState {
    fn any(&self) -> bool {
        self.free > 0
    }
}

fn count(permits: &PermitsState) -> u32 {
    permits.free
}

/// A fraction.
#[resource(crate = renamed)]
pub struct Share(f64);

/// Has closures that only forward, braces on one line, and an item at its top.
#[guar(a, |p| { p.free >= old(p.free) })]
#[guar(share, |s| unchanged(s.0))]
pub fn total(a: &Permits, b: &Permits, share: &Share) -> u32 {
    const SPARE: u32 = 1;
    with!((a, b), |a, b| { a.free += b.free });
    with_await!(a, |p| p.any(), |ref p| count(p)) + SPARE
}

/// Ends in a temporary that borrows an argument.
#[guar(permits, |p| unchanged(p.free))]
pub fn last(permits: &Permits, mut items: Vec<u32>) -> Option<u32> {
    items.drain(1..).next_back()
}

fn is_even(count: u32) -> bool {
    count.is_multiple_of(2)
}

/// Hands out permits. Its clauses name a field and a function that other crates cannot.
#[renamed::contracts]
pub trait Source<Label> {
    /// Where they come from.
    fn permits(&self) -> &Permits;

    /// Adds permits in pairs.
    #[requires(count > 0)]
    #[guar(self.permits(), |p| is_even(p.free - old(p.free)))]
    fn supply(&self, label: Label, count: u32);

    /// Makes sure that there is a permit.
    #[ensures(self.permits(), |p, free| p.free > 0 && *free == p.free)]
    fn refill(&self, label: &str) -> impl std::future::Future<Output = u32> + Send;
}

/// A door.
#[resource(crate = renamed, invariant = DoorState::is_sane)]
pub enum Door {
    /// Nobody may pass.
    Shut,
    /// This many may.
    Open(u8),
}

impl DoorState {
    fn is_sane(&self) -> bool {
        !matches!(self, Self::Open(0))
    }
}

/// Waits for permits.
pub struct Watcher {
    permits: Permits,
    seen: u32,
    names: Vec<String>,
}

impl Watcher {
    /// Waits for more than it has seen.
    #[ensures(self.permits, |p| new(self.seen) == p.free && !self.names.is_empty() && name != "nobody")]
    pub async fn changed(&mut self, name: &str) {
        let is_new = with_async!(
            self.permits,
            |p| p.free > self.seen && !name.is_empty(),
            PermitsState::any
        );
        if is_new.await {
            self.seen = with!(self.permits, {
                let spare = 0;
                |ref p| p.free + spare
            });
        }
    }
}

#[test]
fn temporaries_are_dropped_before_arguments() {
    struct Logged<'a>(&'a std::cell::RefCell<String>, char);
    impl Drop for Logged<'_> {
        fn drop(&mut self) {
            self.0.borrow_mut().push(self.1);
        }
    }
    #[guar(permits, |p| unchanged(p.free))]
    #[allow(clippy::needless_pass_by_value)]
    fn run(permits: &Permits, argument: Logged<'_>) -> char {
        let _local = Logged(argument.0, 'l');
        Logged(argument.0, 't').1
    }
    let log = std::cell::RefCell::default();
    run(&Permits::default(), Logged(&log, 'a'));
    assert_eq!(log.into_inner(), "lta");
}

#[test]
fn correct_use_passes() {
    let (a, b) = (Permits::default(), Permits::default());
    assert_eq!(a.release(5), 5);
    a.acquire(0, 0);
    pollster::block_on(a.acquire_many(2));
    pass(&a, &b, &Small::default());
    assert_eq!((a.into_state().free, b.into_state().free), (1, 1));
}

#[test]
#[should_panic(expected = "precondition violated")]
fn a_plain_precondition_is_checked() {
    let _ = Permits::default().release(0);
}

#[test]
#[should_panic(expected = "invariant violated")]
fn an_invariant_is_checked() {
    let _ = Permits::default().release(11);
}
