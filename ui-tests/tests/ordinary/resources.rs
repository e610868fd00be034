//! The shapes that resources take.

use crate::stays_checked;
use relyguar::prelude::*;

#[test]
fn tuple_unit_and_generic_structs() {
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
