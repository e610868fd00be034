//! Transfers between accounts: one atomic step over two resources.

use relyguar::prelude::*;
use relyguar::thread;

#[resource(invariant = |a| a.balance >= 0)]
struct Account {
    balance: i64,
}

/// Waits until `from` can pay.
#[requires(amount > 0 && !std::ptr::eq(from, to))]
#[guar((from, to), |a, b| unchanged(a.balance + b.balance))]
#[ensures((from, to), |a, _| a.balance == old(a.balance) - amount)]
fn transfer(from: &Account, to: &Account, amount: i64) {
    with_await!((from, to), |a, _| a.balance >= amount, |a, b| {
        a.balance -= amount;
        b.balance += amount;
    });
}

/// Sends money round a ring of three, while an auditor checks the total.
fn circulate(transfer: fn(&Account, &Account, i64), rounds: u32) -> [i64; 3] {
    let accounts = [10, 0, 0].map(|balance| Account::from_state(AccountState { balance }));
    let [a, b, c] = &accounts;
    thread::scope(|s| {
        for (from, to) in [(a, b), (b, c), (c, a)] {
            s.spawn(move || (0..rounds).for_each(|_| transfer(from, to, 5)));
        }
        for _ in 0..rounds {
            assert_eq!(
                with!((a, b, c), |ref a, ref b, ref c| a.balance + b.balance + c.balance),
                10
            );
        }
    });
    accounts.map(|account| account.into_state().balance)
}

fn main() {
    println!("{:?}", circulate(transfer, 1000));
}

#[cfg(test)]
mod tests {
    use super::*;
    use relyguar_examples::{assert_composes, assert_proved, assert_refuted, bounded};

    #[test]
    fn money_is_conserved_and_nothing_deadlocks() {
        assert_proved(|| assert_eq!(circulate(transfer, 1), [10, 0, 0]));
        bounded(|| assert_eq!(circulate(transfer, 500), [10, 0, 0]));
    }

    #[test]
    fn withdrawing_and_then_depositing_breaks_the_guarantee() {
        #[guar((from, to), |a, b| unchanged(a.balance + b.balance))]
        fn in_two_steps(from: &Account, to: &Account, amount: i64) {
            with_await!(from, |a| a.balance >= amount, |a| a.balance -= amount);
            with!(to, |b| b.balance += amount);
        }
        assert_refuted("guarantee violated", || _ = circulate(in_two_steps, 1));
    }

    #[test]
    fn transfers_and_audits_are_atomic() {
        let open = || [5, 0].map(|balance| Account::from_state(AccountState { balance }));
        relyguar::Component::new(open)
            .op_with("transfer", [(0, 1), (1, 0), (0, 0)], |accounts, (from, to)| {
                transfer(&accounts[from], &accounts[to], 5)
            })
            .op("audit", |[a, b]| with!((a, b), |ref a, ref b| (a.balance, b.balance)))
            .max_scenarios(30)
            .explore();
    }

    #[test]
    fn the_contracts_hold_in_every_environment() {
        let open = || [5, 0].map(|balance| Account::from_state(AccountState { balance }));
        let any_account = || AccountState { balance: relyguar::choose([0, 4, 5, 10]) };
        assert_composes(
            relyguar::Component::new(open)
                .op_with("transfer", [(0, 1), (1, 0)], |accounts, (from, to)| {
                    transfer(&accounts[from], &accounts[to], 5)
                })
                .any_state(|[first, _]| first, any_account)
                .any_state(|[_, second]| second, any_account),
        );
    }
}
