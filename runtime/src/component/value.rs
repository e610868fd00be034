//! The results of operations, whatever their types.

use std::any::Any;
use std::fmt::{self, Debug};

pub(super) trait Value: Any + Debug + Send {
    fn equals(&self, other: &dyn Value) -> bool;

    #[cfg(relyguar_instrumented)]
    fn type_name(&self) -> &'static str {
        std::any::type_name::<Self>()
    }
}

impl<T: PartialEq + Debug + Send + 'static> Value for T {
    fn equals(&self, other: &dyn Value) -> bool {
        (other as &dyn Any).downcast_ref() == Some(self)
    }
}

/// The result of a lease whose closure has returned without calling `hold`.
#[derive(PartialEq)]
pub(super) struct Nothing;

impl Debug for Nothing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("nothing")
    }
}

/// Stands for a result. Equal results have the same one.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Debug)]
pub(super) struct ValueId(pub(super) usize);

/// The distinct results so far.
#[derive(Default)]
pub(super) struct Values(Vec<Box<dyn Value>>);

impl Values {
    pub(super) fn id(&mut self, value: Box<dyn Value>) -> ValueId {
        let known = self.0.iter().position(|known| (**known).equals(&*value));
        if let Some(index) = known {
            return ValueId(index);
        }
        self.0.push(value);
        ValueId(self.0.len() - 1)
    }

    pub(super) fn get(&self, id: ValueId) -> &dyn Value {
        &*self.0[id.0]
    }

    /// Whether this is the result of a lease that was not granted.
    pub(super) fn is_nothing(&self, id: ValueId) -> bool {
        self.get(id).equals(&Nothing)
    }

    pub(super) fn show(&self, id: ValueId) -> String {
        format!("{:?}", self.get(id))
    }
}
