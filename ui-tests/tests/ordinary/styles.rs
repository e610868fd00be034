//! Functions in the styles of real crates. Each compiles without its contracts, just as it is.

use crate::{Cell, CellState, POST, poll, report_of, stays_checked};
use pollster::block_on;
use relyguar::prelude::*;
use std::borrow::{Borrow, Cow};
use std::collections::HashMap;
use std::error::Error;
use std::fmt::{self, Write as _};
use std::hash::Hash;
use std::io::{self, Write};
use std::ops::{AddAssign, ControlFlow, RangeBounds};
use std::pin::{Pin, pin};
use std::rc::Rc;
use std::sync::{Arc, Mutex, MutexGuard, mpsc};
use std::task::{Context, Poll, Waker};

struct Builder<'a> {
    cell: &'a Cell,
    workers: i32,
    name: Option<String>,
    hooks: Vec<Box<dyn FnMut()>>,
}

impl<'a> Builder<'a> {
    #[requires(workers > 0)]
    const fn new(cell: &'a Cell, workers: i32) -> Self {
        Self { cell, workers, name: None, hooks: Vec::new() }
    }

    #[ensures(self.cell, |c, built| c.value == 1 && built.workers == self.workers && built.name.is_some())]
    fn name(mut self, name: impl Into<String>, n: i32) -> Self {
        self.cell.add(n);
        self.name = Some(name.into());
        self
    }

    #[ensures(self.cell, |c, this| c.value == 1 && this.hooks.len() == self.hooks.len() + 1)]
    fn hook<F>(&mut self, hook: F, n: i32) -> &mut Self
    where
        F: FnMut() + 'static,
    {
        self.cell.add(n);
        self.hooks.push(Box::new(hook));
        self
    }

    #[requires(self.workers < 9)]
    #[ensures(self.cell, |c, built| built.is_ok() && c.value == self.workers)]
    fn build(self, n: i32) -> io::Result<(i32, Option<String>)> {
        let Self { cell, name, .. } = self;
        Ok((cell.add(n), name))
    }
}

#[test]
fn builders_work_under_contracts() {
    stays_checked("precondition violated: `new`", |cell, n| Builder::new(cell, n).workers);
    stays_checked(POST, |cell, n| Builder::new(cell, 1).name("a", n).workers);
    stays_checked(POST, |cell, n| Builder::new(cell, 1).hook(|| {}, n).workers);
    stays_checked(POST, |cell, n| Builder::new(cell, 1).build(n).unwrap());
    let report = report_of(|| Builder::new(&Cell::default(), 0).workers);
    assert!(report.contains("#[requires(workers > 0)]"), "{report}");
    assert!(report.contains("styles.rs:"), "{report}");
}

#[resource]
struct Cache<K, V> {
    map: HashMap<K, V>,
}

impl<K: Hash + Eq, V> Cache<K, V> {
    fn of(key: K, value: V) -> Self {
        Self::from_state(CacheState { map: HashMap::from([(key, value)]) })
    }

    #[ensures(|c, found| found.is_some() == c.map.contains_key(key))]
    fn get<Q>(&self, key: &Q, n: i32) -> Option<V>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + Sync + ?Sized,
        V: Clone,
    {
        with!(self, |ref c| c.map.get(key).cloned()).filter(|_| n > 0)
    }

    #[ensures(|c| c.map.len() == old(c.map.len()) + entries.len())]
    fn extend(&self, entries: Vec<(K, V)>, n: i32) {
        with!(self, |c| c.map.extend(entries.into_iter().filter(|_| n > 0)));
    }

    #[guar(|c| c.map.len() >= old(c.map.len()))]
    fn retain(&self, mut keep: impl FnMut(&K, &mut V) -> bool) {
        with!(self, |c| c.map.retain(|key, value| keep(key, value)));
    }

