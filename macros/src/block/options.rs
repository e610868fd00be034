//! The options that follow a wait's body.

use super::form::Form;
use crate::callable::Callable;
use crate::tokens;
use syn::{Error, Expr};

/// All the options, for an error message.
pub(super) const OPTIONS: &str = "`timeout = duration`, `deadline = instant` and `order = fifo`";

/// The options that one wait has been given.
#[derive(Default)]
pub(super) struct Options {
    pub(super) timeout: Option<Expr>,
    pub(super) deadline: Option<Expr>,
    /// The whole of `order = fifo`.
    pub(super) fifo: Option<Expr>,
}

impl Options {
    pub(super) fn parse(form: Form, arguments: &[Expr]) -> syn::Result<Self> {
        let mut options = Self::default();
        for argument in arguments {
            let fail = |message: String| Err(Error::new_spanned(argument, message));
            let Expr::Assign(assign) = tokens::ungroup(argument) else {
                return fail(format!(
                    "options come last: put this before them, as in {}",
                    form.usage()
                ));
            };
            let name = tokens::as_ident(&assign.left).map(ToString::to_string).unwrap_or_default();
            let (slot, value) = match &*name {
                "timeout" => (&mut options.timeout, &*assign.right),
                "deadline" => (&mut options.deadline, &*assign.right),
                "order" => (&mut options.fifo, argument),
                _ => return fail(format!("unknown option; a wait takes {OPTIONS}")),
            };
            if !form.waits() {
                let form = form.name();
                return fail(format!(
                    "`{form}!` waits for no guard, so it has no {name}; use `with_await!`"
                ));
            }
            if name == "order"
                && tokens::as_ident(&assign.right).is_none_or(|order| order != "fifo")
            {
                return fail("unknown order; write `order = fifo`, or leave it out".to_owned());
            }
            if name == "timeout" && tokens::as_closure(value).is_some() {
                return fail(
                    "only a deadline can be read from the state: write `deadline = |s| instant`"
                        .to_owned(),
                );
            }
            if slot.replace(value.clone()).is_some() {
                return fail(format!("`{name}` is given twice: keep one"));
            }
        }
        Ok(options)
    }

    /// The deadline, if it is read from the state. A path could be a value too, so it is only taken
    /// for a function if it is written like `State::due`.
    pub(super) fn state_deadline(&self) -> Option<Callable> {
        let deadline = self.deadline.as_ref()?;
        if let Expr::Path(path) = tokens::ungroup(deadline) {
            let name = &path.path.segments.last()?.ident;
            if tokens::as_ident(tokens::ungroup(deadline)).is_some() || !tokens::is_variable(name) {
                return None;
            }
        }
        Callable::new(deadline, 1)
    }
}
