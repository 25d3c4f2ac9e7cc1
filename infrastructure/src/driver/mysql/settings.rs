//! The settings of a session, which it would otherwise take from the server and the URL.

use sqlx::mysql::MySqlConnectOptions;

/// What `connect` sets. The mode allows zero dates, so that a row which has one can be written again. Each
/// server reads only the comment that is meant for it.
pub(super) const FIXED: &str = "\
    autocommit = 1, completion_type = 'NO_CHAIN', \
    sql_mode = 'STRICT_ALL_TABLES,NO_AUTO_VALUE_ON_ZERO,ERROR_FOR_DIVISION_BY_ZERO,NO_ENGINE_SUBSTITUTION,PIPES_AS_CONCAT', \
    sql_auto_is_null = 0, sql_select_limit = 18446744073709551615, sql_safe_updates = 0, sql_big_selects = 1, \
    sql_quote_show_create = 1, foreign_key_checks = 1, unique_checks = 1 \
    /*M! , check_constraint_checks = 1, max_recursive_iterations = GREATEST(@@max_recursive_iterations, 1000), \
        tx_isolation = REPLACE(@@tx_isolation, 'UNCOMMITTED', 'COMMITTED') */ \
    /*!80000 , cte_max_recursion_depth = CAST(GREATEST(@@cte_max_recursion_depth, 1000) AS UNSIGNED), \
        transaction_isolation = REPLACE(@@transaction_isolation, 'UNCOMMITTED', 'COMMITTED') */";

/// What any pool must keep to. A lax `sql_mode` is not among it, since a save checks or reads back each value.
pub(super) const NEEDED: [(&str, &str); 11] = [
    ("@@autocommit = 1", "`autocommit` to be on"),
    ("@@completion_type = 'NO_CHAIN'", "`completion_type` to be NO_CHAIN"),
    (
        "FROM_UNIXTIME(1704067200) = '2024-01-01' AND FROM_UNIXTIME(1719792000) = '2024-07-01'",
        "`time_zone` (in a URL, `timezone`) to be +00:00",
    ),
    (
        "@@character_set_client = 'utf8mb4' AND @@character_set_connection = 'utf8mb4' AND @@character_set_results = 'utf8mb4'",
        "`character_set_client`, `character_set_connection` and `character_set_results` (in a URL, `charset`) to be utf8mb4",
    ),
    (
        "@@sql_mode NOT REGEXP 'EMPTY_STRING_IS_NULL|PAD_CHAR_TO_FULL_LENGTH|NO_BACKSLASH_ESCAPES|ORACLE'",
        "an `sql_mode` without EMPTY_STRING_IS_NULL, PAD_CHAR_TO_FULL_LENGTH, NO_BACKSLASH_ESCAPES and ORACLE",
    ),
    (
        "/*M! @@tx_isolation */ /*!80000 @@transaction_isolation */ <> 'READ-UNCOMMITTED'",
        "a `transaction_isolation` above READ UNCOMMITTED",
    ),
    ("@@sql_auto_is_null = 0", "`sql_auto_is_null` to be off"),
    ("@@sql_select_limit >= 4294967295", "no `sql_select_limit`"),
    ("@@foreign_key_checks = 1", "`foreign_key_checks` to be on"),
    ("@@unique_checks = 1", "`unique_checks` to be on"),
    ("1 /*M! = @@check_constraint_checks */", "`check_constraint_checks` to be on"),
];

/// Whatever was stored through `utf8` reads the same through `utf8mb4`. Any other character set is refused.
pub(super) fn with_all_of_unicode(options: MySqlConnectOptions) -> MySqlConnectOptions {
    if !["utf8", "utf8mb3"].contains(&options.get_charset().to_lowercase().as_str()) {
        return options;
    }
    match options
        .get_collation()
        .and_then(|name| name.split_once('_'))
        .map(|(_, rest)| format!("utf8mb4_{rest}"))
    {
        Some(collation) => options.charset("utf8mb4").collation(&collation),
        None => options.charset("utf8mb4"),
    }
}
