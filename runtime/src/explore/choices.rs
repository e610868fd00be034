//! Runs a closure with given answers to its calls of [`choose`](crate::choose), and no schedule.

use std::cell::RefCell;
use std::panic::resume_unwind;

/// A closure that chooses more often than this is taken to go on for ever.
const MOST_CHOICES: usize = 1000;

/// Of an iterator that does not know its length, at most this many items are counted.
const MOST_ITEMS: usize = 1 << 20;

/// The answers to a closure's calls of `choose`, in the order of those calls. Each is an item's
/// position.
#[derive(Clone, Default)]
pub(crate) struct Choices(Vec<Answer>);

#[derive(Clone, Copy)]
struct Answer {
    position: usize,
    items: usize,
}

struct Answering {
    given: Choices,
    /// How many calls have been answered.
    asked: usize,
}

thread_local! {
    static ANSWERING: RefCell<Option<Answering>> = const { RefCell::new(None) };
}

impl Choices {
    /// Runs `f` with these answers. Any further call gets its first item, and is added to them.
    pub(crate) fn answer<R>(&mut self, f: impl FnOnce() -> R) -> R {
        struct Restore<'a>(&'a mut Choices, Option<Answering>);

        impl Drop for Restore<'_> {
            fn drop(&mut self) {
                *self.0 = ANSWERING.replace(self.1.take()).expect("set by `answer`").given;
            }
        }

        let outer = ANSWERING.replace(Some(Answering { given: std::mem::take(self), asked: 0 }));
        let _restore = Restore(self, outer);
        f()
    }

    /// Moves on to the next answers, as an odometer does. Returns `false` after the last.
    pub(crate) fn advance(&mut self) -> bool {
        while let Some(last) = self.0.last_mut() {
            if last.position + 1 < last.items {
                last.position += 1;
                return true;
            }
            self.0.pop();
        }
        false
    }
}

/// Whether the calling thread is inside [`Choices::answer`].
pub(super) fn are_given() -> bool {
    ANSWERING.try_with(|answering| answering.borrow().is_some()).unwrap_or(false)
}

/// The item that the next answer names, unless there are none. A range is not walked, so that a
/// closure with a million states is refused without taking a million steps for each.
pub(super) fn pick<I: Iterator>(mut items: I) -> Option<I::Item> {
    match items.size_hint() {
        (least, Some(most)) if least == most => items.nth(next_position(most)),
        (MOST_ITEMS.., _) => items.nth(next_position(MOST_ITEMS)),
        _ => {
            let items: Vec<I::Item> = items.take(MOST_ITEMS).collect();
            let position = next_position(items.len());
            items.into_iter().nth(position)
        }
    }
}

fn next_position(items: usize) -> usize {
    let position = ANSWERING.with_borrow_mut(|answering| {
        let Answering { given: Choices(answers), asked } = answering.as_mut()?;
        if *asked == MOST_CHOICES {
            return None;
        }
        if *asked == answers.len() {
            answers.push(Answer { position: 0, items });
        }
        *asked += 1;
        Some(answers[*asked - 1].position)
    });
    position.unwrap_or_else(|| {
        resume_unwind(Box::new(format!("it calls `choose` more than {MOST_CHOICES} times")))
    })
}
