//! Function items. What their bodies are is known only to those who make and call them.

use std::{any::Any, fmt, rc::Rc};

use serde::{Deserialize, Serialize};

use crate::{
    QName, SequenceType,
    memory::{self, Charge},
};

#[derive(Clone)]
pub struct Function(Rc<Parts>);

#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Signature {
    pub parameters: Vec<SequenceType>,
    pub result: SequenceType,
}

struct Parts {
    name: Option<QName>,
    signature: Rc<Signature>,
    body: Box<dyn Any>,
    _charge: Charge,
}

impl Function {
    /// The signature may be an `Rc`, which closures of the same code can share.
    pub fn new(name: Option<QName>, signature: impl Into<Rc<Signature>>, body: impl Any) -> Self {
        /// A guess at what a body captures.
        const CAPTURED: usize = 128;
        let _charge = Charge::force(size_of::<Parts>() + size_of_val(&body) + CAPTURED);
        Self(Rc::new(Parts { name, signature: signature.into(), body: Box::new(body), _charge }))
    }

    pub(crate) fn is_same(&self, other: &Self) -> bool {
        Rc::ptr_eq(&self.0, &other.0)
    }

    pub fn name(&self) -> Option<&QName> {
        self.0.name.as_ref()
    }

    #[inline]
    pub fn arity(&self) -> usize {
        self.0.signature.parameters.len()
    }

    #[inline]
    pub fn signature(&self) -> &Signature {
        &self.0.signature
    }

    #[inline]
    pub fn body<T: Any>(&self) -> Option<&T> {
        self.0.body.downcast_ref()
    }
}

impl Drop for Parts {
    fn drop(&mut self) {
        memory::drop_flat(std::mem::replace(&mut self.body, Box::new(())));
    }
}

impl fmt::Debug for Function {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.name() {
            Some(name) => write!(out, "{name}#{}", self.arity()),
            None => write!(out, "(anonymous-function)#{}", self.arity()),
        }
    }
}
