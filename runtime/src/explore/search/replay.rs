//! Follows a schedule that was written down.

use crate::explore::engine::{Choice, Drawing, Pick, Plan, Run, Runner, Strategy, Stuck, View};
use std::collections::VecDeque;

/// Runs `plan`, passing over the choices that are impossible.
pub(super) fn follow(runner: &mut Runner, plan: &Plan, drawing: Drawing) -> Result<Run, Stuck> {
    let follow =
        Follow { choices: plan.choices.clone().into(), rotation: plan.rotation, seed: plan.seed };
    #[cfg(relyguar_instrumented)]
    if drawing == Drawing::On && crate::explore::engine::instrumented::is_debugged_test() {
        return runner.draw_for_debugger(Box::new(follow), plan.rules);
    }
    let (_, run) = runner.run(follow, plan.rules, drawing)?;
    Ok(run)
}

/// The strategy that makes a plan's choices, and then switches threads only where it must.
struct Follow {
    choices: VecDeque<Pick>,
    rotation: Option<u64>,
    seed: u32,
}

impl Strategy for Follow {
    fn choose(&mut self, view: &View<'_>) -> Choice {
        let threads = view.threads;
        while let Some(pick) = self.choices.front_mut() {
            if pick.ticks > 0 {
                pick.ticks -= 1;
                return Choice::Tick;
            }
            let pick = *pick;
            let next = threads.pending(pick.thread).filter(|_| threads.can_run(pick.thread));
            if next.is_none() && !threads.all().any(|thread| threads.can_run(thread)) {
                return Choice::Nobody;
            }
            self.choices.pop_front();
            if let Some(next) = next {
                return Choice::Thread(Pick { option: pick.option.min(next.options - 1), ..pick });
            }
        }
        self.rotation.map_or_else(|| view.without_preemption(), Choice::Rotate)
    }

    /// A plan may poll as often as the run that it records.
    fn poll_limit(&self) -> u32 {
        if self.choices.is_empty() { 2 } else { u32::MAX }
    }

    fn seed(&self) -> u32 {
        self.seed
    }
}
