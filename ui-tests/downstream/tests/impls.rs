//! A trait's contracts bind an impl in another crate.

#![forbid(unsafe_code)]
#![deny(warnings, clippy::pedantic)]

use relyguar_downstream::{Permits, Source};

#[derive(Default)]
struct Shop {
    permits: Permits,
    is_lazy: bool,
}

#[renamed::contracts]
impl Source<char> for Shop {
    fn permits(&self) -> &Permits {
        &self.permits
    }

    fn supply(&self, _label: char, count: u32) {
        let _ = self.permits.release(count);
    }

    async fn refill(&self, _: &str) -> u32 {
        std::future::ready(()).await;
        if self.is_lazy {
            0
        } else {
            self.permits.release(1)
        }
    }
}

#[test]
fn a_correct_impl_passes() {
    let shop = Shop::default();
    shop.supply('a', 2);
    assert_eq!(pollster::block_on(shop.refill("b")), 3);
}

#[test]
#[should_panic(expected = "guarantee violated: `supply`")]
fn a_guarantee_is_checked() {
    Shop::default().supply('a', 3);
}

#[test]
#[should_panic(expected = "postcondition violated")]
fn a_postcondition_covers_the_future() {
    pollster::block_on(Shop { is_lazy: true, ..Shop::default() }.refill("b"));
}
