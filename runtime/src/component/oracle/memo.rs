//! What the specification has been seen to do, as a tree.
//!
//! The specification's states cannot be compared, so each state is known by the calls and the
//! results that lead to it.

use super::Effort;
use super::question::{Observation, Question};
use crate::component::history::Request;
use crate::component::specification::{Certainty, Replies, Reply};

/// A position in [`Memo::states`].
type StateId = usize;

/// The state of a new instance.
const INITIAL: StateId = 0;

/// A tree of states, whose edges are calls with their replies.
pub(super) struct Memo {
    /// For each state, the calls that have been made in it.
    states: Vec<Vec<Answer>>,
}

/// What one call has done in one state.
struct Answer {
    request: Request,
    branches: Vec<Branch>,
    /// Whether the call can give no other reply.
    is_complete: bool,
    /// The most that has been spent in vain on looking for another reply.
    effort: Effort,
}

/// One reply to a call, and the state that it leads to.
struct Branch {
    reply: Reply,
    next: StateId,
    /// See [`Observation::made_no_choice`].
    needs_no_choice: bool,
}

impl Answer {
    fn branch(&self, reply: Reply) -> Option<&Branch> {
        self.branches.iter().find(|branch| branch.reply == reply)
    }
}

/// What is known of a question's last call.
pub(super) struct KnownReplies {
    pub(super) replies: Replies,
    /// The replies that have been seen in a run that [made no choice](Observation::made_no_choice).
    pub(super) without_choice: Vec<Reply>,
    /// The most that has been spent in vain on looking for more.
    pub(super) effort: Effort,
}

/// The error of a run that had no choice, and yet gave other replies than an earlier run.
pub(super) struct Contradiction;

/// Where a question's path through the tree ends.
struct End {
    state: StateId,
    /// The position of the call that is to be made there.
    position: usize,
    /// Whether a call on the way has more than one reply.
    has_varied: bool,
}

impl Memo {
    pub(super) fn new() -> Self {
        Self { states: vec![Vec::new()] }
    }

    fn answer(&self, state: StateId, request: Request) -> Option<&Answer> {
        self.states[state].iter().find(|answer| answer.request == request)
    }

    fn answer_mut(&mut self, state: StateId, request: Request) -> &mut Answer {
        let answers = &mut self.states[state];
        let known = answers.iter().position(|answer| answer.request == request);
        let index = known.unwrap_or(answers.len());
        if known.is_none() {
            let branches = Vec::new();
            answers.push(Answer { request, branches, is_complete: false, effort: Effort::Recall });
        }
        &mut answers[index]
    }

    /// Follows the expected results for as long as they have been seen.
    fn follow(&self, question: &Question) -> End {
        let mut end = End { state: INITIAL, position: 0, has_varied: false };
        for (&request, &value) in question.calls.iter().zip(&question.expected) {
            let Some(answer) = self.answer(end.state, request) else { break };
            let Some(branch) = answer.branch(Reply::Returns(value)) else { break };
            end.has_varied |= answer.branches.len() > 1;
            end.state = branch.next;
            end.position += 1;
        }
        end
    }

    /// What is known of the last call of `question`, which must expect a result of every other
    /// call.
    pub(super) fn recall(&self, question: &Question) -> KnownReplies {
        let end = self.follow(question);
        let mut known = KnownReplies {
            replies: Replies { seen: Vec::new(), certainty: Certainty::Open },
            without_choice: Vec::new(),
            effort: Effort::Recall,
        };
        let Some(answer) = self.answer(end.state, question.calls[end.position]) else {
            return known;
        };
        known.effort = answer.effort;
        let has_varied = end.has_varied || answer.branches.len() != 1;
        if answer.is_complete {
            known.replies.certainty = Certainty::Certain;
        } else if answer.effort == Effort::Thorough && !has_varied {
            known.replies.certainty = Certainty::Likely;
        }
        if end.position == question.expected.len() {
            for branch in &answer.branches {
                known.replies.seen.push(branch.reply);
                if branch.needs_no_choice {
                    known.without_choice.push(branch.reply);
                }
            }
            known.replies.seen.sort_unstable();
        }
        known
    }

    /// Adds the replies that one run has given to `calls`.
    pub(super) fn add(
        &mut self,
        calls: &[Request],
        observation: &Observation,
    ) -> Result<(), Contradiction> {
        let mut state = INITIAL;
        for (&request, &reply) in calls.iter().zip(&observation.replies) {
            let fresh = self.states.len();
            let answer = self.answer_mut(state, request);
            if answer.branch(reply).is_none() {
                // This run only guessed that the call blocks, and a longer run has seen it return.
                if answer.is_complete && observation.was_given_up && reply == Reply::Blocks {
                    return Ok(());
                }
                if answer.is_complete && observation.is_the_only_one {
                    return Err(Contradiction);
                }
                answer.is_complete = false;
                answer.branches.push(Branch { reply, next: fresh, needs_no_choice: false });
            }
            let branch = answer.branches.iter_mut().find(|branch| branch.reply == reply);
            let branch = branch.expect("it is there by now");
            branch.needs_no_choice |= observation.made_no_choice;
            state = branch.next;
            if state == fresh {
                self.states.push(Vec::new());
            }
        }
        Ok(())
    }

    /// Records that each of `calls` can give no replies but those that have been seen, in the
    /// states that `replies` lead through. That holds for a run that was part of a search that
    /// tried every schedule.
    pub(super) fn complete(&mut self, calls: &[Request], replies: &[Reply]) {
        let mut state = INITIAL;
        for (&request, &reply) in calls.iter().zip(replies) {
            let answer = self.answer_mut(state, request);
            let Some(next) = answer.branch(reply).map(|branch| branch.next) else { return };
            answer.is_complete = true;
            state = next;
        }
    }

    /// Records that a search with this effort has not found the reply that it was looking for.
    pub(super) fn record_search_in_vain(&mut self, question: &Question, effort: Effort) {
        let end = self.follow(question);
        let answer = self.answer_mut(end.state, question.calls[end.position]);
        answer.effort = answer.effort.max(effort);
    }
}
