//! Functions on truth values.

use crate::Builtin;

pub const FUNCTIONS: &[Builtin] = &[
    Builtin::new("fn:true", "() as xs:boolean", |_, _| Ok(true.into())),
    Builtin::new("fn:false", "() as xs:boolean", |_, _| Ok(false.into())),
    Builtin::new("fn:boolean", "(item()*) as xs:boolean", |_, args| {
        Ok(args[0].effective_boolean()?.into())
    }),
    Builtin::new("fn:not", "(item()*) as xs:boolean", |_, args| {
        Ok((!args[0].effective_boolean()?).into())
    }),
];
