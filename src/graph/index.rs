//! Typed indices, so that a position in one list cannot be taken for a position in another.

macro_rules! index_type {
    ($($(#[$attribute:meta])+ $name:ident),*) => {$(
        $(#[$attribute])+
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub u32);

        impl $name {
            #[inline]
            pub fn index(self) -> usize {
                self.0 as usize
            }
        }
    )*};
}

pub(crate) use index_type;
