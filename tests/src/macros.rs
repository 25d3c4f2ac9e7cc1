/// Runs each `async fn(Db)` on SQLite, PostgreSQL and MySQL. A function that is left off the list is
/// dead code, which the lints refuse.
#[macro_export]
macro_rules! on_every_engine {
    ($(#[$attribute:meta])* $test:ident $(, $others:ident)* $(,)?) => {
        mod $test {
            #[test]
            $(#[$attribute])*
            fn sqlite() {
                $crate::run($crate::Engine::Sqlite, super::$test);
            }

            $crate::needs_postgres! {
                [$(#[$attribute])*] fn postgres() { $crate::run($crate::Engine::Postgres, super::$test) }
            }

            $crate::needs_mysql! {
                [$(#[$attribute])*] fn mysql() { $crate::run($crate::Engine::MySql, super::$test) }
            }
        }
        $crate::on_every_engine!($(#[$attribute])* $($others),*);
    };
    ($(#[$attribute:meta])*) => {};
}

/// Like [`on_every_engine`], for tests that need a network between the store and its database.
#[macro_export]
macro_rules! on_servers {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            $crate::needs_postgres! { [] fn postgres() { $crate::run($crate::Engine::Postgres, super::$test) } }
            $crate::needs_mysql! { [] fn mysql() { $crate::run($crate::Engine::MySql, super::$test) } }
        }
    )*};
}

/// Like [`on_every_engine`], for tests of what only the engines named have.
#[macro_export]
macro_rules! on_engines {
    (@ $test:ident sqlite) => {
        #[test]
        fn sqlite() {
            $crate::run($crate::Engine::Sqlite, super::$test);
        }
    };
    (@ $test:ident postgres) => {
        $crate::needs_postgres! { [] fn postgres() { $crate::run($crate::Engine::Postgres, super::$test) } }
    };
    (@ $test:ident mysql) => {
        $crate::needs_mysql! { [] fn mysql() { $crate::run($crate::Engine::MySql, super::$test) } }
    };
    ($($test:ident: [$($engine:ident),+]),+ $(,)?) => {
        $(mod $test { $($crate::on_engines!(@ $test $engine);)+ })+
    };
}

/// Like [`on_every_engine`], and on the in-memory store too, for tests that need no SQL.
#[macro_export]
macro_rules! on_every_store {
    ($($test:ident),* $(,)?) => {
        $crate::on_every_engine!($($test),*);

        mod in_memory {
            $(#[test]
            fn $test() {
                $crate::run_in_memory(super::$test);
            })*
        }
    };
}

#[cfg(postgres_server)]
#[doc(hidden)]
#[macro_export]
macro_rules! needs_postgres {
    ([$(#[$attribute:meta])*] $test:item) => { #[test] $(#[$attribute])* $test };
}

#[cfg(not(postgres_server))]
#[doc(hidden)]
#[macro_export]
macro_rules! needs_postgres {
    ($attributes:tt $test:item) => {
        #[test]
        #[ignore = "needs HOLDFAST_TEST_POSTGRES_URL"]
        $test
    };
}

#[cfg(mysql_server)]
#[doc(hidden)]
#[macro_export]
macro_rules! needs_mysql {
    ([$(#[$attribute:meta])*] $test:item) => { #[test] $(#[$attribute])* $test };
}

#[cfg(not(mysql_server))]
#[doc(hidden)]
#[macro_export]
macro_rules! needs_mysql {
    ($attributes:tt $test:item) => {
        #[test]
        #[ignore = "needs HOLDFAST_TEST_MYSQL_URL"]
        $test
    };
}

/// Like [`on_every_engine`], for tests that need the Chinook scripts.
#[cfg(chinook_data)]
#[macro_export]
macro_rules! on_chinook {
    ($($tests:tt)*) => { $crate::on_every_engine!($($tests)*); };
}

/// Like [`on_every_engine`], for tests that need the Chinook scripts.
#[cfg(not(chinook_data))]
#[macro_export]
macro_rules! on_chinook {
    ($($tests:tt)*) => { $crate::on_every_engine!(#[ignore = "needs CHINOOK_DIR"] $($tests)*); };
}

/// Like [`on_every_engine`], for tests that need a NATS server.
#[cfg(nats_server)]
#[macro_export]
macro_rules! on_nats {
    ($($tests:tt)*) => { $crate::on_every_engine!($($tests)*); };
}

/// Like [`on_every_engine`], for tests that need a NATS server.
#[cfg(not(nats_server))]
#[macro_export]
macro_rules! on_nats {
    ($($tests:tt)*) => { $crate::on_every_engine!(#[ignore = "needs HOLDFAST_TEST_NATS_URL"] $($tests)*); };
}

/// A sea-orm model with no relations, in a module of its own.
#[macro_export]
macro_rules! model {
    ($module:ident in $table:literal { $($fields:tt)* }) => {
        pub(crate) mod $module {
            use sea_orm::entity::prelude::*;

            #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
            #[sea_orm(table_name = $table)]
            pub struct Model { $($fields)* }

            #[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
            pub enum Relation {}

            impl ActiveModelBehavior for ActiveModel {}
        }
    };
}

/// Unwraps an error of the given variant, and fails the test on any other outcome.
#[macro_export]
macro_rules! expect_error {
    ($outcome:expr, $variant:ident) => {
        match $outcome.map(drop) {
            Err(holdfast::Error::$variant(detail)) => detail,
            other => panic!("expected Error::{}, got {other:?}", stringify!($variant)),
        }
    };
}
