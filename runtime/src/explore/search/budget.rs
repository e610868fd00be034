//! Divides the budget between the systematic search and random schedules.
//!
//! A systematic search that finishes proves the most. One that does not has only varied the ends of
//! its runs, so it is worth less than as many random schedules. Which of the two it will be is not
//! known in advance. So both take turns, and the [`Forecast`] decides who gets more of them.

use super::settings::Settings;
use super::systematic::Forecast;
use crate::explore::engine::Run;

/// The work that the budget allows for each schedule, on average. Long ones use it up sooner. This
/// is far more than a usual scenario takes, so only very long or crowded ones lose any.
const WORK_PER_SCHEDULE: usize = 1000;

/// So many schedules that reach the step limit are free, since some faults only show there.
pub(super) const FREE_ENDLESS_RUNS: usize = 4;

/// So many systematic runs come first. Most scenarios need no more.
const OPENING: usize = 16;

/// If the search's own tree suggests that it needs this many budgets, the forecast is only believed
/// once it rests on [`EVIDENCE`] random schedules.
const HOPELESS: f64 = 100.0;
const EVIDENCE: usize = 200;

/// The share of the budget that a systematic search may take without being expected to finish.
const TRIAL_SHARE: f64 = 1.0 / 3.0;

/// A search is expected to finish if it seems to need at most this many budgets. Early on the
/// forecast is rough, and being wrong costs little.
const EARLY_MARGIN: f64 = 3.0;
const LATE_MARGIN: f64 = 1.1;

/// The share of the budget that may go on random schedules before a search is given up for good.
const FORECAST_SHARE: f64 = 0.5;

/// How much random schedules get, for each unit of a search that is expected to finish, and of one
/// that is not.
const FEW_SAMPLES: f64 = 1.0 / 8.0;
const MANY_SAMPLES: f64 = 3.0;

/// Some schedules, and the work that they took.
#[derive(Clone, Copy, Default)]
struct Spending {
    schedules: usize,
    work: usize,
}

impl Spending {
    /// What this counts as, in schedules of the usual length.
    fn cost(self, free_work: usize) -> f64 {
        self.schedules.max(self.work.saturating_sub(free_work) / WORK_PER_SCHEDULE) as f64
    }

    fn add(&mut self, work: usize) {
        self.schedules += 1;
        self.work += work;
    }
}

/// The way in which a schedule is chosen.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Method {
    Systematic,
    Random,
}

/// What one search may spend, and has spent.
pub(super) struct SearchBudget {
    /// The most schedules.
    limit: usize,
    /// The work that is not counted. See [`FREE_ENDLESS_RUNS`].
    free_work: usize,
    total: Spending,
    systematic: Spending,
    since_restart: SinceRestart,
}

/// What has happened since the systematic search last started again.
#[derive(Default)]
struct SinceRestart {
    systematic: Spending,
    random: Spending,
    forecast: Forecast,
}

/// What the systematic search knows of itself.
pub(super) struct Prospect<'a> {
    /// How many schedules its tree suggests that it needs. That can be far out either way.
    pub(super) needed: &'a dyn Fn() -> f64,
    /// Whether finishing would make the result exhaustive.
    pub(super) can_prove: bool,
}

impl SearchBudget {
    pub(super) fn new(settings: &Settings) -> Self {
        Self {
            limit: settings.max_schedules,
            free_work: settings.max_steps.saturating_mul(2 * FREE_ENDLESS_RUNS),
            total: Spending::default(),
            systematic: Spending::default(),
            since_restart: SinceRestart::default(),
        }
    }

    /// To be called when the systematic search starts again, with other rules.
    pub(super) fn start_again(&mut self) {
        self.since_restart = SinceRestart::default();
    }

    /// Counts a schedule that took this much work.
    pub(super) fn charge(&mut self, method: Method, work: usize) {
        self.total.add(work);
        if method == Method::Systematic {
            self.systematic.add(work);
            self.since_restart.systematic.add(work);
        } else {
            self.since_restart.random.add(work);
        }
    }

    /// Tells the forecast of a run, which must have had the rules of the systematic search.
    pub(super) fn learn(&mut self, method: Method, run: &Run) {
        match method {
            Method::Systematic => self.since_restart.forecast.add_systematic(run),
            Method::Random => self.since_restart.forecast.add_sample(run),
        }
    }

    /// The part of the budget that `spending` amounts to.
    fn share(&self, spending: Spending) -> f64 {
        spending.cost(self.free_work) / self.limit as f64
    }

    pub(super) fn is_spent(&self) -> bool {
        self.share(self.total) >= 1.0
    }

    /// How many schedules a report counts. The random ones beside a search that is expected to
    /// finish only check it. Else they would keep it from covering as many as the budget allows.
    pub(super) fn schedules(&self, is_exhaustive: bool) -> usize {
        if is_exhaustive { self.systematic.schedules } else { self.total.schedules.min(self.limit) }
    }

    /// Whether a systematic search goes on, if there are to be no random schedules.
    pub(super) fn allows_alone(&self, prospect: &Prospect<'_>) -> bool {
        let is_hopeless =
            self.share(self.total) > 0.5 && (prospect.needed)() > 4.0 * self.limit as f64;
        !self.is_spent() && !is_hopeless
    }

    /// How the next schedule is chosen. `None` ends the systematic search.
    pub(super) fn next(&self, prospect: &Prospect<'_>) -> Option<Method> {
        let SinceRestart { systematic, random, .. } = self.since_restart;
        let share = self.share(self.systematic);
        let looks_hopeless = || (prospect.needed)() > HOPELESS * self.limit as f64;
        // A small budget has no room for the whole opening.
        if systematic.schedules < OPENING && !(share >= 0.25 && looks_hopeless()) {
            return (!self.is_spent()).then_some(Method::Systematic);
        }

        let is_on_trial = share < TRIAL_SHARE;
        let margin = if is_on_trial { EARLY_MARGIN } else { LATE_MARGIN };
        let may_go_on = is_on_trial || (prospect.can_prove && share < 1.0);
        // Random schedules favour the calm ones that the search starts with, so a few prove little.
        let has_evidence = random.schedules >= EVIDENCE.min(self.limit / 4) || !looks_hopeless();
        let is_promising =
            may_go_on && has_evidence && self.forecast_cost() <= margin * self.limit as f64;
        if self.is_spent() {
            // By now the tree is a good guide, and both must agree before the budget is overdrawn.
            let fits = is_promising && (prospect.needed)().round() <= self.limit as f64;
            return fits.then_some(Method::Systematic);
        }
        let ratio = if is_promising {
            FEW_SAMPLES
        } else if is_on_trial {
            MANY_SAMPLES
        } else {
            // More samples may yet show that the forecast was too gloomy.
            return (may_go_on && self.share(random) < FORECAST_SHARE).then_some(Method::Random);
        };
        let is_due = random.cost(0) < ratio * systematic.cost(0);
        Some(if is_due { Method::Random } else { Method::Systematic })
    }

    /// What all the systematic schedules will have cost when the search finishes.
    fn forecast_cost(&self) -> f64 {
        let recent = self.since_restart.systematic.cost(self.free_work);
        let earlier = self.systematic.cost(self.free_work) - recent;
        // With no coverage this is infinite.
        earlier + recent.max(1.0) / self.since_restart.forecast.coverage()
    }
}