    #[ensures(|c, result| result.is_ok() == (c.map.len() == 2))]
    async fn get_or_try_init<E, Fut>(
        &self,
        key: K,
        init: impl FnOnce() -> Fut,
        n: i32,
    ) -> Result<(), E>
    where
        Fut: Future<Output = Result<V, E>>,
    {
        let value = init().await?;
        with!(self, |c| c.map.extend((n > 0).then_some((key, value))));
        Ok(())
    }
}

#[test]
fn generic_collections_work_under_contracts() {
    struct Opaque;
    assert_eq!(stays_checked(POST, |_, n| Cache::of("a".to_owned(), 5).get("a", n)), Some(5));
    stays_checked(POST, |_, n| Cache::of(1, Opaque).extend(vec![(2, Opaque)], n));
    stays_checked("guarantee violated", |_, n| Cache::of(1, Rc::new(1)).retain(|_, _| n > 0));
    let init = || async { Ok::<_, ()>(Opaque) };
    stays_checked(POST, |_, n| block_on(Cache::of(1, Opaque).get_or_try_init(2, init, n))).unwrap();
}

#[derive(Default)]
struct Service {
    cell: Arc<Cell>,
    buffer: Vec<u8>,
    step: i32,
    log: Mutex<Vec<i32>>,
}

impl Service {
    fn new(step: i32) -> Self {
        Self { cell: Arc::default(), buffer: b"ab cd".into(), step, log: Mutex::default() }
    }

    #[ensures(self.cell, |c| c.value == 1)]
    fn spawn(self: Arc<Self>) -> std::thread::JoinHandle<i32> {
        self.cell.add(self.step);
        std::thread::spawn(move || self.step)
    }

    #[ensures(self.cell, |c| c.value == self.step.abs())]
    async fn run(self: Arc<Self>) -> i32 {
        with_async!(self.cell, |c| c.value < self.step.abs(), |c| {
            c.value += self.step;
            c.value
        })
        .await
    }

    #[ensures(self.cell, |c| c.value == 1)]
    fn handle(self: &Arc<Self>) -> Arc<Self> {
        self.cell.add(self.step);
        Arc::clone(self)
    }

    #[ensures(self.cell, |c| c.value == 1)]
    fn unbox(self: Box<Self>) -> Vec<u8> {
        self.cell.add(self.step);
        self.buffer
    }

    #[ensures(self.cell, |c, word| c.value == 1 && word.is_some_and(|word| word.len() == 2))]
    fn word(&self) -> Option<&str> {
        self.cell.add(self.step);
        std::str::from_utf8(&self.buffer).ok()?.split(' ').next()
    }

    #[ensures(self.cell, |c| c.value == 1)]
    fn halves(&mut self) -> (&mut [u8], &mut [u8]) {
        self.cell.add(self.step);
        self.buffer.split_at_mut(2)
    }

    #[ensures(self.cell, |c| c.value == 1)]
    fn drain<R: RangeBounds<usize>>(&mut self, range: R) -> impl Iterator<Item = u8> + '_ {
        self.cell.add(self.step);
        self.buffer.drain(range).map(|byte| byte + 1)
    }

    #[ensures(self.cell, |c, log| c.value == 1 && log.is_empty() && !self.log.is_poisoned())]
    fn log(&self) -> MutexGuard<'_, Vec<i32>> {
        self.cell.add(self.step);
        self.log.lock().unwrap()
    }

    #[ensures(self.cell, |c| c.value == 1)]
    fn boxed<'a>(&'a self, text: &'a str) -> Pin<Box<dyn Future<Output = usize> + Send + 'a>> {
        self.cell.add(self.step);
        Box::pin(async move { text.len() + self.buffer.len() })
    }

    #[ensures(self.cell, |c| c.value == 1)]
    fn matcher(&self) -> Box<dyn Fn(&str) -> &str + '_> {
        self.cell.add(self.step);
        Box::new(|text| &text[self.buffer.len()..])
    }

    #[ensures(self.cell, |c| c.value == 1)]
    fn trimmer(&self) -> impl Fn(&str) -> &str + use<> {
        self.cell.add(self.step);
        |text| text.trim()
    }

    #[ensures(self.cell, |c| c.value == 1)]
    fn picker<T>(&self, at: usize) -> impl FnMut(&[T], u8) -> Option<&T> + use<T> {
        self.cell.add(self.step);
        move |items, skip| items.get(at + usize::from(skip))
    }
}

