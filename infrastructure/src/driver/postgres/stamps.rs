//! Tells whether tables have changed, from the transactions that last wrote their rows in `pg_catalog`.

use holdfast_application::Result;
use sea_orm::Value;
use sea_orm::sea_query::ArrayType;

use crate::driver::Session;
use crate::mapping::TableName;
use crate::sql::Sql;

/// A foreign key that leads to a table shows among its triggers. Enums and domains count for every table.
const STAMPS: &str = "\
    SELECT concat_ws(' ', t.id, ( \
        WITH RECURSIVE heirs(id) AS (SELECT t.id UNION SELECT inhrelid FROM pg_inherits JOIN heirs ON inhparent = id) \
        SELECT concat_ws(' ', count(*), sum(written::text::bigint)) FROM ( \
            SELECT xmin FROM pg_class WHERE oid = t.id \
            UNION ALL SELECT xmin FROM pg_attribute WHERE attrelid = t.id \
            UNION ALL SELECT xmin FROM pg_attrdef WHERE adrelid = t.id \
            UNION ALL SELECT xmin FROM pg_index WHERE indrelid = t.id \
            UNION ALL SELECT xmin FROM pg_constraint WHERE conrelid = t.id \
            UNION ALL SELECT xmin FROM pg_rewrite WHERE ev_class = ANY (ARRAY(TABLE heirs)) \
            UNION ALL SELECT unnest(ARRAY[g.xmin, (SELECT xmin FROM pg_proc WHERE oid = g.tgfoid)]) \
                      FROM pg_trigger g WHERE tgrelid = ANY (ARRAY(TABLE heirs))) AS own(written)), ( \
        SELECT concat_ws(' ', count(*), sum(written::text::bigint)) FROM ( \
            SELECT xmin FROM pg_enum \
            UNION ALL SELECT xmin FROM pg_type WHERE typtype = 'd' \
            UNION ALL SELECT xmin FROM pg_constraint WHERE conrelid = 0) AS shared(written))) \
    FROM (SELECT to_regclass(name)::oid AS id, place FROM unnest(";

pub(super) async fn read(session: &Session<'_>, tables: &[TableName<'_>]) -> Result<Vec<String>> {
    let names = tables.iter().map(|table| session.can().quote_table(*table).into()).collect();
    let mut sql = Sql::new(STAMPS);
    sql.bind(Value::Array(ArrayType::String, Some(Box::new(names))));
    sql.push(") WITH ORDINALITY AS n(name, place) OFFSET 0) AS t ORDER BY t.place");
    Ok(session.read::<(String,)>(sql).await?.into_iter().map(|(stamp,)| stamp).collect())
}
