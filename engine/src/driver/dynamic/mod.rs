//! Calling a C library that is loaded at run time.

#[cfg(test)]
pub(crate) mod headers;

/// Declares a struct with a field for each of some libraries' functions, and `load` to fill it.
macro_rules! functions {
    ($name:ident { $($file:literal { $(fn $function:ident($($argument:ty),*) $(-> $result:ty)?;)* })* }) => {
        pub(super) struct $name {
            $($(pub(super) $function: unsafe extern "C" fn($($argument),*) $(-> $result)?,)*)*
        }

        impl $name {
            /// Each function with the types of its arguments and result, to check against a header.
            #[cfg(test)]
            pub(super) const SIGNATURES: &[(&str, &[&str], &[&str])] = &[$($(
                (stringify!($function), &[$(stringify!($argument)),*], &[$(stringify!($result))?]),
            )*)*];

            /// The libraries stay loaded for good.
            fn load() -> Result<Self, String> {
                $(
                    // SAFETY: it is a system library, whose initialisers may run at any time.
                    let file = unsafe { libloading::Library::new($file) };
                    let file = Box::leak(Box::new(file.map_err(|error| error.to_string())?));
                    $(
                        // SAFETY: a test checks the type against the library's header.
                        let symbol = unsafe { file.get(stringify!($function).as_bytes()) };
                        let $function = *symbol.map_err(|error| error.to_string())?;
                    )*
                )*
                Ok(Self { $($($function,)*)* })
            }
        }
    };
}

pub(crate) use functions;