#[test]
fn receivers_and_returned_borrows_work_under_contracts() {
    stays_checked(POST, |_, n| Arc::new(Service::new(n)).spawn().join().unwrap());
    stays_checked(POST, |_, n| block_on(Arc::new(Service::new(n)).run()));
    stays_checked(POST, |_, n| Arc::new(Service::new(n)).handle());
    stays_checked(POST, |_, n| Box::new(Service::new(n)).unbox());
    stays_checked(POST, |_, n| Service::new(n).word().map(str::len));
    stays_checked(POST, |_, n| Service::new(n).halves().1.len());
    stays_checked(POST, |_, n| Service::new(n).drain(1..).count());
    stays_checked(POST, |_, n| Service::new(n).log().push(1));
    stays_checked(POST, |_, n| block_on(Service::new(n).boxed("a")));
    stays_checked(POST, |_, n| Service::new(n).matcher()("abcdef").len());
    stays_checked(POST, |_, n| Service::new(n).trimmer()(" a").len());
    stays_checked(POST, |_, n| Service::new(n).picker(0)(&[1, 2], 1).copied());
}

impl Future for Service {
    type Output = i32;

    #[ensures(self.cell, |c, poll| poll.is_ready() && c.value == 1 && self.step == 1)]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<i32> {
        let step = std::mem::take(&mut self.step);
        if step == 0 {
            cx.waker().wake_by_ref();
            return Poll::Pending;
        }
        Poll::Ready(self.cell.add(step))
    }
}

impl Write for Service {
    #[ensures(self.cell, |c, written| c.value == 1 && written.as_ref().is_ok_and(|n| *n <= bytes.len()))]
    #[ensures(self.cell, |_| new(self.buffer.len()) == self.buffer.len() + bytes.len())]
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.cell.add(self.step);
        self.buffer.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Iterator for Service {
    type Item = u8;

    #[ensures(self.cell, |c, item| c.value == 1 && *item == self.buffer.last().copied())]
    fn next(&mut self) -> Option<Self::Item> {
        self.cell.add(self.step);
        self.buffer.pop()
    }
}

impl fmt::Display for Service {
    #[guar(self.cell, |c| c.value >= old(c.value))]
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.cell.add(self.step))?;
        f.write_char('!')
    }
}

impl AddAssign<i32> for Cell {
    #[ensures(|c| c.value == old(c.value) + 1)]
    fn add_assign(&mut self, n: i32) {
        self.add(n);
    }
}

struct Permit<'a>(&'a Cell, i32);

impl Drop for Permit<'_> {
    #[ensures(self.0, |c| c.value == old(c.value) + 1)]
    fn drop(&mut self) {
        with!(self.0, |c| c.value += self.1);
    }
}

#[test]
fn standard_traits_work_under_contracts() {
    stays_checked(POST, |_, n| poll(pin!(Service::new(n))).is_ready());
    stays_checked(POST, |_, n| Service::new(n).write(b"x").unwrap());
    stays_checked(POST, |_, n| Service::new(n).next());
    assert_eq!(stays_checked("guarantee violated", |_, n| Service::new(n).to_string()), "1!");
    stays_checked(POST, |_, n| Cell::default().add_assign(n));
    stays_checked(POST, |cell, n| drop(Permit(cell, n)));
}

