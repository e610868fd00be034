//! Turns a backtrace into a place and the name of a call.
//!
//! Stable Rust only offers a backtrace as text. If its form were to change, a report would lose its
//! places, but no verdict depends on it.

use super::libraries::is_library;
use crate::sched::path_tail;
use std::backtrace::Backtrace;
use std::path::Path;

/// What a backtrace shows.
#[derive(Default)]
pub(in crate::explore::engine::instrumented) struct Trace {
    /// `None` if no code under test is on the stack.
    pub(crate) call: Option<Call>,
    /// Whether tokio is finishing the task that this thread has polled last.
    pub(crate) ends_task: bool,
}

/// A call that the code under test is making into a library.
pub(in crate::explore::engine::instrumented) struct Call {
    /// Such as `src/pool.rs:41:9`, and `pool.rs:41`.
    pub(crate) place: String,
    pub(crate) short_place: String,
    /// Such as `Notify::notify_waiters`.
    pub(crate) name: String,
    pub(crate) kind: CallKind,
    /// The crate that is called.
    pub(crate) library: String,
    /// The symbol of the outermost function of the future that makes the call, if a runtime is polling one.
    pub(crate) task: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::explore::engine::instrumented) enum CallKind {
    /// A method of one of std's atomics.
    Atomic,
    /// The clone or the drop of an `Arc`.
    ReferenceCount,
    /// Any other method of an `Arc` or a `Weak`.
    CountReading,
    /// The poll of a future.
    Await,
    /// A call into relyguar, which draws its own rows.
    Own,
    Other,
}

struct Frame<'a> {
    function: &'a str,
    /// The function's name with its hash. Without that, two `async` blocks in one function look the same.
    symbol: &'a str,
    /// With its line and column.
    place: Option<&'a str>,
}

impl Trace {
    pub(crate) fn of(backtrace: &Backtrace) -> Self {
        let text = backtrace.to_string();
        let mut frames = parse(&text);
        // Only the long form has the hashes, after an address. It starts with further frames.
        let long_text = format!("{backtrace:#}");
        for (frame, long) in frames.iter_mut().rev().zip(parse(&long_text).into_iter().rev()) {
            frame.symbol = long.function.split_once(" - ").map_or(long.function, |(_, name)| name);
        }
        let ends_task = frames.iter().any(Frame::ends_task);
        let position = frames.iter().position(Frame::is_under_test);
        Self { call: position.and_then(|at| Call::new(&frames[..at], &frames[at..])), ends_task }
    }
}

/// Each frame is `12: function`, and then `at file:line:column` if that is known.
fn parse(text: &str) -> Vec<Frame<'_>> {
    let mut frames: Vec<Frame<'_>> = Vec::new();
    for line in text.lines().map(str::trim) {
        if let Some((place, frame)) = line.strip_prefix("at ").zip(frames.last_mut()) {
            frame.place = Some(place.trim_start_matches("./"));
        } else {
            let is_number = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
            let numbered = line.split_once(": ").filter(|(number, _)| is_number(number));
            let function = numbered.map_or(line, |(_, name)| name);
            frames.push(Frame { function, symbol: function, place: None });
        }
    }
    frames
}

impl Frame<'_> {
    /// The file decides, since the name of an impl may start with another crate's type.
    fn is_under_test(&self) -> bool {
        self.place.is_some_and(|place| place.contains(".rs:")) && self.library().is_none()
    }

    /// The library whose source this is. A workspace's own crate is none, whatever its name.
    fn library(&self) -> Option<String> {
        let place = self.place?;
        let own_source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
        if std::path::absolute(place).is_ok_and(|path| path.starts_with(own_source)) {
            return Some("relyguar".to_owned());
        } else if ["/rustc/", "/rust/deps/"].iter().any(|root| place.starts_with(root))
            || place.contains("/rustlib/src/")
        {
            return Some("std".to_owned());
        }
        let (parent, folder) = place.rsplit_once("/src/")?.0.rsplit_once('/')?;
        let name = without_version(folder).or(parent.ends_with("vendor").then_some(folder))?;
        let name = name.replace('-', "_");
        is_library(&name).then_some(name)
    }

    /// Whether it only passes a call on, and so would make a poor name for it.
    fn forwards(&self) -> bool {
        const PREFIXES: [&str; 7] = [
            "core::ptr::drop_in_place",
            "core::mem::drop",
            "core::ops::function::",
            "core::future::",
            "<core::pin::Pin<",
            "<&mut F as",
            "<core::future::",
        ];
        PREFIXES.iter().any(|prefix| self.function.starts_with(prefix))
    }

    fn drops_count(&self) -> bool {
        let function = self.function.trim_start_matches('<');
        function.starts_with("alloc::sync::") && function.contains("::drop")
    }

    /// Whether it is a closure, or the future of an `async fn`. rustc's two schemes of names write that as
    /// `{{closure}}` and as `{closure#0}`.
    fn is_closure(&self) -> bool {
        self.function.ends_with('}')
    }

    fn ends_task(&self) -> bool {
        self.function.contains("Harness<") && self.function.ends_with(">::complete")
    }

    fn runs_tasks(&self) -> bool {
        !self.is_under_test()
            && ["::runtime::task::", "::block_on"].iter().any(|part| self.function.contains(part))
    }
}

