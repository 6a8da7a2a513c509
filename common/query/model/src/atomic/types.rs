//! The built-in atomic types, and which derives from which.

use std::fmt;

use serde::{Deserialize, Serialize};

macro_rules! atomic_types {
    ($($variant:ident $name:literal $parent:ident,)*) => {
        /// `Numeric` and `Error` are unions: of the numeric types, and of no type.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
        pub enum AtomicType {
            $($variant,)*
        }

        /// Each type with its local name and the type that it restricts, in the enum's order.
        const TYPES: &[(AtomicType, &str, AtomicType)] =
            &[$((AtomicType::$variant, $name, AtomicType::$parent),)*];
    };
}

atomic_types! {
    AnyAtomic "anyAtomicType" AnyAtomic,
    Untyped "untypedAtomic" AnyAtomic,
    Numeric "numeric" AnyAtomic,
    Error "error" AnyAtomic,
    String "string" AnyAtomic,
    NormalizedString "normalizedString" String,
    Token "token" NormalizedString,
    Language "language" Token,
    NmToken "NMTOKEN" Token,
    Name "Name" Token,
    NcName "NCName" Name,
    Id "ID" NcName,
    IdRef "IDREF" NcName,
    Entity "ENTITY" NcName,
    AnyUri "anyURI" AnyAtomic,
    Boolean "boolean" AnyAtomic,
    Decimal "decimal" AnyAtomic,
    Integer "integer" Decimal,
    NonPositiveInteger "nonPositiveInteger" Integer,
    NegativeInteger "negativeInteger" NonPositiveInteger,
    Long "long" Integer,
    Int "int" Long,
    Short "short" Int,
    Byte "byte" Short,
    NonNegativeInteger "nonNegativeInteger" Integer,
    PositiveInteger "positiveInteger" NonNegativeInteger,
    UnsignedLong "unsignedLong" NonNegativeInteger,
    UnsignedInt "unsignedInt" UnsignedLong,
    UnsignedShort "unsignedShort" UnsignedInt,
    UnsignedByte "unsignedByte" UnsignedShort,
    Float "float" AnyAtomic,
    Double "double" AnyAtomic,
    Duration "duration" AnyAtomic,
    YearMonthDuration "yearMonthDuration" Duration,
    DayTimeDuration "dayTimeDuration" Duration,
    DateTime "dateTime" AnyAtomic,
    DateTimeStamp "dateTimeStamp" DateTime,
    Date "date" AnyAtomic,
    Time "time" AnyAtomic,
    GYearMonth "gYearMonth" AnyAtomic,
    GYear "gYear" AnyAtomic,
    GMonthDay "gMonthDay" AnyAtomic,
    GDay "gDay" AnyAtomic,
    GMonth "gMonth" AnyAtomic,
    HexBinary "hexBinary" AnyAtomic,
    Base64Binary "base64Binary" AnyAtomic,
    QName "QName" AnyAtomic,
    Notation "NOTATION" AnyAtomic,
}

/// For each type, a bit for itself and for each type that it derives from.
const ANCESTORS: [u64; TYPES.len()] = {
    let mut sets = [0; TYPES.len()];
    let mut index = 0;
    while index < TYPES.len() {
        let (own, _, parent) = TYPES[index];
        sets[index] = match own {
            AtomicType::Error => u64::MAX,
            AtomicType::Decimal | AtomicType::Float | AtomicType::Double => {
                1 << index | sets[AtomicType::Numeric as usize]
            }
            _ => 1 << index | sets[parent as usize],
        };
        index += 1;
    }
    sets
};

impl AtomicType {
    /// The type of this name in the namespace of XML Schema.
    pub fn from_local_name(local: &str) -> Option<Self> {
        TYPES.iter().find(|(_, name, _)| *name == local).map(|(own, ..)| *own)
    }

    /// The local name. `Display` adds the prefix.
    pub fn name(self) -> &'static str {
        TYPES[self as usize].1
    }

    /// Whether every value of this type is also one of the other.
    #[inline]
    pub fn derives_from(self, other: Self) -> bool {
        ANCESTORS[self as usize] >> other as usize & 1 == 1
    }

    /// The type that this one restricts.
    pub fn parent(self) -> Self {
        TYPES[self as usize].2
    }

    /// The ancestor just below `xs:anyAtomicType`.
    #[inline]
    pub fn primitive(mut self) -> Self {
        while self.parent() != Self::AnyAtomic {
            self = self.parent();
        }
        self
    }

    /// Whether nothing can be cast to the type, so that it has no constructor function.
    pub fn is_abstract(self) -> bool {
        matches!(self, Self::AnyAtomic | Self::Notation)
    }
}

impl fmt::Display for AtomicType {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "xs:{}", self.name())
    }
}
