//! Work that only uses time.

/// Stands for what a thread does between two blocks.
pub fn think(rounds: u32) {
    for round in 0..rounds {
        std::hint::black_box(round);
    }
}