impl Call {
    /// `outer` starts with the innermost frame of the code under test, and `inner` is what that calls.
    fn new(inner: &[Frame<'_>], outer: &[Frame<'_>]) -> Option<Self> {
        let place = outer[0].place?;
        let (file, line) = place.split_once(".rs:")?;
        let file = format!("{file}.rs");
        let short_place = format!("{}:{}", short_file(&file), line.split(':').next()?);

        let mut callees = inner.iter().rev().filter(|frame| !frame.forwards());
        let mut callee = callees.next()?;
        // The last owner of an `Arc` drops its contents, which says more.
        if callee.drops_count()
            && let Some(contents) = callees.find(|frame| !frame.drops_count())
            && contents.function.ends_with("Drop>::drop")
        {
            callee = contents;
        }
        // `Condvar`'s two notifications end by jumping to the system call, and so leave no frame.
        let name =
            short_name(if callee.function == "syscall" { "notify" } else { callee.function });
        let library = callee.library().unwrap_or_default();
        let kind = if library == "relyguar" {
            CallKind::Own
        } else if callee.function.trim_start_matches('<').starts_with("core::sync::atomic::") {
            CallKind::Atomic
        } else if matches!(&*name, "Arc::clone" | "Weak::clone") || callee.drops_count() {
            CallKind::ReferenceCount
        } else if name.starts_with("Arc::") || name.starts_with("Weak::") {
            CallKind::CountReading
        } else if name.ends_with("::poll") || callee.is_closure() {
            CallKind::Await
        } else {
            CallKind::Other
        };
        let task = outer.iter().position(Frame::runs_tasks).and_then(|executor| {
            Some(outer[..executor].iter().rfind(|frame| frame.is_under_test())?.symbol.to_owned())
        });
        let place = without_registry(place).unwrap_or(place).to_owned();
        Some(Self { place, short_place, name, kind, library, task })
    }
}

/// `flume-0.11.0/src/lib.rs` for that file in cargo's registry. `None` for a file that is elsewhere.
fn without_registry(path: &str) -> Option<&str> {
    let (_, in_registries) = path.split_once("/registry/src/")?;
    let (_registry, in_registry) = in_registries.split_once('/')?;
    Some(in_registry)
}

/// `pool.rs`, or `flume/lib.rs` where the file's own name says nothing.
fn short_file(path: &str) -> String {
    let tail = path_tail(path, 1);
    let Some((folder, file)) = tail.split_once("/src/") else { return tail.to_owned() };
    format!("{}/{file}", without_version(folder).unwrap_or(folder))
}

/// `flume` for `flume-0.11.0`. `None` if the folder's name has no version.
fn without_version(folder: &str) -> Option<&str> {
    let mut dashes = folder.match_indices('-').map(|(at, _)| at);
    let dash = dashes.find(|at| folder[at + 1..].starts_with(|c: char| c.is_ascii_digit()))?;
    Some(&folder[..dash])
}

/// `Notified::poll` for `<tokio::sync::Notified<'_> as Future>::poll`, `thread::spawn` for
/// `std::thread::functions::spawn`, and `drop(MutexGuard)` for that type's destructor.
fn short_name(function: &str) -> String {
    // The type of an impl is kept, up to any `as`. All else in angle brackets is left out.
    let mut plain = String::new();
    let mut depth = 0_usize;
    let mut kept_depth = usize::from(function.starts_with('<'));
    for (at, character) in function.char_indices() {
        match character {
            '<' => depth += 1,
            '>' if !function[..at].ends_with('-') => {
                depth = depth.saturating_sub(1);
                kept_depth = kept_depth.min(depth);
            }
            _ if depth == kept_depth && function[at..].starts_with(" as ") => kept_depth = 0,
            _ if depth <= kept_depth => plain.push(character),
            _ => {}
        }
    }
    let segments: Vec<&str> =
        plain.split("::").filter(|part| !part.is_empty() && !part.starts_with('{')).collect();
    match segments[..] {
        [.., owner, "drop"] if owner.starts_with(char::is_uppercase) => format!("drop({owner})"),
        [.., owner, method] if owner.starts_with(char::is_uppercase) => {
            format!("{owner}::{method}")
        }
        [_, module, .., function] => format!("{module}::{function}"),
        _ => segments.join("::"),
    }
}
