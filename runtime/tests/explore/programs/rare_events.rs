//! The kinds whose result shows a late reading of the clock, or a poll that nothing asked for.

use super::delays::{delay, happens, timeout};
use super::{Instruction, Kind, World, mix, passes};
use relyguar::prelude::*;
use relyguar::sync::Mutex;
use relyguar::{task, thread, time::Instant};
use std::future::poll_fn;
use std::task::{Poll, Waker};

pub(super) fn execute(world: &World, Instruction { kind, cell, operand }: Instruction) -> u32 {
    let cell = &world.cells[cell];
    let timeout = timeout();
    let write = || with!(cell, |c| mix(&mut c.value, operand));
    match kind {
        Kind::Lease => {
            let expires = Instant::now() + timeout;
            let seen = write();
            seen + 7 * u32::from(Instant::now() > expires)
        }
        Kind::Oversleeps => {
            let start = Instant::now();
            thread::sleep(timeout);
            let is_late = start.elapsed() > timeout;
            write() + 7 * u32::from(is_late)
        }
        Kind::TimeLeft => {
            let start = Instant::now();
            let waited =
                with_await!(cell, |c| passes(c.value, operand), |ref _c| {}, timeout = timeout);
            u32::from(waited.is_ok()) + 2 * u32::from(start.elapsed() > timeout)
        }
        Kind::ExtraPoll => {
            let mailbox = Mutex::new(Mailbox::default());
            thread::scope(|s| {
                s.spawn(|| {
                    world.arrive();
                    deliver(&mailbox, write());
                });
                receive(&mailbox)
            })
        }
        _ => unreachable!("{kind:?} is not a rare event"),
    }
}

#[derive(Default)]
struct Mailbox {
    letter: Option<u32>,
    waker: Option<Waker>,
}

fn deliver(mailbox: &Mutex<Mailbox>, letter: u32) {
    let mut mailbox = mailbox.lock().unwrap();
    mailbox.letter = Some(letter);
    mailbox.waker.take().into_iter().for_each(Waker::wake);
}

/// The letter, and how often a future that was written by hand found none.
fn receive(mailbox: &Mutex<Mailbox>) -> u32 {
    let mut vain_polls = 0;
    task::block_on(poll_fn(|cx| {
        delay();
        let mut mailbox = mailbox.lock().unwrap();
        if let Some(letter) = mailbox.letter {
            return Poll::Ready(letter + 7 * vain_polls);
        }
        mailbox.waker = Some(cx.waker().clone());
        vain_polls += 1;
        // On an ordinary thread, this stands for another branch of a `join!` that is woken.
        if vain_polls == 1 && happens() {
            cx.waker().wake_by_ref();
        }
        Poll::Pending
    }))
}
