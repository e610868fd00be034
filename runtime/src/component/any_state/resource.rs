//! A resource that `any_state` has named, without its types.

use crate::backend::{Handle, Overwrite};
use crate::check::hypothetical::{Hypotheses, Samples};
use crate::check::{State, Target};
use crate::component::subject::Invoke;
use crate::explore::choices::Choices;
use crate::sched::CallSite;
use std::sync::Arc;

/// The position of a resource among those that `any_state` has named.
pub(super) type ResourceIndex = usize;

/// Makes an instance, lends its named resources and a way to call it, and drops it.
pub(in crate::component) type Instantiate = dyn Fn(&UseInstance<'_>) + Send + Sync;
pub(in crate::component) type UseInstance<'a> = dyn Fn(&[Box<dyn Bound + '_>], Invoke<'_>) + 'a;

/// The closure that builds a resource's states.
pub(in crate::component) trait Builder: Send + Sync {
    /// The name of the resource's type.
    fn name(&self) -> &'static str;
    fn build(&self) -> Box<dyn State>;
}

/// Both arguments of one call of `any_state`.
pub(in crate::component) trait Named<T>: Builder {
    fn bind<'a>(&'a self, instance: &'a T) -> Box<dyn Bound + 'a>;
}

/// A named resource of one instance.
pub(in crate::component) trait Bound: Sync {
    fn target(&self) -> &dyn Target;
    /// Makes a step that replaces the state with the one that these choices build.
    fn overwrite(&self, choices: &Choices);
    fn samples(&self, all: &[Choices]) -> Samples;
    /// See [`Hypotheses::of_current_state`].
    fn with_current_state(&self, look: &mut dyn FnMut(&Hypotheses<'_>));
}

/// Whether a step at `site` is one that [`Bound::overwrite`] has made.
pub(super) fn is_overwrite(site: CallSite) -> bool {
    site.file() == file!()
}

pub(in crate::component) fn named<T: Sync + 'static, R, S>(
    target: impl Fn(&T) -> &R + Send + Sync + 'static,
    state: impl Fn() -> S + Send + Sync + 'static,
) -> Arc<dyn Named<T>>
where
    R: Handle<Backend: Overwrite<State = S>> + 'static,
    S: State + 'static,
{
    Arc::new(Closures { target: Box::new(target), state: Box::new(state) })
}

struct Closures<T, R, S> {
    target: Box<dyn Fn(&T) -> &R + Send + Sync>,
    state: Box<dyn Fn() -> S + Send + Sync>,
}

impl<T, R, S: State + 'static> Builder for Closures<T, R, S> {
    fn name(&self) -> &'static str {
        S::name()
    }

    fn build(&self) -> Box<dyn State> {
        Box::new((self.state)())
    }
}

impl<T: Sync, R, S> Named<T> for Closures<T, R, S>
where
    R: Handle<Backend: Overwrite<State = S>>,
    S: State + 'static,
{
    fn bind<'a>(&'a self, instance: &'a T) -> Box<dyn Bound + 'a> {
        Box::new(Binding { closures: self, instance })
    }
}

struct Binding<'a, T, R, S> {
    closures: &'a Closures<T, R, S>,
    instance: &'a T,
}

impl<T, R: Handle, S> Binding<'_, T, R, S> {
    fn backend(&self) -> &R::Backend {
        (self.closures.target)(self.instance).backend()
    }

    fn build(&self, choices: &Choices) -> S {
        choices.clone().answer(&self.closures.state)
    }
}

impl<T: Sync, R, S> Bound for Binding<'_, T, R, S>
where
    R: Handle<Backend: Overwrite<State = S>>,
    S: State + 'static,
{
    fn target(&self) -> &dyn Target {
        self.backend()
    }

    fn overwrite(&self, choices: &Choices) {
        self.backend().overwrite(&|| self.build(choices));
    }

    fn samples(&self, all: &[Choices]) -> Samples {
        Samples::new(self.backend(), all.iter().map(|choices| self.build(choices)))
    }

    fn with_current_state(&self, look: &mut dyn FnMut(&Hypotheses<'_>)) {
        Hypotheses::of_current_state(self.backend(), look);
    }
}