#[ensures(cell, |c, result| result.is_err() || c.value == 1)]
fn parse(
    cell: &Cell,
    text: impl AsRef<str>,
) -> Result<Cow<'static, str>, Box<dyn Error + Send + Sync>> {
    let Some(text) = text.as_ref().strip_prefix('=') else { return Err("no sign".into()) };
    'checks: {
        if text.is_empty() {
            break 'checks;
        }
        cell.add(text.parse()?);
    }
    Ok("done".into())
}

#[guar(cell, |c| c.value >= old(c.value))]
fn visit<'a, I>(
    cell: &Cell,
    items: I,
    visitor: &mut dyn FnMut(i32) -> ControlFlow<()>,
) -> ControlFlow<()>
where
    I: IntoIterator<Item = &'a i32>,
{
    for &item in items {
        visitor(cell.add(item))?;
    }
    ControlFlow::Continue(())
}

#[ensures(cell, |c, rest| c.value == 1 && rest.len() + 1 == bytes.len())]
fn advance<'b>(cell: &Cell, bytes: &mut &'b [u8], n: i32) -> &'b [u8] {
    cell.add(n);
    *bytes = &bytes[1..];
    bytes
}

#[ensures(cell, |c| c.value == first + second)]
fn destructure<const N: usize>(
    cell: &Cell,
    [first, second]: [i32; 2],
    &CellState { value }: &CellState,
    _: [u8; N],
) {
    cell.add(value);
}

#[requires(reply.is_some())]
#[ensures(cell, |c| c.value == 1 && reply.is_some() && waker.will_wake(waker))]
async fn serve(
    cell: &Cell,
    requests: mpsc::Receiver<i32>,
    reply: Option<&mpsc::Sender<i32>>,
    waker: &Waker,
) {
    while let Ok(n) = requests.try_recv() {
        let value = cell.add(n);
        reply.inspect(|reply| reply.send(value).unwrap());
    }
}

#[ensures(cell, |c, depth| *depth == levels && c.value == 1)]
fn recurse(cell: &Cell, levels: u8, n: i32) -> u8 {
    match levels {
        0 => {
            cell.add(n);
            0
        }
        _ => recurse(cell, levels - 1, n) + 1,
    }
}

#[ensures(cell, |c| c.value == 1)]
fn fill<T: Default>(cell: &Cell, mut slots: &mut [T], n: i32) -> usize {
    cell.add(n);
    while let [first, rest @ ..] = slots {
        (*first, slots) = (T::default(), rest);
    }
    slots.len()
}

#[ensures(cell, |c| c.value == 1 && r#type.is_ascii())]
#[must_use]
#[inline(always)]
extern "C" fn r#move(cell: &Cell, r#type: u8, n: i32) -> i32 {
    cell.add(n) + i32::from(r#type)
}

#[test]
fn free_functions_work_under_contracts() {
    assert!(parse(&Cell::default(), "=x").is_err());
    assert!(parse(&Cell::default(), "").is_err());
    stays_checked(POST, |cell, n| parse(cell, format!("={n}")).unwrap());
    let flow = stays_checked("guarantee violated", |cell, n| {
        visit(cell, &[n], &mut |_| ControlFlow::Break(()))
    });
    assert!(flow.is_break());
    stays_checked(POST, |cell, n| advance(cell, &mut &b"ab"[..], n));
    stays_checked(POST, |cell, n| destructure(cell, [0, 1], &CellState { value: n }, [0; 3]));
    stays_checked(POST, |cell, n| {
        let (sender, requests) = mpsc::channel();
        let (reply, _replies) = mpsc::channel();
        sender.send(n).unwrap();
        block_on(serve(cell, requests, Some(&reply), Waker::noop()));
    });
    stays_checked(POST, |cell, n| recurse(cell, 2, n));
    stays_checked(POST, |cell, n| fill(cell, &mut [Rc::new(1)], n));
    // A violation cannot unwind out of it.
    assert_eq!(r#move(&Cell::default(), 1, 1), 2);
}
