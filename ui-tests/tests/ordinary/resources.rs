//! The shapes that resources take.

use crate::{report_of, stays_checked};
use relyguar::prelude::*;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

#[test]
fn tuple_unit_and_generic_structs_are_resources() {
    #[resource(invariant = |p| p.0 > 0)]
    struct Pair(i32, #[cfg(any())] String, u8);
    #[resource]
    struct Unit;
    #[resource(invariant = |w| w.items.iter().all(|item| **item > T::default()), state = Seen)]
    #[derive(Debug)]
    struct Window<'a, T, const N: usize = 1>
    where
        T: PartialOrd + Default,
    {
        items: [&'a T; N],
        #[cfg(any())]
        absent: Missing,
    }
    assert_eq!(
        stays_checked("invariant violated", |_, n| Pair::from(PairState(n, 2)).into_state().1),
        2
    );
    assert_eq!(with!(Unit::from_state(UnitState), |_| 1), 1);
    let shown = stays_checked("invariant violated", |_, n| {
        let window: Window<'_, i32> = Seen { items: [&5] }.into();
        with!(window, |w| w.items = [&n]);
        format!("{window:?}")
    });
    assert_eq!(shown, "Window(Seen { items: [1] })");
}

#[test]
fn state_need_not_be_clone_debug_or_sync() {
    #[resource(invariant = |j| j.jobs.len() < 2)]
    struct Jobs {
        jobs: Vec<Box<dyn FnOnce() -> i32 + Send>>,
    }
    static JOBS: Jobs = Jobs::from_state(JobsState { jobs: Vec::new() });
    #[ensures(JOBS, |j| j.jobs.len() == old(j.jobs.len()) + 1)]
    fn submit(job: impl FnOnce() -> i32 + Send + 'static) {
        with!(JOBS, |j| j.jobs.push(Box::new(job)));
    }
    std::thread::spawn(|| submit(|| 7)).join().unwrap();
    assert_eq!(with!(JOBS, |j| j.jobs.pop()).unwrap()(), 7);
}

#[test]
fn every_primitive_survives_packing_beside_its_neighbours() {
    macro_rules! round_trip {
        ($($type:ty = $value:expr),*) => {{
            #[resource(backend = cas)]
            #[derive(Clone, Default, Debug, PartialEq)]
            struct Packed($($type),*);
            static FIXED: Packed = Packed::from_state(PackedState($($value),*));
            let packed = Packed::default();
            with!(packed, |p| *p = with!(FIXED, |ref fixed| fixed.clone()));
            assert_eq!(packed.into_state(), PackedState($($value),*));
            size_of::<Packed>()
        }};
    }
    let words = [
        round_trip!(i8 = -1, u8 = 0, i16 = i16::MIN, i32 = -2),
        round_trip!(bool = true, char = char::MAX, bool = false, f32 = -0.5, u8 = 255, bool = true),
        round_trip!(u16 = u16::MAX, u32 = 1, u16 = 2),
        round_trip!(f64 = f64::MIN),
        round_trip!(isize = -1),
        round_trip!(u64 = u64::MAX),
    ];
    let too_wide = round_trip!(u64 = 1, bool = true);
    assert!(words.iter().all(|size| *size < too_wide), "each should be one word");
}

#[test]
fn enums_work_on_every_backend_and_show_in_reports() {
    macro_rules! link {
        ($backend:ident $(, $debug:ident)?) => {{
            #[resource(backend = $backend, invariant = |l| !matches!(l, LinkState::Up(0, _)))]
            #[derive(Clone, Default $(, $debug)?)]
            enum Link<T: Clone> {
                #[default]
                Down,
                Up(i32, T),
                #[cfg(any())]
                Absent(Missing),
            }
            #[guar(link, |l| matches!(l, LinkState::Down) == matches!(old(l), LinkState::Down))]
            fn set(link: &Link<u8>, users: i32) {
                with!(link, |l| *l = LinkState::Up(users, 7));
            }
            let link = stays_checked("invariant violated", |_, n| {
                let link = Link::default();
                with!(link, |l| *l = LinkState::Up(-n - 1, 7));
                link
            });
            assert!(matches!(link.into_state(), LinkState::Up(-2, 7)));
            report_of(|| set(&Link::default(), 1))
        }};
    }
    for report in [link!(lock, Debug), link!(rwlock, Debug), link!(cas, Debug)] {
        assert!(report.contains("l: Down -> Up(1, 7)"), "{report}");
    }
    assert!(link!(lock).starts_with("guarantee violated"));
}

#[test]
fn an_enum_may_be_empty_or_hold_what_cannot_be_shown() {
    struct Opaque;
    #[resource]
    enum Phase {
        Running { _job: Opaque },
    }
    #[resource]
    enum Impossible {}
    static_assertions::assert_impl_all!(Impossible: Sync);
    let phase = Phase::from_state(PhaseState::Running { _job: Opaque });
    assert!(with!(phase, |ref p| matches!(p, PhaseState::Running { .. })));
}

#[test]
fn a_handle_may_have_a_destructor_which_into_state_skips() {
    #[resource]
    struct Pool<'a> {
        idle: Vec<String>,
        closed: &'a AtomicUsize,
    }
    impl Drop for Pool<'_> {
        fn drop(&mut self) {
            with!(self, |p| p.closed.fetch_add(p.idle.drain(..).count(), Relaxed));
        }
    }
    let closed = AtomicUsize::new(0);
    let pool = || Pool::from_state(PoolState { idle: vec!["a".into()], closed: &closed });
    assert_eq!(pool().into_state().idle, vec!["a".to_owned()]);
    assert_eq!(closed.load(Relaxed), 0);
    drop(pool());
    assert_eq!(closed.load(Relaxed), 1);
}

#[test]
#[should_panic(expected = "a handle is its backend")]
fn only_a_whole_value_can_be_taken_as_a_backend() {
    relyguar::__private::into_backend(Box::new(1_usize), |boxed| &mut **boxed);
}
